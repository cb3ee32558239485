"""One-step forecasts along a record with gaps.

A missing anomaly is replaced by its mean given the past and the innovations in its stencil. The
error of that mean widens the site's next forecast, and is then forgotten. This approximates the
Kalman filter, whose cost would be cubic in the sites.

Nothing in that recursion corrects a filled value, and over a long gap it can run away. So as a
gap grows, the value is drawn towards its mean given the anomalies themselves in its stencil.

A value on a bound is likewise replaced by its mean beyond the edge at which that bound begins.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ...._numerics.variates import LOG_2PI
from ...._runtime.compile import compiled
from ...._runtime.parallel import blocks, parallel_map
from ...._typing import Array
from ..observing.censored_row import condition_on_bounds, truncate
from .dynamics import Dynamics, forecast, push
from .limits import SoftLimits, bend
from .memory import recall, remember
from .model import Weather
from .modulation import modulate_row
from .waves import evaluate_waves

_VALUES_PER_BLOCK = 2**18  # two megabytes for each array in double precision
_VALUES_PER_STRETCH = 2**20
_FEWEST_ROWS_PER_STRETCH = 128  # each has a state as large as several rows
_TRUST_PER_STEP = 0.95  # the recursion's weight falls by this factor with each step of a gap
_NO_LIMITS = (np.empty((2, 0)), np.empty((2, 0)))
_NO_SIDES = np.empty((0, 0), np.int8)
_LARGEST_FILL = 6.0  # standard deviations, unless the row has a larger value


class FilteredBlock(NamedTuple):
    """The filter's results for some rows of a grid.

    `mean` is the linear forecast, and `fast_mean` the same without the slow memory. `inflation`
    is the ratio of its error's standard deviation to the usual one: one, unless the site's last
    value was unknown. `filled` holds the anomalies.
    `log_mass` is each row's log-chance of its values on a bound, given its other values.
    """

    rows: slice
    mean: Array
    fast_mean: Array
    inflation: Array
    filled: Array
    log_mass: Array

    def errors(self, anomalies: Array) -> Array:
        """Return these rows' forecast errors, given the whole grid of anomalies."""
        return (anomalies[self.rows] - self.mean) / self.inflation

    def errors_of_filled(self) -> Array:
        """Return the forecast errors that would give the filled anomalies."""
        return (self.filled - self.mean) / self.inflation


class FilterState(NamedTuple):
    """The autoregression's lags, the newest one's error, and the weight of each site's recursion.

    Each memory has its weighted means, and the modulation its `backgrounds`.
    """

    history: Array
    error_variance: Array
    trust: Array
    slow_means: Array
    quick_means: Array
    backgrounds: Array

    @classmethod
    def at_rest(cls, weather: Weather, *, error_variance: float) -> Self:
        """Return the state after anomalies of zero, give or take `error_variance`."""
        n_sites = len(weather.dynamics.stencil)
        return cls(
            history=weather.dynamics.zero_history(),
            error_variance=np.full(n_sites, error_variance),
            trust=np.ones(n_sites),
            slow_means=weather.slow.zero_means(),
            quick_means=weather.quick.zero_means(),
            backgrounds=np.zeros(n_sites),
        )


@compiled
def _standardised(values: Array, mean: Array, std: Array) -> Array:
    shocks = np.empty(len(values))
    for i in range(len(values)):
        shocks[i] = (values[i] - mean[i]) / std[i]
    return shocks


@compiled
def _condition_on_stencil(
    members: Array, correlations: Array, values: Array
) -> tuple[float, float]:
    """Return the mean and variance of a standardised value, given the others in its stencil.

    The neighbours are taken in one at a time, from the last, until only the site itself is left.
    """
    covariance = np.empty(correlations.shape)
    for a in range(len(members)):
        for b in range(len(members)):
            covariance[a, b] = correlations[a, b]
    mean = np.zeros(len(members))
    for k in range(len(members) - 1, 0, -1):
        if not np.isnan(values[members[k]]):
            residual = values[members[k]] - mean[k]
            for a in range(k):
                gain = covariance[a, k] / covariance[k, k]
                mean[a] += gain * residual
                for b in range(k):
                    covariance[a, b] -= gain * covariance[k, b]
    return mean[0], covariance[0, 0]


@compiled
def _anchor_gaps(dynamics: Dynamics, filled: Array, shocks: Array, state: FilterState) -> None:
    """Draw the values without `shocks` towards what the observed neighbours' anomalies suggest."""
    error_variance = state.error_variance
    trust = state.trust
    observed = filled.copy()
    limit = _LARGEST_FILL
    for i in range(len(filled)):
        if np.isnan(shocks[i]):
            observed[i] = np.nan
        else:
            limit = max(limit, abs(filled[i]))
            trust[i] = 1.0
    for i in range(len(filled)):
        if np.isnan(shocks[i]):
            level, level_variance = _condition_on_stencil(
                dynamics.stencil[i], dynamics.level_correlations[i], observed
            )
            if level_variance < 1.0:  # some neighbour was observed
                filled[i] += (1.0 - trust[i]) * (level - filled[i])
                error_variance[i] += (1.0 - trust[i]) * (level_variance - error_variance[i])
            filled[i] = min(max(filled[i], -limit), limit)
            trust[i] *= _TRUST_PER_STEP


