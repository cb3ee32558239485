"""The statistics of single series: each site's values, or the area's mean.

A function takes one row per series, and returns one value or row for each. NaN stands for a
statistic that a series is too short or too broken to give.
"""

from typing import NamedTuple

import numpy as np

from .._inputs.bounds import Bounds
from .._typing import Array
from ._calendar import N_MONTHS, SEASONS, RowCalendar
from ._design import ComparisonDesign, Thresholds
from ._loops import count_spells, lagged_correlations, moments, remove_cycles
from ._missing import count_known, mean_of_known, std_of_known
from ._ties import untied_quantiles

type Statistics = dict[str, Array]

QUANTILE_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
PERCENTILE_1 = QUANTILE_LEVELS.index(0.01)
LOWER_QUARTILE = QUANTILE_LEVELS.index(0.25)
PERCENTILE_99 = QUANTILE_LEVELS.index(0.99)
N_LAGS = 10  # daily weather is forgotten by then
LONGEST_SPELL = 20  # longer ones are too rare to draw, and count as this long
_P90_LEVEL = 0.1  # the quantile that nine years in ten exceed

_FEWEST_DAYS = 10
_FEWEST_MONTHS = 24  # with one of each, the monthly means are the seasonal cycle itself
_FEWEST_YEARS = 3
_FEWEST_YEARS_FOR_P90 = 5
_FEWEST_YEARS_FOR_TREND = 10
_FEWEST_LAGS_IN_RECORD = 4  # a lag is compared if the record is so many times as long
_YEARS_PER_DECADE = 10


class Duration(NamedTuple):
    """A number of steps, and how the report names it."""

    steps: int
    name: str


def memory_lags(calendar: RowCalendar) -> list[Duration]:
    """Return one step, one day and ten days, as far as the record has them."""
    day = calendar.steps_per_day
    lags = [] if day == 1 else [Duration(1, "one step")]
    if day is not None:
        lags += [Duration(day, "one day"), Duration(10 * day, "ten days")]
    return [lag for lag in lags if _FEWEST_LAGS_IN_RECORD * lag.steps <= calendar.n_steps]


def long_spell(calendar: RowCalendar) -> Duration:
    """Return the length from which a site's spell is long; a daily cycle ends most within a day."""
    if calendar.steps_per_day is None:
        return Duration(4, "four steps")  # longer than a season of monthly values
    if calendar.steps_per_day == 1:
        return Duration(10, "ten days")
    return Duration(calendar.steps_per_day, "a day")


def long_lull(calendar: RowCalendar) -> Duration:
    """Return the same for the area's lulls, which are deeper and so briefer."""
    if calendar.steps_per_day is None:
        return Duration(2, "two steps")
    if calendar.steps_per_day == 1:
        return Duration(3, "three days")
    return Duration(calendar.steps_per_day, "a day")


def describe_margins(values: Array, bounds: Bounds) -> Statistics:
    """Return the moments and the quantiles."""
    mean, std, skewness = moments(values, np.ones(values.shape[1], bool))
    statistics = {
        "mean": mean,
        "std": std,
        "skewness": skewness,
        "quantiles": untied_quantiles(values, QUANTILE_LEVELS, bounds),
    }
    if bounds:
        n_on_bounds = np.count_nonzero(bounds.sides(values), axis=1)
        statistics["share on a bound"] = n_on_bounds / count_known(values)
    return statistics


def _autocorrelation(centred: Array, lag: int, calendar: RowCalendar) -> Array:
    return lagged_correlations(centred, centred, lag, calendar.has_past(lag))


def _describe_memory(centred: Array, anomalies: Array, calendar: RowCalendar) -> Statistics:
    by_lag = [_autocorrelation(centred, lag, calendar) for lag in range(1, N_LAGS + 1)]
    statistics = {"autocorrelation": np.nan_to_num(np.transpose(by_lag))}
    for lag in memory_lags(calendar):
        statistics[f"memory at {lag.name}"] = _autocorrelation(anomalies, lag.steps, calendar)
    return statistics


def _describe_time_scales(anomalies: Array, calendar: RowCalendar) -> Statistics:
    statistics = {}
    if calendar.days is not None:
        statistics["daily std"] = std_of_known(calendar.days.means(anomalies), _FEWEST_DAYS)
    if calendar.months is not None:
        statistics["monthly std"] = std_of_known(calendar.months.means(anomalies), _FEWEST_MONTHS)
    return statistics


def _trend_per_decade(annual_means: Array, n_members: int) -> Array:
    n_years = annual_means.shape[1] // n_members
    years = np.where(np.isnan(annual_means), np.nan, np.tile(np.arange(n_years), n_members))
    years -= mean_of_known(years)[:, None]
    is_long = count_known(annual_means) >= _FEWEST_YEARS_FOR_TREND * n_members
    squares = np.where(is_long, np.nansum(years * years, axis=1), np.nan)
    return _YEARS_PER_DECADE * np.nansum(years * annual_means, axis=1) / squares


