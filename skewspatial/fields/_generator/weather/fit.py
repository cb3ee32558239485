"""Fitting the weather stage by stage, in one grid that each stage overwrites to save memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._runtime.parallel import blocks
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import rows_with_values
from ..._variables import FieldColumns
from .demodulation import Demodulator
from .dynamics import Dynamics
from .filtering import run_filter, write_errors
from .limits import SoftLimits
from .memory import Memory, recall_along
from .memory_basis import MemoryBasis
from .memory_fit import MOST_COMPONENTS, fit_quick_memory, fit_slow_memory
from .model import Weather
from .modulation import Modulation
from .modulation_fit import fit_coefficients
from .modulation_graph import plain_modulation, trial_sites
from .regression import fit_dynamics, fit_moments, rough_dynamics, white_noise_dynamics
from .situations import Situations

_ROWS_PER_COMPONENT = 200  # each component costs every site a coefficient
_MOST_COMPONENTS = 16
_LEAST_CONSECUTIVE = 0.7  # of the values
_N_TRIAL_SITES = 100  # show that share
_VALUES_PER_BLOCK = 2**18  # two megabytes in double precision


@dataclass(frozen=True, kw_only=True)
class WeatherForm:
    """What may be fitted to a grid that has the steps `span` for each member.

    `periods` are the modulation's, and `steps_per_day` is None without a daily cycle.
    """

    span: Array
    order: int
    n_neighbors: int
    n_components: int | None
    has_memory: bool
    steps_per_day: float | None
    periods: Array
    n_jobs: int | None

    def count_components(self, n_rows: int) -> int:
        """Return the number of components in the autoregression."""
        if self.n_components is not None:
            return self.n_components
        # Even a short record needs one, or its persistence would be local and its field incoherent.
        return int(np.clip(n_rows // _ROWS_PER_COMPONENT, 1, _MOST_COMPONENTS))


class WeatherFit(NamedTuple):
    """The `weather`, and the effective number of its parameters.

    With a modulation, runs need `error_limits`.
    """

    weather: Weather
    n_parameters: int
    error_limits: SoftLimits | None = None


def _start(grid: Array, columns: FieldColumns, form: WeatherForm) -> Dynamics:
    n_components = form.count_components(int(np.count_nonzero(rows_with_values(grid))))
    stencils = columns.stencils(form.n_neighbors)
    return white_noise_dynamics(grid, stencils, order=form.order, n_components=n_components)


def _remove_memory(grid: Array, slow: Memory, start: Dynamics, form: WeatherForm) -> None:
    """Subtract the memory's forecasts; the values that it lacks are filled roughly."""
    n_steps = len(form.span)
    has_gaps = np.isnan(grid.min())
    dynamics = rough_dynamics(start, grid, n_steps, form.n_jobs) if has_gaps else start
    means = slow.zero_means()
    for block in run_filter(Weather(dynamics), grid, form.span):
        if block.rows.start % n_steps == 0:
            means[:] = 0.0
        grid[block.rows] -= recall_along(slow, means, block.filled)


