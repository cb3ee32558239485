"""Adjusting the modulation until runs have the record's dependence, in the data's units.

The likelihood judges one step at a time, on the warped scale. Small misfits then add up over a
run, and count most where the warp is steep. So a few directions of the coefficients, the *knobs*,
are set by the method of simulated moments; see Gouriéroux and Monfort, "Simulation-Based
Econometric Methods". The knobs are shared by all sites, so a pilot of some sites settles them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ...._numerics.floats import TINY
from ...._numerics.neighbors import nearest, snap
from ...._runtime.messages import silenced
from ...._runtime.parallel import parallel_map
from ...._typing import Array
from ..._copula.estimator import SkewTCopulaField
from ..._local import spread_sites
from ..._sites import rows_with_values
from ..._variables import FieldColumns
from ..climate.margin_sample import MarginSample
from ..climate.model import Climate
from ..climate.warp import is_curved
from ..weather.filtering import FilterState, drive
from ..weather.fit import WeatherForm, fit_weather
from ..weather.limits import SoftLimits
from ..weather.model import Weather
from ..weather.modulation import OF_ANOMALY, OF_ERROR, Modulation, Term
from ..weather.modulation_graph import MOST_OWN_CLASSES, class_shares
from ..weather.waves import N_FIRST_WAVES, evaluate_waves, list_waves
from .margin_correction import AnomalyBlocks, find_offset, measure_moments, normalise, refit_warp
from .tuning_moments import MomentGauge

_PILOT_PATCHES = 24  # spread over the field; each shows how close neighbours differ
_SITES_PER_PATCH = 5
_MOST_PILOT_VALUES = 2**22
_MOST_VALUES_FOR_COPULA = 2**18
_VALUES_FOR_SLOPES = 2**18  # a rough Jacobian serves, since the errors are measured anew
_VALUES_FOR_ERRORS = 2**21
_MOST_COPIES = 8  # of the record; their noise is then a third of the record's own
_LONG_LAG = 3  # steps, or a day if these are shorter
_KNOB_STEP = 0.1  # for the differences
_KNOB_STD = 0.15  # of the prior, which keeps the knobs from chasing a short record's noise
_LARGEST_KNOB = 0.5
_HARMLESS_ERROR = 0.008  # a relative error that no user would mind, however long the record
# Of the anomalies' own log-spread and skewness. Beyond it, the knobs would fight the warp.
_SHAPE_TOLERANCE = (0.03, 0.06)
_MOST_ITERATIONS = 8
_FIRST_DAMPING = 100.0
_DAMPING_FACTOR = 3


def _first_harmonics(periods: Array) -> list[int]:
    """Return the positions of the constant, and of the first waves of the year and of the day."""
    return [k for k, wave in enumerate(list_waves(periods)) if sum(wave.harmonics) <= 1]


def _knob_directions(modulation: Modulation, sites: Array) -> tuple[Array, Array]:
    """Return the classes of these sites, and how each knob moves their coefficients."""
    classes, shares = class_shares(modulation, sites)
    everywhere = np.ones(len(classes))
    local = 1 - shares  # zero at the first site, whose residual drives the whole field
    finest = np.tanh(-np.log(shares) / 4) ** 2
    # Where the errors are small, so is the restoring force, and a shift goes a long way.
    shift = everywhere * np.mean(
        modulation.units[sites, OF_ERROR] / modulation.units[sites, OF_ANOMALY]
    )
    waves = _first_harmonics(modulation.periods)
    knobs = [  # each is a term, a wave, and a weight for each class
        *[(Term.SCALE, wave, everywhere) for wave in waves[1:]],
        *[(Term.SCALE, wave, local) for wave in waves],
        *[(Term.SURGE, wave, everywhere) for wave in waves],
        *[(Term.BACKGROUND, wave, shift / 2) for wave in waves[:N_FIRST_WAVES]],
        (Term.SCALE, 0, finest),
        (Term.CONTRAST, 0, local),
        (Term.LEVEL_BY_CONTRAST, 0, local / 2),
        (Term.LARGE_NEWS, 0, local),
        (Term.SCALE_BY_NEWS, 0, local),
        (Term.TAIL, 0, everywhere),
        (Term.TAIL, 0, local),
        (Term.SCALE_BY_LEVEL, 0, everywhere / 2),
        (Term.SCALE_BY_LEVEL, 0, local),
        (Term.SCALE_BY_SQUARED_LEVEL, 0, local / 2),
        (Term.LEVEL_BY_SURGE, 0, shift),
        # The quicker the weather, the less its background varies.
        (Term.SQUARED_BACKGROUND, 0, (2 * shift) ** 2),
    ]
    directions = np.zeros((len(knobs), len(classes), *modulation.coefficients.shape[1:]))
    for direction, (term, wave, weights) in zip(directions, knobs, strict=True):
        direction[:, term, wave] = weights
    return classes, directions


def turn_knobs(weather: Weather, block: slice, knobs: Array) -> Weather:
    """Return the weather with one variable's modulation adjusted, if that has one."""
    modulation = weather.modulation
    if block.start not in modulation.order or not knobs.any():
        return weather
    classes, directions = _knob_directions(modulation, np.arange(block.start, block.stop))
    coefficients = modulation.coefficients.copy()
    coefficients[classes] += np.tensordot(knobs, directions, axes=1)
    return weather._replace(modulation=modulation._replace(coefficients=coefficients))


