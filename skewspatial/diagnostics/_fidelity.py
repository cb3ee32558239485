"""The result of comparing surrogate runs with the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._estimator.report import format_table
from .._numerics.floats import TINY
from .._typing import Array
from ._figure import draw_fidelity
from ._series import LOWER_QUARTILE, PERCENTILE_99, Statistics
from ._verdict import Check, count_matches, format_checks, format_count


@dataclass(repr=False)
class Fidelity:
    """Statistics of the data beside those of surrogate runs; prints as a table of verdicts.

    Attributes
    ----------
    observed, surrogate : dict of ndarray
        The margins and correlations, per site or pair of sites; `surrogate` is the runs' mean.
    distance, same_region : ndarray
        For the pairs in "correlation": all pairs among at most 300 sites.
    border : ndarray
        Which of the next-door pairs in "neighbour correlation" lie in different regions.
    distance_unit : str
        What `distance` measures.
    checks : dict of Check
        Each row of the printed report, by its name.
    curves : dict of tuple
        What the figure's last panels draw, such as the area's sorted "annual means": the observed
        curve, and an array with a row for each run.
    """

    observed: dict[str, Array]
    surrogate: dict[str, Array]
    distance: Array
    same_region: Array
    border: Array
    distance_unit: str
    checks: dict[str, Check] = field(default_factory=dict)
    curves: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def n_matches(self) -> int:
        """The number of `checks` that match."""
        return count_matches(self.checks)

    def _tabulated(self, statistics: Statistics) -> Statistics:
        """Return the values behind each row of the table."""
        season = statistics["season"]
        correlation = statistics["correlation"]
        return {
            "mean": statistics["mean"],
            "standard deviation": statistics["std"],
            "skewness": statistics["skewness"],
            "99th percentile": statistics["quantiles"][:, PERCENTILE_99],
            "share on a bound": statistics.get("share on a bound", np.empty(0)),
            "lag-one autocorrelation": statistics["autocorrelation"][:, 0],
            "calm spell length": statistics["spell length"],
            "seasonal cycle": season[~np.isnan(season)],
            "correlation": correlation,
            "correlation within regions": correlation[self.same_region],
            "correlation between regions": correlation[~self.same_region],
            "correlation across borders": statistics["neighbour correlation"][self.border],
            "area mean: standard deviation": statistics["area std"],
            "area mean: 99th percentile": statistics["area quantiles"][PERCENTILE_99],
        }

    def _has_relative_error(self, row: str) -> bool:
        if "correlation" in row or row in ("skewness", "share on a bound"):  # these have no unit
            return False
        if row.endswith("standard deviation"):
            return True
        # A ratio of levels means something only for a positive quantity.
        return bool(np.all(self.observed["quantiles"][:, LOWER_QUARTILE] > 0))

    def table(self) -> dict[str, dict[str, Any]]:
        """Summarise the errors of single sites and pairs, which the `checks` average over.

        Returns
        -------
        dict of dict
            For each statistic, its "observed" and "surrogate" means, and the "mean error" and
            "worst error". Errors are relative to the observed value where "relative" is true.
        """
        surrogates = self._tabulated(self.surrogate)
        rows = {}
        for name, observed in self._tabulated(self.observed).items():
            if np.size(observed) == 0:  # such as the borders of a single region
                continue
            is_relative = self._has_relative_error(name)
            errors = np.abs(surrogates[name] - observed)
            if is_relative:
                errors = errors / np.maximum(observed, TINY)
            rows[name] = {
                "observed": float(np.mean(observed)),
                "surrogate": float(np.mean(surrogates[name])),
                "mean error": float(errors.mean()),
                "worst error": float(errors.max()),
                "relative": is_relative,
            }
        return rows

    def __repr__(self) -> str:
        if not self.checks:
            return self._format_errors()
        return f"{format_checks(self.checks)}\n{format_count(self.checks)}"

    def _format_errors(self) -> str:
        rows = self.table()
        columns: dict[str, Any] = {"": list(rows)}
        for name in ("observed", "surrogate"):
            columns[name] = [row[name] for row in rows.values()]
        for name in ("mean error", "worst error"):
            columns[name] = [
                format(row[name], ".1%" if row["relative"] else ".3f") for row in rows.values()
            ]
        return str(format_table(columns))

    def plot(
        self,
        *,
        unit: str = "value",
        label: str = "surrogate",
        others: dict[str, Fidelity] | None = None,
    ) -> Any:
        """Draw the margins, cycles, memory, dependence and years, beside the verdicts.

        Parameters
        ----------
        unit : str, default="value"
            The label of the axes that show the data's values.
        label : str, default="surrogate"
            The name of these runs in the legend.
        others : dict of Fidelity or None, default=None
            Further comparisons with the same data, by their names in the legend.

        Returns
        -------
        matplotlib.figure.Figure
            The data are black, and each generator's runs have a colour. The verdicts and the
            bands, which span all runs, are those of this report.
        """
        return draw_fidelity({label: self, **(others or {})}, unit)
