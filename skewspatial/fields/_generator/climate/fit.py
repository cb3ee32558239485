"""Fitting what acts on one site at one time: the warp, the seasons and the bounds' masses."""

from typing import NamedTuple

import numpy as np

from ...._runtime.parallel import parallel_map
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import SiteMask, column_blocks, rows_with_values, series
from ..._spline import Splines
from ..domain import DAYS_PER_YEAR, FieldDomain
from ..observing.bounding import RecordBounds
from ..observing.free_values import FreeValues
from ..observing.resolution import find_rounding
from ..observing.spreading import spread_values
from ..settings import AutoregressionSettings
from ..trends.choice import MOST_SITES_FOR_TREND, with_best_trend, with_given_trend
from ..trends.drift import warn_of_trend
from .borrowing import borrow_seasons
from .coverage import Coverage
from .daily_cycle import MOST_SITES_FOR_DAY, DailyLimits, with_best_days
from .margin_sample import MarginSample
from .model import Climate
from .season import LEAST_COVERAGE, MOST_SITES_FOR_AIC, Cycles, fit_season, resolvable_harmonics
from .warp import fit_warp

_FEWEST_STEPS_PER_DAY = 2  # that show a daily cycle
_MOST_DAILY_HARMONICS = 12  # all that hours can show
_MOST_MODULATING_HARMONICS = 4  # the length of the day needs two, and the hour of sunrise more
_FIRST_DAILY_HARMONICS = 3  # serve until the day's own are chosen


class ClimateFit(NamedTuple):
    """The climate, the seasons that the record covers, and the sample behind the warp.

    `sides` marks the values that count as censored, or is None if the bounds have no mass.
    """

    climate: Climate
    coverage: Coverage
    margin_sample: MarginSample
    sides: Array | None


class _SiteScores(NamedTuple):
    """The normal scores of a `field`'s `active` sites, which are made only as they are needed."""

    field: Array
    active: Array
    warp: Splines

    def at(self, positions: slice | Array) -> Array:
        """Return those of some active sites, one in each row."""
        scores = series(self.field, self.active[positions])
        self.warp[positions].to_scores(scores)
        return scores

    def of_some(self, most: int) -> Array:
        """Return those of a fixed choice of sites."""
        return self.at(spread_sites(len(self.active), most))


def fit_climate(
    field: Array,
    mask: SiteMask,
    *,
    domain: FieldDomain,
    points: Array | None,
    record_bounds: RecordBounds,
    settings: AutoregressionSettings,
) -> ClimateFit:
    """Fit a record on the grid of all steps; `points` are the active sites' places, if known."""
    steps = domain.placement.grid_steps
    cycles = _given_cycles(domain, settings)
    has_dates = domain.axis.calendar is not None
    most_harmonics = cycles.n_harmonics
    if settings.n_harmonics is None:
        most_harmonics = cycles.most_harmonics(domain.placement.n_steps, has_dates=has_dates)
    cycles = with_given_trend(cycles, settings.trend, field, mask.active, domain, most_harmonics)

    year = cycles.period if most_harmonics else None
    daily_limits = _daily_limits(most_harmonics, domain.placement.n_steps / cycles.period)
    has_gaps = np.isnan(field.min(axis=0)[mask.active]).any()
    bounds = record_bounds.bounds
    rounding = find_rounding(field, mask, bounds, settings.resolution)
    exact = field
    if rounding is not None:
        has_masses = record_bounds.free_sample is not None
        exact = spread_values(
            field, mask.active, rounding, bounds, has_masses=has_masses, n_jobs=settings.n_jobs
        )
    free = FreeValues.fit(
        exact,
        mask.active,
        record_bounds,
        steps=steps,
        cycles=cycles,
        most_harmonics=most_harmonics if settings.n_harmonics is None else None,
        n_modulating=daily_limits.n_modulating,
        n_jobs=settings.n_jobs,
    )
    completed = exact if free is None else free.opened
    if has_gaps:
        completed = borrow_seasons(
            completed,
            mask.active,
            steps=steps,
            year=year,
            day=cycles.steps_per_day,
            points=points,
            lower_bound=bounds.lower if free is None else -np.inf,
        )
    is_gap = None
    if free is not None:
        completed, is_gap = free.for_margins(completed, mask.active)
    elif has_gaps:
        is_gap = np.isnan(completed)
    warp, classes = fit_warp(
        completed,
        mask.active,
        steps=steps,
        periods=[period for period in (year, cycles.steps_per_day) if period is not None],
        curved=settings.has_spline,
        n_jobs=settings.n_jobs,
    )
    scores = _SiteScores(completed, mask.active, warp)
    if settings.n_harmonics is None:
        cycles = cycles.with_best_harmonics(
            scores.of_some(MOST_SITES_FOR_AIC), steps, most_harmonics
        )
    if cycles.trend is not None:
        cycles = with_best_trend(
            cycles, scores.of_some(MOST_SITES_FOR_TREND), steps, most_harmonics
        )
    elif settings.trend is not None:
        chosen = mask.active[spread_sites(len(mask.active), MOST_SITES_FOR_TREND)]
        warn_of_trend(series(field, chosen), steps, cycles)
    cycles, mean, log_scale = _fit_seasons(scores, steps, cycles, daily_limits, settings.n_jobs)
    climate = Climate(
        mask=mask,
        warp=warp,
        cycles=cycles,
        mean=mean,
        log_scale=log_scale,
        bounds=bounds,
        rounding=rounding,
    )
    if free is not None:
        climate = free.add_censoring(climate)
    seen_steps = steps[rows_with_values(field, mask.active)]
    return ClimateFit(
        climate,
        _find_coverage(seen_steps, climate.cycles, domain, settings),
        MarginSample.of(
            completed,
            mask.active,
            is_gap=is_gap,
            span=domain.placement.span,
            warp=warp,
            classes=classes,
        ),
        sides=None if free is None else free.sides,
    )


