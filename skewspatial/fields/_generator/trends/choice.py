"""Turning the parameter `trend` into a regressor, and choosing whether it differs by season."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._inputs.placement import RowPlacement
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import series
from ..climate.season import PARAMETERS_PER_HARMONIC, Cycles, resolvable_harmonics, subset_deviances
from ..domain import FieldDomain
from .covariate import is_series
from .drift import has_trend
from .trend import TrendRegressor

MOST_SITES_FOR_TREND = 32  # enough for an area mean, and for a share of the sites
_MOST_HARMONICS = 2  # they tell the four seasons apart
_FEWEST_YEARS = 2  # in which a season can change
_FEWEST_YEARS_TO_CHOOSE = 5  # in fewer, one odd winter would pass for a trend


def with_given_trend(
    cycles: Cycles, given: Any, field: Array, active: Array, domain: FieldDomain, n_harmonics: int
) -> Cycles:
    """Add the trend that the parameter asks for. For None, look past so many harmonics for one."""
    placement = domain.placement
    line = TrendRegressor(low=0, high=placement.n_steps)
    if is_series(given):
        return replace(cycles, trend=TrendRegressor.following(given, domain.axis, placement.span))
    if given is None:
        values = series(field, active[spread_sites(len(active), MOST_SITES_FOR_TREND)])
        seasons = _seasons_beside(line, replace(cycles, n_harmonics=n_harmonics), placement)
        if has_trend(values, placement.grid_steps, seasons):
            return replace(cycles, trend=replace(line, is_held=True))
        return cycles
    if given == "seasonal":
        _check_seasons(cycles.period, placement.n_steps)
        return replace(cycles, trend=replace(line, n_harmonics=1))
    return replace(cycles, trend=line) if given else cycles


def _seasons_beside(line: TrendRegressor, cycles: Cycles, placement: RowPlacement) -> Array:
    """Return the regressors that are not the line. A slope's seasons must not pass for noise."""
    if placement.n_steps < _FEWEST_YEARS_TO_CHOOSE * cycles.period:
        return cycles.design(placement.grid_steps)
    seasonal = replace(line, n_harmonics=min(cycles.n_harmonics, _MOST_HARMONICS))
    design = replace(cycles, trend=seasonal).design(placement.grid_steps)
    return np.delete(design, cycles.n_regressors, axis=0)  # the line follows the harmonics


def _check_seasons(period: float, n_steps: int) -> None:
    if resolvable_harmonics(period) == 0 or n_steps + 1 < _FEWEST_YEARS * period:
        raise ValueError(
            f"trend='seasonal' needs {_FEWEST_YEARS} years with several steps each, but X spans "
            f"{n_steps / period:.2g} years of {period:g} steps. Use trend=True."
        )


def with_best_trend(cycles: Cycles, scores: Array, steps: Array, most_harmonics: int) -> Cycles:
    """Give the trend up to so many harmonics, by the mean BIC of some sites, one in each row.

    A slope rests on slow swings, of which a record has few, so AIC would be too generous.
    """
    trend = cycles.trend
    most = min(most_harmonics, _MOST_HARMONICS)
    is_short = np.ptp(steps) < _FEWEST_YEARS_TO_CHOOSE * cycles.period
    if trend is None or most <= trend.n_harmonics or is_short:
        return cycles
    counts = np.arange(trend.n_harmonics, most + 1)
    candidates = [replace(cycles, trend=replace(trend, n_harmonics=k)) for k in counts.tolist()]
    deviances, effective_size = subset_deviances(candidates, scores, steps)
    bic = deviances + np.log(effective_size + 1) * PARAMETERS_PER_HARMONIC * counts
    return candidates[int(bic.argmin())]
