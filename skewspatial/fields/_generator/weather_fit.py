"""Fitting the weather stage by stage, in one grid that each stage overwrites to save memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .._sites import rows_with_values
from .._variables import FieldColumns
from .dynamics import Dynamics
from .filtering import run_filter
from .memory import Memory, recall_along
from .memory_basis import MemoryBasis
from .memory_fit import MOST_COMPONENTS, fit_quick_memory, fit_slow_memory
from .modulation import Modulation, modulate_rows
from .modulation_fit import (
    ForecastSquares,
    Situations,
    fit_coefficients,
    plain_modulation,
    trial_sites,
)
from .regression import fit_dynamics, fit_moments, rough_dynamics, white_noise_dynamics
from .waves import evaluate_waves
from .weather import Weather

_ROWS_PER_COMPONENT = 200  # each component costs every site a coefficient
_MOST_COMPONENTS = 16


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
    """The `weather`, and the effective number of its parameters."""

    weather: Weather
    n_parameters: int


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


def _to_anomalies(weather: Weather, grid: Array, span: Array) -> None:
    """Overwrite innovations with the anomalies that they drive; gaps stay."""
    for block in run_filter(weather, grid, span, are_innovations=True):
        np.copyto(grid[block.rows], block.filled, where=~np.isnan(grid[block.rows]))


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
    quick = fit_quick_memory(grid, bases, n_steps=n_steps, steps_per_day=form.steps_per_day)
    if quick.n_means:
        _to_anomalies(Weather(dynamics), grid, form.span)
        for block in run_filter(Weather(dynamics, quick=quick), grid, form.span):
            grid[block.rows] = block.errors(grid)
        dynamics = fit_moments(dynamics, grid, form.n_jobs)
    return Weather(dynamics, slow=slow, quick=quick)


def _forecasts(
    weather: Weather, errors: Array, span: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield blocks of rows, with their steps and the forecasts that have these errors."""
    fast = Weather(weather.dynamics, quick=weather.quick)
    for block in run_filter(fast, errors, span, are_innovations=True):
        steps = span[np.arange(block.rows.start, block.rows.stop) % len(span)]
        yield block.rows, steps, block.fast_mean


def _fit_modulation(
    weather: Weather, errors: Array, points: Array, variables: list[slice], form: WeatherForm
) -> tuple[Modulation, float]:
    """Return the modulation of those variables that need one, and its number of parameters."""
    modulation = plain_modulation(
        errors, points, variables, periods=form.periods, n_jobs=form.n_jobs
    )
    squares = ForecastSquares(modulation)

    def parts() -> Iterator[tuple[Array, Array, Array]]:
        for rows, steps, forecasts in _forecasts(weather, errors, form.span):
            squares.add(forecasts)
            yield steps, forecasts, errors[rows]

    n_parameters = 0.0
    is_modulated = np.zeros(errors.shape[1], bool)
    for block in variables:
        situations = Situations.gather(modulation, trial_sites(modulation, block), parts())
        squares.write_units()
        n_own = fit_coefficients(modulation, situations)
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
    if not modulated:
        return WeatherFit(weather, n_parameters)

    modulation, n_of_modulation = _fit_modulation(weather, grid, columns.points, modulated, form)
    if modulation.is_active:
        for rows, steps, forecasts in _forecasts(weather, grid, form.span):
            errors = grid[rows].astype(np.float64)
            modulate_rows(modulation, evaluate_waves(form.periods, steps), forecasts, errors, True)
            grid[rows] = errors
    return WeatherFit(
        weather._replace(modulation=modulation), n_parameters + round(n_of_modulation)
    )
