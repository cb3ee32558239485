"""The result of comparing runs of several variables with the data."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from .._estimator.report import Text
from ._fidelity import Fidelity
from ._verdict import Check, count_matches, format_checks, format_count
from ._verdict_panel import draw_verdict_columns


@dataclass(repr=False)
class JointFidelity:
    """The report of each variable of a Dataset, and of each pair; prints as a table of verdicts.

    Attributes
    ----------
    variables : dict of Fidelity
        Each variable's own report, by its name.
    pairs : dict of dict of Check
        For a tuple of two variables, in the Dataset's order, their statistics by name.
    """

    variables: dict[Hashable, Fidelity]
    pairs: dict[tuple[Hashable, Hashable], dict[str, Check]]

    def _sections(self) -> dict[str, dict[str, Check]]:
        sections = {str(name): report.checks for name, report in self.variables.items()}
        return sections | {f"{a} and {b}": checks for (a, b), checks in self.pairs.items()}

    @property
    def checks(self) -> dict[str, Check]:
        """All rows, by names such as "wind: skewness"."""
        return {
            f"{title}: {name}": check
            for title, checks in self._sections().items()
            for name, check in checks.items()
        }

    @property
    def n_matches(self) -> int:
        """The number of `checks` that match."""
        return count_matches(self.checks)

    def __repr__(self) -> str:
        tables = [
            f"{title}\n{'=' * len(title)}\n{format_checks(checks)}"
            for title, checks in self._sections().items()
        ]
        return str(Text("\n\n".join([*tables, format_count(self.checks)])))

    def plot(self) -> Any:
        """Draw the verdicts; each of the `variables` can plot its own statistics.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each variable and for each pair.
        """
        return draw_verdict_columns(self._sections())
