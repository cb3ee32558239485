"""Fitting the seasonal autoregression: first the warp, then the seasons, then the dynamics."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.placement import RowPlacement
from ..._inputs.records import FieldRecord, read_layout, read_record
from ..._runtime.parallel import serial_blas
from ..._typing import Array
from .._cost import AUTOREGRESSION_RATE, CALIBRATED_RATE, check_field_duration
from .._sites import rows_with_values
from .._variables import FieldColumns
from .autoregression import SeasonalAutoregression
from .calibration.cross_tuning import CrossCorrelations
from .calibration.tilt import tilt_anomalies
from .calibration.tuning import find_knobs, turn_knobs
from .climate.joint import JointClimate, variable_table
from .climate.joint_fit import fit_joint_climate
from .climate.margin_sample import MarginSample
from .climate.model import Climate
from .climate.season import LEAST_COVERAGE, Cycles
from .domain import FieldDomain
from .fingerprint import take_fingerprint
from .observing.dequantisation import dequantise
from .observing.imputation import impute_censored
from .screening import check_length
from .settings import AutoregressionSettings
from .weather.dynamics import spectral_radius
from .weather.fit import WeatherFit, WeatherForm, fit_weather
from .weather.limits import RunLimits, SoftLimits

_FEWEST_ROWS_TO_MODULATE = 300
_MOST_VALUES_TO_MODULATE = 2**24  # unless asked; it makes a fit several times slower
# Values on a bound are drawn from a model without modulation, so they would hide it.
_MOST_HIDDEN_TO_MODULATE = 0.05
_FEWEST_YEARS = 1.9  # a single year cannot tell its seasons from its weather


class AutoregressionFit(NamedTuple):
    """The model, the `innovations` of each distinct time, and each warp's sample."""

    autoregression: SeasonalAutoregression
    innovations: Array
    margin_samples: list[MarginSample]


def fit_autoregression(
    estimator: Any, X: Any, settings: AutoregressionSettings, *, calibrate: bool
) -> AutoregressionFit:
    """Fit the model to `X`; the innovations are in single precision.

    The estimator learns the number and names of the columns. `X` is read here so that any copy of
    it is freed on return.
    """
    record, domain = _read_training_data(estimator, X, settings)
    placement = domain.placement
    n_jobs = settings.n_jobs
    rate = CALIBRATED_RATE if calibrate else AUTOREGRESSION_RATE
    check_field_duration(type(estimator).__name__, record.values, rate, n_jobs)
    field = placement.to_grid(record.values)

    with serial_blas():
        climate, coverage, margin_samples, sides = fit_joint_climate(
            record.values, field, domain, settings
        )
        mask = climate.mask
        n_sites = climate.parts[0].n_sites
        n_rows = int(np.count_nonzero(rows_with_values(field, mask.active)))
        columns = FieldColumns.of(mask.active, n_sites, sites=domain.sites, metric=domain.metric)
        # Single precision is ample for estimates, and halves the largest work array.
        anomalies, _ = climate.to_anomalies(field, placement.grid_steps, np.float32, n_jobs)
        _draw_hidden_anomalies(
            anomalies,
            field,
            sides,
            climate=climate,
            columns=columns,
            placement=placement,
            settings=settings,
        )
        anomaly_limits = SoftLimits.around(anomalies, std=1.0)
        is_modulated = _may_be_modulated(climate, sides, n_rows, settings)
        del field, sides  # a copy of the record, if times are absent or out of order

        columns = columns.placed_by(anomalies)
        form = _weather_form(climate.cycles, domain, settings)
        if calibrate:
            weather, n_of_weather, error_limits = _fit_calibrated_weather(
                anomalies,
                columns,
                form,
                is_modulated=is_modulated,
                climate=climate,
                margin_samples=margin_samples,
                placement=placement,
            )
        else:
            weather, n_of_weather, error_limits = fit_weather(
                anomalies, columns, form, modulated=list(compress(columns.blocks, is_modulated))
            )
        innovations = placement.to_rows(anomalies)  # which the fit has overwritten
        radius = spectral_radius(weather.dynamics)

    innovation_std = np.sqrt(weather.dynamics.innovation_variance)
    innovation_limits = SoftLimits.around(innovations, innovation_std)
    n_of_climates = sum(_count_parameters(part, settings) for part in climate.parts)
    autoregression = SeasonalAutoregression(
        domain=domain,
        climate=climate,
        weather=weather,
        limits=RunLimits(
            innovations=innovation_limits, anomalies=anomaly_limits, errors=error_limits
        ),
        coverage=coverage,
        fingerprint=take_fingerprint(record.values, mask.active),
        spectral_radius=radius,
        n_parameters=n_of_weather + n_of_climates,
    )
    is_first = placement.is_first
    if not is_first.all():
        innovations = innovations[is_first]
    return AutoregressionFit(autoregression, mask.widen(innovations), margin_samples)


