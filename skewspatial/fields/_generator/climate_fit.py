"""Fitting what acts on one site at one time: the lower bound, the warp and the seasons."""

from typing import NamedTuple

import numpy as np

from ..._inputs.checks import check_number
from ..._runtime.parallel import parallel_map
from ..._typing import Array
from .._local import spread_sites
from .._sites import SiteMask, column_blocks, rows_with_values, series
from .._spline import Splines
from .borrowing import borrow_seasons
from .climate import Climate
from .coverage import Coverage
from .domain import FieldDomain
from .margin_sample import MarginSample
from .season import Cycles, fit_season, resolvable_harmonics
from .settings import AutoregressionSettings
from .trend import warn_of_trend
from .warp import fit_warp

_DAYS_PER_YEAR = 365.25  # rows without dates are taken as days
_FEWEST_STEPS_PER_DAY = 2  # that show a daily cycle
_MOST_SITES_FOR_AIC = 100  # all sites share one number of harmonics, so a sample settles it
_MOST_SITES_FOR_TREND = 32  # enough for an area mean, and for a share of the sites
# Packing into 16 bits, or a model's numerics, leave values this far below a bound, as a share of
# a typical value's height above it.
_ROUNDING = 1e-3


class ClimateFit(NamedTuple):
    """The climate, the seasons that the record covers, and the sample behind the warp."""

    climate: Climate
    coverage: Coverage
    margin_sample: MarginSample


def fit_climate(
    field: Array,
    mask: SiteMask,
    *,
    domain: FieldDomain,
    points: Array | None,
    settings: AutoregressionSettings,
) -> ClimateFit:
    """Fit a record on the grid of all steps; `points` are the active sites' places, if known."""
    steps = domain.placement.grid_steps
    n_active = len(mask.active)
    lower_bound = _find_lower_bound(field, mask.active, settings.lower_bound)
    cycles = _given_cycles(domain, settings)
    has_dates = domain.axis.calendar is not None
    most_harmonics = cycles.n_harmonics
    if settings.n_harmonics is None:
        most_harmonics = cycles.most_harmonics(domain.placement.n_steps, has_dates=has_dates)

    year = cycles.period if most_harmonics else None
    completed = field
    if np.isnan(field.min(axis=0)[mask.active]).any():
        completed = borrow_seasons(
            field,
            mask.active,
            steps=steps,
            year=year,
            day=cycles.steps_per_day,
            points=points,
            lower_bound=lower_bound,
        )
    warp, classes = fit_warp(
        completed,
        mask.active,
        steps=steps,
        periods=[period for period in (year, cycles.steps_per_day) if period is not None],
        curved=settings.has_spline,
        n_jobs=settings.n_jobs,
    )
    if settings.n_harmonics is None:
        scores = _scores(completed, mask, warp, spread_sites(n_active, _MOST_SITES_FOR_AIC))
        cycles = cycles.with_best_harmonics(scores, steps, most_harmonics)
    if not settings.trend:
        chosen = mask.active[spread_sites(n_active, _MOST_SITES_FOR_TREND)]
        warn_of_trend(series(field, chosen), steps, cycles)
    design = cycles.design(steps)

    def fit_block(block: slice) -> tuple[Array, Array]:
        return fit_season(_scores(completed, mask, warp, block), design, cycles.has_trend)

    tasks = [(block,) for block in column_blocks(len(field), n_active)]
    means, log_scales = zip(*parallel_map(fit_block, tasks, settings.n_jobs), strict=True)
    climate = Climate(
        mask=mask,
        warp=warp,
        cycles=cycles,
        mean=np.concatenate(means),
        log_scale=np.concatenate(log_scales),
        lower_bound=lower_bound,
    )
    return ClimateFit(
        climate,
        _find_coverage(steps[rows_with_values(field, mask.active)], cycles, domain, settings),
        MarginSample.of(
            completed, mask.active, span=domain.placement.span, warp=warp, classes=classes
        ),
    )


def _find_coverage(
    steps: Array, cycles: Cycles, domain: FieldDomain, settings: AutoregressionSettings
) -> Coverage:
    # Dates have seasons even where the record is too short to show them, unless the user denies it.
    is_implied = domain.axis.calendar is not None and settings.n_harmonics is None
    has_year = cycles.n_harmonics > 0 or (is_implied and resolvable_harmonics(cycles.period) > 0)
    return Coverage.of(steps, year=cycles.period if has_year else None, day=cycles.steps_per_day)


def _scores(field: Array, mask: SiteMask, warp: Splines, positions: slice | Array) -> Array:
    """Return the normal scores of some active sites, one in each row."""
    scores = series(field, mask.active[positions])
    warp[positions].to_scores(scores)
    return scores


def _respects(field: Array, active: Array, lowest: float, bound: float) -> bool:
    """Tell whether the lowest value lies above a bound, or below it by rounding only."""
    if lowest >= bound:
        return True
    heights = series(field, active[spread_sites(len(active), _MOST_SITES_FOR_AIC)]) - bound
    # Noise may lie on both sides of the bound, and in a dry climate be most of the values.
    clear_heights = heights[heights > bound - lowest]
    return bool(clear_heights.size and bound - lowest <= _ROUNDING * np.median(clear_heights))


def _find_lower_bound(field: Array, active: Array, given: float | None) -> float:
    lowest = float(np.fmin.reduce(field, axis=None))
    if given is None:
        return 0.0 if _respects(field, active, lowest, 0.0) else -np.inf
    bound = check_number(given, "lower_bound", closed=True)
    if not _respects(field, active, lowest, bound):
        raise ValueError(
            f"X holds {lowest:g}, below lower_bound={bound:g}. Lower the bound, or replace "
            "such values with NaN."
        )
    return bound


def _given_cycles(domain: FieldDomain, settings: AutoregressionSettings) -> Cycles:
    """Return the cycles that the settings and the times imply, before any choice by AIC."""
    period = float(settings.period or domain.axis.steps_per_year or _DAYS_PER_YEAR)
    steps_per_day = domain.axis.steps_per_day
    if steps_per_day is not None and steps_per_day < _FEWEST_STEPS_PER_DAY:
        steps_per_day = None
    return Cycles(
        period=period,
        n_harmonics=min(settings.n_harmonics or 0, resolvable_harmonics(period)),
        steps_per_day=steps_per_day,
        trend_span=domain.placement.n_steps if settings.trend else None,
    )