@compiled
def _fill_censored(
    dynamics: Dynamics, filled: Array, sides: Array, mean: Array, std: Array, error_variance: Array
) -> float:
    """Move a row's edges to the means beyond them, and return the log-chance of lying there."""
    shocks = _standardised(filled, mean, std)
    log_mass = 0.0
    for i in range(len(filled)):
        if sides[i] != 0:
            members = dynamics.stencil[i]
            correlations = dynamics.stencil_correlations[i]
            # By the chain rule, the chance may know only of the earlier sites on a bound.
            centre, variance = condition_on_bounds(members, correlations, shocks, sides, i)
            log_mass += truncate(centre, variance, shocks[i], sides[i])[0]
            centre, variance = condition_on_bounds(members, correlations, shocks, sides, len(sides))
            _, centre, variance = truncate(centre, variance, shocks[i], sides[i])
            filled[i] = mean[i] + std[i] * centre
            error_variance[i] = std[i] ** 2 * variance
    return log_mass


@compiled
def log_density_of_fills(dynamics: Dynamics, innovations: Array, sides: Array) -> Array:
    """Return each row's normal log-density of its censored innovations, given the others."""
    std = np.sqrt(dynamics.innovation_variance)
    log_density = np.zeros(len(innovations))
    for t in range(len(innovations)):
        shocks = innovations[t] / std
        known = np.where(sides[t] == 0, shocks, np.nan)
        for i in range(len(shocks)):
            if sides[t, i] != 0:
                mean, variance = _condition_on_stencil(
                    dynamics.stencil[i], dynamics.stencil_correlations[i], known
                )
                square = (shocks[i] - mean) ** 2 / variance
                log_density[t] -= (square + LOG_2PI + np.log(variance)) / 2 + np.log(std[i])
                known[i] = shocks[i]
    return log_density


@compiled
def _fill_gaps(
    dynamics: Dynamics, filled: Array, mean: Array, std: Array, state: FilterState
) -> None:
    """Overwrite the NaN in a row, given its forecast and the standard deviation of that."""
    shocks = _standardised(filled, mean, std)
    for i in range(len(filled)):
        if np.isnan(shocks[i]):
            shock_mean, shock_variance = _condition_on_stencil(
                dynamics.stencil[i], dynamics.stencil_correlations[i], shocks
            )
            filled[i] = mean[i] + std[i] * shock_mean
            state.error_variance[i] = std[i] ** 2 * shock_variance
    if len(dynamics.level_correlations):
        _anchor_gaps(dynamics, filled, shocks, state)


@compiled
def _filter_rows(
    weather: Weather,
    rows: Array,
    waves: Array,
    sides: Array | None,
    state: FilterState,
    are_innovations: bool,
    error_limits: tuple[Array, Array],
    out: tuple[Array, Array, Array, Array, Array],
) -> None:
    """Write the arrays of a `FilteredBlock`, and update `state`.

    Forecasts with a single row keep only the latest. For `sides`, see `_sides_to_compile`.
    """
    dynamics, slow, quick, modulation, offset = weather
    history, error_variance, trust, slow_means, quick_means, backgrounds = state
    means, fast_means, inflations, filled, log_mass = out
    n_sites = rows.shape[1]
    of_slow = np.empty(n_sites)
    of_quick = np.empty(n_sites)
    of_lags = np.empty(n_sites)
    std = np.empty(n_sites)
    as_table = np.empty((1, n_sites))
    row = as_table[0]  # what the slow memory leaves, and at last what the lags leave
    variance = dynamics.innovation_variance
    for t in range(len(rows)):
        latest = t if len(means) > 1 else 0
        fast_mean = fast_means[latest]
        inflation = inflations[latest]
        for i in range(n_sites):
            of_slow[i] = 0.0
            of_quick[i] = 0.0
        for i in range(len(offset)):
            for k in range(offset.shape[1]):
                of_slow[i] += offset[i, k] * waves[t, k]
        recall(slow, slow_means, of_slow)
        recall(quick, quick_means, of_quick)
        forecast(dynamics, history, of_lags)
        has_gaps = False
        for i in range(n_sites):
            inflation[i] = 1.0
            if error_variance[i] > 0.0:
                # Anomalies have variance one, so the past explains 1 − variance of it.
                explained_ratio = max(1.0 / variance[i] - 1.0, 0.0)
                inflation[i] = math.sqrt(1.0 + explained_ratio * error_variance[i])
                error_variance[i] = 0.0
            fast_mean[i] = of_lags[i] + of_quick[i]
            means[latest, i] = fast_mean[i] + of_slow[i]
            row[i] = rows[t, i] if are_innovations else rows[t, i] - of_slow[i]
            has_gaps |= math.isnan(row[i])
        if are_innovations:
            modulate_row(modulation, waves[t], fast_mean, backgrounds, row, False)
            bend(as_table, error_limits[0], error_limits[1])
            for i in range(n_sites):
                row[i] = fast_mean[i] + inflation[i] * row[i]

        if sides is not None and (has_gaps or len(sides)):
            for i in range(n_sites):
                std[i] = inflation[i] * math.sqrt(variance[i])
            if len(sides):
                log_mass[t] = _fill_censored(
                    dynamics, row, sides[t], fast_mean, std, error_variance
                )
            if has_gaps:
                _fill_gaps(dynamics, row, fast_mean, std, state)

        push(history, row)
        for i in range(n_sites):
            filled[t, i] = row[i] + of_slow[i]
            row[i] -= of_lags[i]
            if not has_gaps:
                trust[i] = 1.0
        remember(slow, slow_means, filled[t])
        remember(quick, quick_means, row)