def _read_training_data(
    estimator: Any, X: Any, settings: AutoregressionSettings
) -> tuple[FieldRecord, FieldDomain]:
    layout = read_layout(X)
    record = read_record(estimator, X, layout, reset=True)
    check_length(len(record.values) // record.n_members, settings.order)
    return record, FieldDomain.of(record, layout, sites=settings.sites, metric=settings.metric)


def _draw_hidden_anomalies(
    anomalies: Array,
    field: Array,
    sides: Array | None,
    *,
    climate: JointClimate,
    columns: FieldColumns,
    placement: RowPlacement,
    settings: AutoregressionSettings,
) -> None:
    """Overwrite with draws the anomalies of the values that are rounded or lie on a bound."""
    for part, own_columns, active in climate:
        if part.rounding is not None:
            dequantise(
                anomalies[:, active],
                variable_table(field, own_columns),
                part,
                sides=None if sides is None else sides[:, active],
                columns=columns[active],
                placement=placement,
                n_lags=settings.order,
                n_jobs=settings.n_jobs,
            )
    if sides is not None:
        impute_censored(
            anomalies, sides, columns=columns, n_steps=placement.n_steps, n_lags=settings.order
        )


def _fit_calibrated_weather(
    anomalies: Array,
    columns: FieldColumns,
    form: WeatherForm,
    *,
    is_modulated: list[bool],
    climate: JointClimate,
    margin_samples: list[MarginSample],
    placement: RowPlacement,
) -> WeatherFit:
    """Do as `fit_weather`, but tune each variable's modulation or else tilt its anomalies."""
    knobs = []
    for number, (part, _, active) in enumerate(climate):
        own = anomalies[:, active]
        if is_modulated[number]:
            own_knobs = find_knobs(own, columns[active], part, margin_samples[number], form)
            knobs.append((active, own_knobs))
        else:
            tilt_anomalies(own, placement=placement, climate=part, n_jobs=form.n_jobs)
    between_variables = CrossCorrelations.of(anomalies, columns)
    modulated = list(compress(columns.blocks, is_modulated))
    fit = fit_weather(anomalies, columns, form, modulated=modulated)
    weather = fit.weather
    for active, own_knobs in knobs:
        weather = turn_knobs(weather, active, own_knobs)
    if between_variables.pairs and not weather.is_plain:
        between_variables.restore(anomalies, weather, placement.span, fit.error_limits)
    return fit._replace(weather=weather)


def _may_be_modulated(
    climate: JointClimate, sides: Array | None, n_rows: int, settings: AutoregressionSettings
) -> list[bool]:
    """Tell for each variable whether the record can show how its dependence changes."""
    is_allowed = settings.allows(settings.modulate) and n_rows >= _FEWEST_ROWS_TO_MODULATE
    if settings.modulate is None and n_rows * climate.n_active > _MOST_VALUES_TO_MODULATE:
        is_allowed = False
    shares_hidden = [
        0.0 if sides is None else np.count_nonzero(sides[:, active]) / n_rows / part.n_active
        for part, _, active in climate
    ]
    return [is_allowed and share <= _MOST_HIDDEN_TO_MODULATE for share in shares_hidden]


def _weather_form(
    cycles: Cycles, domain: FieldDomain, settings: AutoregressionSettings
) -> WeatherForm:
    placement = domain.placement
    has_seasons = cycles.n_harmonics > 0 or settings.expects_seasons(domain.axis)
    n_years = placement.n_members * placement.n_steps / cycles.period
    spans_year = placement.n_steps >= LEAST_COVERAGE * cycles.period
    has_year = has_seasons and spans_year and n_years >= _FEWEST_YEARS
    return WeatherForm(
        span=placement.span,
        order=settings.order,
        n_neighbors=settings.n_neighbors,
        n_components=settings.n_components,
        has_memory=settings.allows(settings.memory),
        steps_per_day=cycles.steps_per_day,
        periods=np.array([cycles.period if has_year else 0.0, cycles.steps_per_day or 0.0]),
        n_jobs=settings.n_jobs,
    )


def _count_parameters(climate: Climate, settings: AutoregressionSettings) -> int:
    # The mean and the scale each have zeros for the regressors that only the other needs.
    per_site = int(climate.mean.any(axis=0).sum() + climate.log_scale.any(axis=0).sum())
    if settings.has_spline:
        per_site += len(climate.warp.knots) - 1  # the scale's constant stands for one slope
    of_bounds = 0 if climate.censoring is None else climate.censoring.n_parameters
    return per_site * climate.n_active + of_bounds