def _remove_quick_memory(grid: Array, dynamics: Dynamics, quick: Memory, span: Array) -> None:
    """Overwrite the autoregression's errors with those that the memory leaves; gaps stay."""
    if np.isnan(grid.min()):  # their fills depend on the anomalies, so these are rebuilt first
        for block in run_filter(Weather(dynamics), grid, span, are_innovations=True):
            np.copyto(grid[block.rows], block.filled, where=~np.isnan(grid[block.rows]))
        write_errors(Weather(dynamics, quick=quick), grid, span, out=grid)
        return
    first_inflation = 1 / np.sqrt(np.minimum(dynamics.innovation_variance, 1))
    for member in np.split(grid, len(grid) // len(span)):
        means = quick.zero_means()
        recall_along(quick, means, member[:1] * first_inflation)  # whose forecast is zero
        later = member[1:]
        for rows in blocks(len(later), _VALUES_PER_BLOCK // grid.shape[1]):
            later[rows] -= recall_along(quick, means, np.ascontiguousarray(later[rows], np.float64))


def _is_mostly_consecutive(grid: Array) -> bool:
    """Tell whether most values follow another. Else the errors show the gaps, not the weather."""
    is_seen = ~np.isnan(grid[:, spread_sites(grid.shape[1], _N_TRIAL_SITES)])
    return bool(np.sum(is_seen[1:] & is_seen[:-1]) >= _LEAST_CONSECUTIVE * is_seen[1:].sum())


def _fit_linear(grid: Array, columns: FieldColumns, form: WeatherForm) -> Weather:
    """Fit the memories and the autoregression; overwrite the anomalies with the errors."""
    n_steps = len(form.span)
    start = _start(grid, columns, form)
    if not form.has_memory:
        return Weather(fit_dynamics(start, grid, n_steps, form.n_jobs))

    bases = [MemoryBasis.fit(grid, block, MOST_COMPONENTS) for block in columns.blocks]
    slow = fit_slow_memory(grid, bases, n_steps=n_steps, steps_per_day=form.steps_per_day)
    if slow.n_means:
        _remove_memory(grid, slow, start, form)
    dynamics = fit_dynamics(start, grid, n_steps, form.n_jobs)
    if not _is_mostly_consecutive(grid):
        return Weather(dynamics, slow=slow)
    quick = fit_quick_memory(grid, bases, n_steps=n_steps, steps_per_day=form.steps_per_day)
    if quick.n_means:
        _remove_quick_memory(grid, dynamics, quick, form.span)
        dynamics = fit_moments(dynamics, grid, form.n_jobs)
    return Weather(dynamics, slow=slow, quick=quick)


def _forecasts(
    weather: Weather, errors: Array, span: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield blocks of rows, with the forecasts that have these errors, and those errors."""
    fast = Weather(weather.dynamics, quick=weather.quick)
    for block in run_filter(fast, errors, span, are_innovations=True):
        yield block.rows, block.fast_mean, errors[block.rows]


def _fit_modulation(
    weather: Weather, errors: Array, points: Array, variables: list[slice], form: WeatherForm
) -> tuple[Modulation, float]:
    """Return the modulation of those variables that need one, and its number of parameters."""
    modulation = plain_modulation(
        errors, points, variables, periods=form.periods, n_jobs=form.n_jobs
    )
    sites = np.concatenate([trial_sites(modulation, block) for block in variables])
    forecasts = _forecasts(weather, errors, form.span)
    situations = Situations.gather(modulation, sites, form.span, forecasts)
    n_parameters = 0.0
    is_modulated = np.zeros(errors.shape[1], bool)
    for block in variables:
        n_own = fit_coefficients(modulation, situations, block)
        is_modulated[block] = n_own > 0
        n_parameters += n_own
    if not is_modulated.any():
        return Modulation.none(), 0.0
    return modulation._replace(order=modulation.order[is_modulated[modulation.order]]), n_parameters


def fit_weather(
    grid: Array, columns: FieldColumns, form: WeatherForm, *, modulated: list[slice]
) -> WeatherFit:
    """Fit a grid of anomalies, and overwrite them with the innovations.

    `modulated` are the columns of each variable that may get a modulation.
    """
    weather = _fit_linear(grid, columns, form)
    n_parameters = weather.dynamics.n_weights + weather.slow.n_weights + weather.quick.n_weights
    if not modulated or not _is_mostly_consecutive(grid):
        return WeatherFit(weather, n_parameters)

    modulation, n_of_modulation = _fit_modulation(weather, grid, columns.points, modulated, form)
    error_limits = None
    if modulation.is_active:
        error_limits = SoftLimits.around(grid, np.sqrt(weather.dynamics.innovation_variance))
        demodulator = Demodulator(modulation, form.span)
        for rows, forecasts, errors in _forecasts(weather, grid, form.span):
            innovations = errors.astype(np.float64)
            demodulator.to_innovations(rows, forecasts, innovations)
            grid[rows] = innovations
    return WeatherFit(
        weather._replace(modulation=modulation), n_parameters + round(n_of_modulation), error_limits
    )