def _sides_to_compile(rows: Array, sides: Array | None) -> Array | None:
    """Return None if no value needs filling, which then is not even compiled; else an array."""
    return _NO_SIDES if sides is None and np.isnan(rows.min()) else sides


def _new_results(
    shape: tuple[int, ...], n_forecasts: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the arrays for `_filter_rows` to write."""
    mean, fast_mean, inflation = (np.empty((n_forecasts, shape[1])) for _ in range(3))
    return mean, fast_mean, inflation, np.empty(shape), np.zeros(shape[0])


def drive(
    weather: Weather,
    innovations: Array,
    steps: Array,
    state: FilterState,
    error_limits: SoftLimits | None,
) -> Array:
    """Return the anomalies that rows of innovations drive at these steps; update `state`."""
    waves = evaluate_waves(weather.modulation.periods, steps)
    rows = np.ascontiguousarray(innovations, dtype=np.float64)
    limits = _NO_LIMITS if error_limits is None else (error_limits.starts, error_limits.room)
    results = _new_results(rows.shape, n_forecasts=1)
    _filter_rows(weather, rows, waves, _sides_to_compile(rows, None), state, True, limits, results)
    _, _, _, anomalies, _ = results
    return anomalies


def run_filter(
    weather: Weather,
    grid: Array,
    span: Array,
    *,
    sides: Array | None = None,
    are_innovations: bool = False,
) -> Iterator[FilteredBlock]:
    """Filter a grid of anomalies, or of innovations, which has the steps `span` for each member.

    `sides` marks the anomalies that are only the edges of a bound. The caller may overwrite the
    rows of each block that it is given.
    """
    for start in range(0, len(grid), len(span)):
        # Before a member's first row, the anomalies have their stationary mean and variance.
        state = FilterState.at_rest(weather, error_variance=1.0)
        yield from _filter_stretch(weather, grid, start, span, state, sides, are_innovations)


def _filter_stretch(
    weather: Weather,
    grid: Array,
    start: int,
    steps: Array,
    state: FilterState,
    sides: Array | None = None,
    are_innovations: bool = False,
) -> Iterator[FilteredBlock]:
    """Filter the rows from `start` on that have these steps."""
    for block in blocks(len(steps), _VALUES_PER_BLOCK // grid.shape[1]):
        rows = slice(start + block.start, start + block.stop)
        values = np.ascontiguousarray(grid[rows], dtype=np.float64)
        waves = evaluate_waves(weather.modulation.periods, steps[block])
        block_sides = _sides_to_compile(values, None if sides is None else sides[rows])
        results = _new_results(values.shape, n_forecasts=len(values))
        _filter_rows(
            weather, values, waves, block_sides, state, are_innovations, _NO_LIMITS, results
        )
        yield FilteredBlock(rows, *results)


def write_errors(weather: Weather, anomalies: Array, span: Array, *, out: Array) -> None:
    """Write the forecast errors of a grid, with its gaps; `out` may be that grid."""
    for block in run_filter(weather, anomalies, span):
        out[block.rows] = block.errors(anomalies)


def subtract_forecasts(dynamics: Dynamics, grid: Array, n_steps: int, n_jobs: int | None) -> None:
    """Overwrite anomalies without gaps with their errors. A member starts every `n_steps` rows.

    The state is then just the latest rows, so stretches of time can be filtered side by side.
    """
    weather = Weather(dynamics)

    def subtract(start: int, steps: Array, state: FilterState) -> None:
        for block in _filter_stretch(weather, grid, start, steps, state):
            grid[block.rows] -= block.mean

    length = max(_FEWEST_ROWS_PER_STRETCH, _VALUES_PER_STRETCH // grid.shape[1])
    tasks = []
    for first in range(0, len(grid), n_steps):
        for stretch in blocks(n_steps, length):
            state = FilterState.at_rest(weather, error_variance=0.0)
            latest = grid[first : first + stretch.start][::-1][: dynamics.order]
            state.history[: len(latest)] = latest
            tasks.append((first + stretch.start, np.arange(n_steps)[stretch], state))
    parallel_map(subtract, tasks, n_jobs)
