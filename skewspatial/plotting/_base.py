"""What the displays share."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.pipelines import final_model
from .._inputs.tables import check_target
from .._runtime.extras import require
from .._typing import Array


class SingleAxesDisplay:
    """A display that draws on one pair of axes, and remembers them."""

    def _use_axes(self, ax: Any) -> Any:
        """Record and return `ax`, or the axes of a new figure if it is None."""
        if ax is None:
            _, ax = require("matplotlib.pyplot").subplots(layout="constrained")
        self.ax_ = ax
        self.figure_ = ax.figure
        return ax


@dataclass
class KrigingResiduals:
    """A kriging model, with the coordinates and the residuals of the rows that have a value."""

    model: Any
    coordinates: Array
    values: Array

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any) -> Self:
        """Take the trend of a model, a pipeline or a fitted search from `y`."""
        model, X = final_model(estimator, X)
        if not hasattr(model, "variogram"):
            raise TypeError(
                f"This display needs kriging of one variable; got {type(model).__name__}."
            )
        coordinates = model.coordinates(X)
        y = check_target(y, X)
        observed = ~np.isnan(y)
        return cls(model, coordinates[observed], model.residuals(X, y)[observed])