def _fit_seasons(
    scores: _SiteScores, steps: Array, cycles: Cycles, limits: DailyLimits, n_jobs: int | None
) -> tuple[Cycles, Array, Array]:
    """Choose the day's harmonics; return all cycles, and the coefficients of mean and log-scale."""
    of_mean, of_scale = with_best_days(cycles, scores.of_some(MOST_SITES_FOR_DAY), steps, limits)
    joined = of_mean.joined_with(of_scale)
    designs = (of_mean.design(steps), of_scale.design(steps))

    def fit_block(block: slice) -> tuple[Array, Array]:
        mean, log_scale = fit_season(scores.at(block), *designs)
        return of_mean.widen(mean, joined), of_scale.widen(log_scale, joined)

    tasks = [(block,) for block in column_blocks(len(steps), len(scores.active))]
    means, log_scales = zip(*parallel_map(fit_block, tasks, n_jobs), strict=True)
    return joined, np.concatenate(means), np.concatenate(log_scales)


def _daily_limits(most_harmonics: int, n_years: float) -> DailyLimits:
    """Held-out days cannot check a season that the record lacks, so a part of a year gets few."""
    n_modulating = _MOST_MODULATING_HARMONICS if n_years >= LEAST_COVERAGE else 1
    return DailyLimits(_MOST_DAILY_HARMONICS, n_modulating=min(most_harmonics, n_modulating))


def _find_coverage(
    steps: Array, cycles: Cycles, domain: FieldDomain, settings: AutoregressionSettings
) -> Coverage:
    is_implied = settings.expects_seasons(domain.axis) and resolvable_harmonics(cycles.period) > 0
    has_year = cycles.n_harmonics > 0 or is_implied
    return Coverage.of(steps, year=cycles.period if has_year else None, day=cycles.steps_per_day)


def _given_cycles(domain: FieldDomain, settings: AutoregressionSettings) -> Cycles:
    """Return the cycles that the settings and the times imply, before any choice by AIC."""
    period = float(settings.period or domain.axis.steps_per_year or DAYS_PER_YEAR)
    steps_per_day = domain.axis.steps_per_day
    if steps_per_day is not None and steps_per_day < _FEWEST_STEPS_PER_DAY:
        steps_per_day = None
    n_daily = min(_FIRST_DAILY_HARMONICS, resolvable_harmonics(steps_per_day or 0))
    return Cycles(
        period=period,
        n_harmonics=min(settings.n_harmonics or 0, resolvable_harmonics(period)),
        steps_per_day=steps_per_day,
        daily=(0,) * n_daily,
    )
