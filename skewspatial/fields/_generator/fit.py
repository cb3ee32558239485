"""Fitting the seasonal autoregression: first the warp, then the seasons, then the dynamics."""

from typing import Any, NamedTuple

import numpy as np

from ..._inputs.placement import RowPlacement
from ..._inputs.records import FieldRecord, read_layout, read_record
from ..._inputs.timeaxis import TimeAxis
from ..._inputs.times import read_times
from ..._runtime.parallel import serial_blas
from ..._typing import Array
from .._sites import rows_with_values
from .._variables import FieldColumns
from .autoregression import SeasonalAutoregression
from .climate import Climate
from .dequantisation import dequantise
from .domain import FieldDomain
from .dynamics import spectral_radius
from .fingerprint import take_fingerprint
from .imputation import impute_censored
from .joint_climate import variable_table
from .joint_climate_fit import fit_joint_climate
from .limits import RunLimits, SoftLimits
from .margin_sample import MarginSample
from .regression import fit_dynamics, white_noise_dynamics
from .screening import check_length
from .settings import AutoregressionSettings
from .tilt import tilt_anomalies

_ROWS_PER_COMPONENT = 200  # each component costs every site a coefficient
_MOST_COMPONENTS = 16
_POLE = 90


class AutoregressionFit(NamedTuple):
    """The model, the `innovations` of each distinct time, and each warp's sample."""

    autoregression: SeasonalAutoregression
    innovations: Array
    margin_samples: list[MarginSample]


def fit_autoregression(
    estimator: Any, X: Any, settings: AutoregressionSettings, *, tilt: bool
) -> AutoregressionFit:
    """Fit the model to `X`; the innovations are in single precision.

    The estimator learns the number and names of the columns. With `tilt`, the dynamics are those
    of tilted anomalies. `X` is read here so that any copy of it is freed on return.
    """
    record, domain = _read_training_data(estimator, X, settings)
    placement = domain.placement
    n_jobs = settings.n_jobs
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
                    n_jobs=n_jobs,
                )
        if sides is not None:
            impute_censored(
                anomalies, sides, columns=columns, n_steps=placement.n_steps, n_lags=settings.order
            )
        anomaly_limits = SoftLimits.around(anomalies, std=1.0)
        del field, sides  # a copy of the record, if times are absent or out of order
        if tilt:
            for part, _, active in climate:
                own = anomalies[:, active]
                tilt_anomalies(own, placement=placement, climate=part, n_jobs=n_jobs)

        columns = columns.placed_by(anomalies)
        start = white_noise_dynamics(
            anomalies,
            columns.stencils(settings.n_neighbors),
            order=settings.order,
            n_components=_count_components(settings, n_rows),
        )
        dynamics = fit_dynamics(start, anomalies, placement.n_steps, n_jobs)
        innovations = placement.to_rows(anomalies)  # which the fit has overwritten
        radius = spectral_radius(dynamics)

    innovation_limits = SoftLimits.around(innovations, np.sqrt(dynamics.innovation_variance))
    n_of_climates = sum(_count_parameters(part, settings) for part in climate.parts)
    autoregression = SeasonalAutoregression(
        domain=domain,
        climate=climate,
        dynamics=dynamics,
        limits=RunLimits(innovations=innovation_limits, anomalies=anomaly_limits),
        coverage=coverage,
        fingerprint=take_fingerprint(record.values, mask.active),
        spectral_radius=radius,
        n_parameters=dynamics.n_weights + n_of_climates,
    )
    is_first = placement.is_first
    if not is_first.all():
        innovations = innovations[is_first]
    return AutoregressionFit(autoregression, mask.widen(innovations), margin_samples)


def _read_training_data(
    estimator: Any, X: Any, settings: AutoregressionSettings
) -> tuple[FieldRecord, FieldDomain]:
    layout = read_layout(X)
    sites = settings.sites
    metric = settings.metric
    if layout is not None and sites is None:
        sites, found_metric = layout.sites()
        # Degrees may be called x and y, in which case only the user can tell.
        if sites is None or found_metric == "lonlat" or np.abs(sites[:, 1]).max() > _POLE:
            metric = found_metric
    record = read_record(estimator, X, layout, reset=True)

    times = record.times
    if times is None:
        times = read_times(np.arange(len(record.values)))
    check_length(len(times.labels), settings.order)
    axis = TimeAxis.fit(times)
    placement = RowPlacement.of(record, axis)
    _, rows_in_order = np.unique(placement.steps, return_index=True)
    domain = FieldDomain(
        axis=axis,
        placement=placement,
        times=times.labels[rows_in_order],
        sites=sites,
        metric=metric,
        layout=layout,
        dtype=record.values.dtype,
        moves=axis.describe_moves(times),
    )
    return record, domain


def _count_components(settings: AutoregressionSettings, n_rows: int) -> int:
    if settings.n_components is not None:
        return settings.n_components
    # Even a short record needs one, or its persistence would be local and its field incoherent.
    return int(np.clip(n_rows // _ROWS_PER_COMPONENT, 1, _MOST_COMPONENTS))


def _count_parameters(climate: Climate, settings: AutoregressionSettings) -> int:
    # The mean and the scale each have zeros for the regressors that only the other needs.
    per_site = int(climate.mean.any(axis=0).sum() + climate.log_scale.any(axis=0).sum())
    if settings.has_spline:
        per_site += len(climate.warp.knots) - 1  # the scale's constant stands for one slope
    of_bounds = 0 if climate.censoring is None else climate.censoring.n_parameters
    return per_site * climate.n_active + of_bounds