def _pilot_sites(points: Array) -> Array:
    if len(points) <= MOST_OWN_CLASSES:
        return np.arange(len(points))
    points = snap(points)
    centres = spread_sites(len(points), _PILOT_PATCHES)
    return np.unique(KDTree(points).query(points[centres], _SITES_PER_PATCH)[1])


def _draw_innovations(innovations: Array, points: Array, n_rows: int) -> Array:
    """Draw rows from the default model of these, with their mean."""
    innovations = innovations[rows_with_values(innovations)]
    chosen = spread_sites(len(innovations), _MOST_VALUES_FOR_COPULA // innovations.shape[1])
    with silenced():
        model = SkewTCopulaField(points, random_state=0).fit(innovations[chosen])
    draws = np.nan_to_num(model.sample(n_rows))  # a site with few values may have none here
    SoftLimits.around(innovations, np.nanstd(innovations, axis=0)).apply(draws)
    return draws - draws.mean(axis=0) + np.nanmean(innovations, axis=0)


def _shape(anomalies: Array) -> Array:
    """Return the logarithm of the standard deviation, and the skewness, over all sites."""
    centred = np.ravel(anomalies - np.nanmean(anomalies, axis=0))
    centred = centred[~np.isnan(centred)]
    squares = centred * centred
    variance = squares.mean() + TINY
    return np.array([np.log(variance) / 2, np.mean(squares * centred) / variance**1.5])


@dataclass(kw_only=True)
class _PilotField:
    """A small field with its own `weather`, and fixed `draws` for some copies of its record."""

    weather: Weather
    climate: Climate
    sample: MarginSample
    draws: Array
    gauge: MomentGauge
    limits: SoftLimits
    error_limits: SoftLimits | None
    target: Array
    tolerance: Array

    @classmethod
    def fit(
        cls,
        anomalies: Array,
        columns: FieldColumns,
        climate: Climate,
        sample: MarginSample,
        form: WeatherForm,
    ) -> Self | None:
        """Fit a weather to the anomalies, or return None if that has no modulation."""
        innovations = anomalies.copy()
        weather, _, error_limits = fit_weather(innovations, columns, form, modulated=columns.blocks)
        if not weather.modulation.is_active:
            return None
        steps = np.resize(form.span, len(anomalies))
        values = climate.to_field(anomalies, steps, np.float64, rounds=True)
        values[np.isnan(anomalies)] = np.nan
        gauge = MomentGauge.of(
            values,
            design=climate.cycles.design(steps),
            lag=round(form.steps_per_day or _LONG_LAG),
            neighbours=nearest(columns.points, 1)[:, -1],
            waves=evaluate_waves(form.periods, steps)[:, _first_harmonics(form.periods)],
        )
        tolerance = np.hypot(gauge.standard_errors(values), _HARMLESS_ERROR)
        n_copies = int(np.clip(_VALUES_FOR_ERRORS // anomalies.size, 1, _MOST_COPIES))
        return cls(
            weather=weather,
            climate=climate,
            sample=sample,
            draws=_draw_innovations(innovations, columns.points, n_copies * len(steps)),
            gauge=gauge,
            error_limits=error_limits,
            limits=SoftLimits.around(anomalies, std=1.0),
            target=np.append(gauge.moments([values]), _shape(anomalies)),
            tolerance=np.append(tolerance, _SHAPE_TOLERANCE),
        )

    def _calibrated(self, copies: list[tuple[Array, Array]]) -> Climate:
        """Return the climate as the fit would correct it for these anomalies, and limit them."""

        def measure(statistic: Callable[[AnomalyBlocks], Array]) -> Array:
            return statistic(copies)

        waves = evaluate_waves(self.weather.modulation.periods, self.sample.steps)
        offset = find_offset(waves, measure)
        for rows, anomalies in copies:
            anomalies += waves[rows] @ offset.T
        moments = measure_moments(self.climate.n_active, measure)
        for _, anomalies in copies:
            anomalies -= moments.mean
            anomalies /= moments.std
            self.limits.apply(anomalies)
        climate = normalise(self.climate, measure)
        return refit_warp(climate, self.sample, measure) if is_curved(climate.warp) else climate

    def errors(self, knobs: Array, n_rows: int) -> Array:
        """Return how the moments of a run from the first draws miss the record's, in tolerances."""
        weather = turn_knobs(self.weather, slice(0, self.climate.n_active), knobs)
        state = FilterState.at_rest(weather, error_variance=0.0)
        steps = np.resize(self.sample.steps, n_rows)
        anomalies = drive(weather, self.draws[:n_rows], steps, state, self.error_limits)
        rows = np.arange(n_rows) % len(self.sample.steps)
        starts = range(len(self.sample.steps), n_rows, len(self.sample.steps))
        copies = list(zip(np.split(rows, starts), np.split(anomalies, starts), strict=True))
        shape = _shape(anomalies)
        climate = self._calibrated(copies)
        values = [
            climate.to_field(copy, self.sample.steps[own], np.float64, rounds=True)
            for own, copy in copies
        ]
        return (np.append(self.gauge.moments(values), shape) - self.target) / self.tolerance


def _search(pilot: _PilotField, form: WeatherForm) -> Array:
    """Take Levenberg-Marquardt steps; each also mends the Jacobian, by Broyden's rule."""
    n_sites = pilot.climate.n_active
    n_knobs = len(_knob_directions(pilot.weather.modulation, np.arange(n_sites))[1])
    n_rows = len(pilot.draws)
    n_rough_rows = min(max(_VALUES_FOR_SLOPES // n_sites, math.ceil(form.periods[0])), n_rows)
    trials = [np.zeros(n_knobs), *(_KNOB_STEP * np.eye(n_knobs))]
    base, *moved = parallel_map(pilot.errors, [(t, n_rough_rows) for t in trials], form.n_jobs)
    jacobian = (np.array(moved) - base).T / _KNOB_STEP

    ridge = _KNOB_STD**-2

    def loss(errors: Array, knobs: Array) -> float:
        return errors @ errors + ridge * knobs @ knobs

    knobs = np.zeros(n_knobs)
    errors = pilot.errors(knobs, n_rows)
    damping = _FIRST_DAMPING
    for _ in range(_MOST_ITERATIONS):
        gradient = jacobian.T @ errors + ridge * knobs
        curvature = jacobian.T @ jacobian + (ridge + damping) * np.eye(n_knobs)
        step = -np.linalg.solve(curvature, gradient)
        if -gradient @ step < 1:  # the gain would be lost in noise
            break
        step = np.clip(knobs + step, -_LARGEST_KNOB, _LARGEST_KNOB) - knobs
        change = pilot.errors(knobs + step, n_rows) - errors
        jacobian += np.outer(change - jacobian @ step, step) / (step @ step + TINY)
        if loss(errors + change, knobs + step) < loss(errors, knobs):
            knobs += step
            errors += change
            damping /= _DAMPING_FACTOR
        else:
            damping *= _DAMPING_FACTOR
    return knobs


def find_knobs(
    anomalies: Array,
    columns: FieldColumns,
    climate: Climate,
    sample: MarginSample,
    form: WeatherForm,
) -> Array:
    """Return the knobs for one variable's grid of anomalies; none if it needs no modulation."""
    sites = _pilot_sites(columns.points)
    n_rows = _MOST_PILOT_VALUES // len(sites)
    if n_rows < len(form.span):
        form = replace(form, span=form.span[:n_rows])
    rows = slice(n_rows - n_rows % len(form.span))
    sites = sites[np.nanstd(np.nan_to_num(anomalies[rows, sites]), axis=0) > 0]
    own = np.ascontiguousarray(anomalies[rows, sites])
    sample = sample.subset(sites, np.resize(form.span, len(own)))
    pilot = _PilotField.fit(own, columns[sites], climate.subset(sites), sample, form)
    return np.zeros(0) if pilot is None else _search(pilot, form)
