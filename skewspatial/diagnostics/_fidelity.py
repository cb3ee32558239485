"""Comparing surrogate runs with the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.utils.validation import check_is_fitted

from .._estimator.report import format_table
from .._inputs.checks import check_count
from .._inputs.geometry import embed_sites
from .._numerics.neighbors import adjacent_pairs
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ..fields import StochasticGenerator
from ..fields._generator.record import Record
from ..fields._generator.run import Run
from ..fields._local import similarity_points, spread_sites
from ..fields._regions import assign_regions
from ..fields._sites import SiteMask
from ._figure import draw_fidelity
from ._statistics import CALM, UPPER, Design, statistics


@dataclass(repr=False)
class Fidelity:
    """Statistics of the data beside their means over surrogate runs; prints as a table.

    Attributes
    ----------
    observed, surrogate : dict of ndarray
        Each statistic, per site or pair of sites where that applies.
    distance, same_region : ndarray
        For the pairs in "correlation": all pairs among at most 300 sites.
    border : ndarray
        Which of the next-door pairs in "neighbour correlation" lie in different regions.
    distance_unit : str
        What `distance` measures.
    """

    observed: dict[str, Array]
    surrogate: dict[str, Array]
    distance: Array
    same_region: Array
    border: Array
    distance_unit: str

    def _lines(self, values: dict[str, Array]) -> dict[str, Array]:
        return {
            "mean": values["mean"],
            "standard deviation": values["std"],
            "skewness": values["skewness"],
            "99th percentile": values["quantiles"][:, UPPER],
            "lag-one autocorrelation": values["autocorrelation"][:, 0],
            "calm spell length": values["spell length"],
            "seasonal cycle": values["season"][~np.isnan(values["season"])],
            "correlation": values["correlation"],
            "correlation within regions": values["correlation"][self.same_region],
            "correlation between regions": values["correlation"][~self.same_region],
            "correlation across borders": values["neighbour correlation"][self.border],
            "area mean: standard deviation": values["area std"],
            "area mean: 99th percentile": values["area quantiles"][UPPER],
        }

    def table(self) -> dict[str, dict[str, Any]]:
        """Return per statistic its mean over sites or pairs, and its mean and worst error.

        Errors are relative to the observed value where the entry "relative" is true.
        """
        rows, surrogates = {}, self._lines(self.surrogate)
        positive = bool(np.all(self.observed["quantiles"][:, CALM] > 0))
        for name, observed in self._lines(self.observed).items():
            if np.size(observed):
                spread = name.endswith("deviation")
                unitless = "correlation" in name or name == "skewness"
                relative = spread or (positive and not unitless)
                error = np.abs(surrogates[name] - observed)
                error = error / np.maximum(observed, 1e-300) if relative else error
                rows[name] = {
                    "observed": float(np.mean(observed)),
                    "surrogate": float(np.mean(surrogates[name])),
                    "mean error": float(error.mean()),
                    "worst error": float(error.max()),
                    "relative": relative,
                }
        return rows

    def __repr__(self) -> str:
        rows = self.table()
        columns: dict[str, Any] = {"": list(rows)}
        for name in ("observed", "surrogate"):
            columns[name] = [row[name] for row in rows.values()]
        for name in ("mean error", "worst error"):
            columns[name] = [
                format(r[name], ".1%" if r["relative"] else ".3f") for r in rows.values()
            ]
        return str(format_table(columns))

    def plot(
        self, *, unit: str = "value", label: str = "surrogate", others: dict[str, Any] | None = None
    ) -> Any:
        """Draw eight panels and return the figure; `others` adds more reports, by their labels."""
        return draw_fidelity({label: self} | (others or {}), unit)


def fidelity(
    generator: StochasticGenerator,
    X: Any,
    n_samples: int = 20,
    *,
    regions: Any = None,
    random_state: RandomLike = None,
) -> Fidelity:
    """Compare a fitted generator's runs with `X`, at the same times and with the same gaps.

    A calm spell is a stretch below the site's observed lower quartile.

    Parameters
    ----------
    generator : StochasticGenerator
        Fitted.
    X : array-like, DataFrame or DataArray
        The training data, or held-out data.
    n_samples : int, default=20
        The number of runs; one is held in memory at a time.
    regions : int, array-like of shape (n_sites,) or None, default=None
        Where the borders lie. None takes the innovation model's regions, or else Ward's.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the runs.

    Returns
    -------
    Fidelity
    """
    check_is_fitted(generator)
    var, seed = generator.var_, root_seed(random_state)
    record = Record.read(var, X, var._layout, reset=False)
    place = var._place(record)
    grid, mask = place.spread(record.values), SiteMask.fit(record.values)
    mask.active = np.intersect1d(mask.active, var._climate.mask.active)
    if var.sites_ is None:
        points, unit = similarity_points(grid, mask.active), "dissimilarity"
    else:
        points = embed_sites(var.sites_, var.metric_, grid.shape[1], mask.active)
        unit = "distance (km)" if var.metric_ == "lonlat" else "distance"
    if regions is None:
        regions = getattr(generator.innovations_, "regions_", None)
    codes, some = assign_regions(regions, grid, mask, points)[1], spread_sites(len(points), 300)
    season = (12 * ((place.steps + var._axis.year_phase) / var.period_ % 1)).astype(np.intp) % 12
    missing = np.isnan(grid)[:, mask.active]
    design = Design(mask.active, missing, place.n_steps, season, some, adjacent_pairs(points))

    observed = statistics(grid, design)
    design.calm = observed["quantiles"][:, CALM]
    surrogate, run = {name: 0 * value for name, value in observed.items()}, np.empty_like(grid)
    for k in range(check_count(n_samples, "n_samples")):
        for member, out in enumerate(np.split(run, place.n_members)):
            source = Run(var, generator.innovations_, stream(seed, k, member), place.first)
            source.read(out, place.steps[: place.n_steps])
        for name, value in statistics(run, design).items():
            surrogate[name] += value / n_samples
    same, border = pdist(codes[some, None]) == 0, np.not_equal(*codes[design.neighbours.T])
    return Fidelity(observed, surrogate, pdist(points[some]), same, border, unit)


def relative_frobenius(model: Any, reference: Any) -> float:
    """Return ``‖C − C_ref‖ / ‖C_ref‖`` for the covariances of two fitted field models.

    This is the measure of Tagle, Castruccio and Genton. A generator stands for its innovations.
    """
    first, second = (getattr(one, "innovations_", one).covariance() for one in (model, reference))
    if first.shape != second.shape or np.any(np.isnan(first) != np.isnan(second)):
        raise ValueError("The two models were fitted to different sites. Fit both to the same.")
    return float(np.sqrt(np.nansum((first - second) ** 2) / np.nansum(second**2)))
