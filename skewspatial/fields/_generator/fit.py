"""Fitting the seasonal autoregression: first the warp, then the seasons, then the dynamics."""

from typing import Any, NamedTuple

import numpy as np

from ..._inputs.geometry import embed_sites
from ..._inputs.labelled import LabelledLayout, is_labelled
from ..._inputs.placement import RowPlacement
from ..._inputs.records import FieldRecord, read_record
from ..._inputs.timeaxis import TimeAxis
from ..._inputs.times import read_times
from ..._numerics.neighbors import nearest
from ..._runtime.parallel import serial_blas
from ..._typing import Array
from .._local import similarity_points
from .._sites import SiteMask, rows_with_values
from .autoregression import SeasonalAutoregression
from .bounding import find_bounds, find_floor
from .climate import Climate
from .climate_fit import fit_climate
from .domain import FieldDomain
from .dynamics import Dynamics, spectral_radius
from .fingerprint import take_fingerprint
from .imputation import impute_censored
from .limits import RunLimits, SoftLimits
from .margin_sample import MarginSample
from .regression import fit_dynamics, white_noise_dynamics
from .screening import warn_of_wild_values
from .settings import AutoregressionSettings
from .tilt import tilt_anomalies

_ROWS_PER_COMPONENT = 200  # each component costs every site a coefficient
_MOST_COMPONENTS = 16
_POLE = 90


class AutoregressionFit(NamedTuple):
    """The model, the `innovations` of each distinct time, and the sample behind the warp."""

    autoregression: SeasonalAutoregression
    innovations: Array
    margin_sample: MarginSample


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
    mask = SiteMask.fit(field)
    n_rows = int(np.count_nonzero(rows_with_values(field, mask.active)))
    _check_length(n_rows, settings.order)
    if settings.censors:
        bounds = find_bounds(record.values, mask.active, settings.lower_bound, settings.upper_bound)
    else:
        bounds = find_floor(record.values, mask.active, settings.lower_bound)
    warn_of_wild_values(record.values)
    points = None
    if domain.sites is not None:
        points = embed_sites(domain.sites, domain.metric, mask.n_sites, mask.active)

    with serial_blas():
        climate, coverage, margin_sample, sides = fit_climate(
            field, mask, domain=domain, points=points, record_bounds=bounds, settings=settings
        )
        # Single precision is ample for estimates, and halves the largest work array.
        anomalies, _ = climate.to_anomalies(field, placement.grid_steps, np.float32, n_jobs)
        if sides is not None:
            impute_censored(
                anomalies, sides, points=points, n_steps=placement.n_steps, n_lags=settings.order
            )
        anomaly_limits = SoftLimits.around(anomalies, std=1.0)
        del field, sides  # a copy of the record, if times are absent or out of order
        if tilt:
            tilt_anomalies(anomalies, placement=placement, climate=climate, n_jobs=n_jobs)

        if points is None:  # sites with similar series then count as near
            points = similarity_points(anomalies, np.arange(climate.n_active))
        start = white_noise_dynamics(
            anomalies,
            nearest(points, settings.n_neighbors),
            order=settings.order,
            n_components=_count_components(settings, n_rows),
        )
        dynamics = fit_dynamics(start, anomalies, placement.n_steps, n_jobs)
        innovations = placement.to_rows(anomalies)  # which the fit has overwritten
        radius = spectral_radius(dynamics)

    innovation_limits = SoftLimits.around(innovations, np.sqrt(dynamics.innovation_variance))
    autoregression = SeasonalAutoregression(
        domain=domain,
        climate=climate,
        dynamics=dynamics,
        limits=RunLimits(innovations=innovation_limits, anomalies=anomaly_limits),
        coverage=coverage,
        fingerprint=take_fingerprint(record.values, mask.active),
        spectral_radius=radius,
        n_parameters=_count_parameters(climate, dynamics, settings),
    )
    is_first = placement.is_first
    if not is_first.all():
        innovations = innovations[is_first]
    return AutoregressionFit(autoregression, mask.widen(innovations), margin_sample)


def _check_length(n_rows: int, order: int) -> None:
    # After the first lags, the responses must outnumber a site's own weights, mean and scale.
    fewest = 2 * order + 3
    if n_rows < fewest:
        raise ValueError(
            f"X has {n_rows} rows with values, too few for order={order}, which needs "
            f"{fewest}. Give a longer record or lower the order."
        )


def _read_training_data(
    estimator: Any, X: Any, settings: AutoregressionSettings
) -> tuple[FieldRecord, FieldDomain]:
    layout = LabelledLayout.of(X).with_projection_of(X) if is_labelled(X) else None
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
    _check_length(len(times.labels), settings.order)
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


def _count_parameters(
    climate: Climate, dynamics: Dynamics, settings: AutoregressionSettings
) -> int:
    # The mean and the scale each have zeros for the regressors that only the other needs.
    per_site = int(climate.mean.any(axis=0).sum() + climate.log_scale.any(axis=0).sum())
    if settings.has_spline:
        per_site += len(climate.warp.knots) - 1  # the scale's constant stands for one slope
    of_bounds = 0 if climate.censoring is None else climate.censoring.n_parameters
    return dynamics.n_weights + per_site * climate.n_active + of_bounds