def _describe_years(
    values: Array, anomalies: Array, mean: Array, calendar: RowCalendar
) -> Statistics:
    if calendar.years is None:
        return {}
    # By way of the anomalies, so that a gap in winter does not make its year warm.
    annual_means = calendar.years.means(anomalies) + mean[:, None]
    p90 = untied_quantiles(annual_means, [_P90_LEVEL], Bounds())[:, 0]
    maxima = calendar.years.maxima(values)
    return {
        "annual means": annual_means,
        "annual maxima": maxima,
        "annual std": std_of_known(annual_means, _FEWEST_YEARS),
        "P90": np.where(count_known(annual_means) >= _FEWEST_YEARS_FOR_P90, p90, np.nan),
        "trend": _trend_per_decade(annual_means, calendar.n_members),
        "annual maximum": mean_of_known(maxima, fewest=_FEWEST_YEARS),
    }


def describe_spells(name: str, is_inside: Array, n_steps: int, long: Duration) -> Statistics:
    """Return the spells' mean length, and the number of long ones. A gap ends a spell."""
    counts = count_spells(is_inside, n_steps, long.steps)
    n_inside = np.count_nonzero(is_inside, axis=1)
    statistics = {f"{name} length": n_inside / np.maximum(counts.sum(axis=1), 1)}
    if _FEWEST_LAGS_IN_RECORD * long.steps <= n_steps:
        statistics[f"long {name}s"] = counts[:, -1]
    return statistics


def _describe_ramps(values: Array, design: ComparisonDesign) -> Statistics:
    by_member = values.reshape(len(values), -1, design.calendar.n_steps)
    steps = np.diff(by_member).reshape(len(values), -1)
    _, std, _ = moments(steps, np.ones(steps.shape[1], bool))
    sizes = np.abs(steps, out=steps)
    n_steps = count_known(sizes)
    return {
        "ramp std": std,
        "large ramp": untied_quantiles(sizes, [0.99], Bounds(), design.noise)[:, 0],
        "unchanged": np.count_nonzero(sizes == 0, axis=1) / np.where(n_steps, n_steps, np.nan),
    }


def _describe_cycles(cycles: Array, calendar: RowCalendar) -> Statistics:
    by_month = cycles.reshape(len(cycles), N_MONTHS, calendar.n_times_of_day)
    statistics = {"year's range": np.ptp(mean_of_known(by_month), axis=1)}
    if calendar.n_times_of_day > 1:
        for season, months in SEASONS.items():
            daily_cycle = mean_of_known(by_month[:, months], axis=1)
            statistics[f"daily cycle in {season}"] = daily_cycle
            statistics[f"day's range in {season}"] = np.ptp(daily_cycle, axis=1)
    return statistics


def has_seasons(calendar: RowCalendar) -> bool:
    """Tell whether the record has both seasons, each with enough rows to leave anomalies."""
    fewest = _FEWEST_DAYS * calendar.n_times_of_day
    return all(np.count_nonzero(calendar.in_season(season)) >= fewest for season in SEASONS)


def _describe_seasons(values: Array, anomalies: Array, calendar: RowCalendar) -> Statistics:
    if not has_seasons(calendar):
        return {}
    lag = calendar.steps_per_day or 1
    statistics = {}
    for season in SEASONS:
        rows = calendar.in_season(season)
        statistics[f"mean in {season}"], _, _ = moments(values, rows)
        _, statistics[f"std in {season}"], _ = moments(anomalies, rows)
        statistics[f"memory in {season}"] = lagged_correlations(
            anomalies, anomalies, lag, rows & calendar.has_past(lag)
        )
    return statistics


def describe_series(values: Array, thresholds: Thresholds, design: ComparisonDesign) -> Statistics:
    """Return all statistics of some series."""
    calendar = design.calendar
    statistics = describe_margins(values, design.bounds)
    mean = statistics["mean"]
    cycles, anomalies = remove_cycles(values, calendar.cells, calendar.n_cells)
    is_calm = values < thresholds.low[:, None]
    is_high = values > thresholds.high[:, None]
    statistics["spells"] = count_spells(is_calm, calendar.n_steps, LONGEST_SPELL)
    statistics |= describe_spells("spell", is_calm, calendar.n_steps, long_spell(calendar))
    statistics |= describe_spells("high spell", is_high, calendar.n_steps, long_spell(calendar))
    statistics |= _describe_memory(values - mean[:, None], anomalies, calendar)
    statistics |= _describe_time_scales(anomalies, calendar)
    statistics |= _describe_years(values, anomalies, mean, calendar)
    statistics |= _describe_ramps(values, design)
    statistics |= _describe_cycles(cycles, calendar)
    statistics |= _describe_seasons(values, anomalies, calendar)
    return statistics
