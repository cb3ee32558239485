"""What the regressors share that hand their tables on to other fitted regressors."""

from dataclasses import dataclass
from typing import Any

from .._inputs.columns import Rows
from .regressor import Regressor


@dataclass
class TableRows(Rows):
    """Rows with the table that they come from, which each member reads in its own way."""

    table: Any = None


class CompositeRegressor(Regressor):
    """A regressor whose `_distribution` has its members' errors and bounds already."""

    def _read(self, X: Any) -> TableRows:
        return TableRows(**vars(super()._read(X)), table=X)

    def _observed_distribution(self, rows: Rows, noise: bool) -> Any:
        return self._distribution(rows, noise)
