"""Fitting the seasonal autoregression: first the warp, then the seasons, then the dynamics."""

from typing import Any

import numpy as np

from ..._inputs.checks import check_number
from ..._inputs.geometry import embed_sites
from ..._inputs.labelled import LabelledLayout, is_labelled
from ..._inputs.placement import RowPlacement
from ..._inputs.records import FieldRecord, read_record
from ..._inputs.timeaxis import TimeAxis
from ..._inputs.times import read_times
from ..._numerics.neighbors import nearest
from ..._runtime.parallel import parallel_map, serial_blas
from ..._typing import Array
from .._local import similarity_points, spread_sites
from .._sites import SiteMask, column_blocks, series
from .._spline import Splines
from .autoregression import SeasonalAutoregression
from .climate import Climate
from .domain import FieldDomain
from .dynamics import Dynamics, spectral_radius
from .regression import fit_dynamics, white_noise_dynamics
from .season import Cycles, fit_season, resolvable_harmonics
from .settings import AutoregressionSettings
from .tilt import tilt_anomalies
from .warp import fit_warp

_DAYS_PER_YEAR = 365.25  # rows without dates are taken as days
_FEWEST_STEPS_PER_DAY = 2  # that show a daily cycle
_MOST_SITES_FOR_AIC = 100  # all sites share one number of harmonics, so a sample settles it
_ROWS_PER_COMPONENT = 200  # each component costs every site a coefficient
_MOST_COMPONENTS = 16


def fit_autoregression(
    estimator: Any, X: Any, settings: AutoregressionSettings, *, tilt: bool
) -> tuple[SeasonalAutoregression, Array]:
    """Return the fitted model and the innovations of `X`, in single precision.

    The estimator learns the number and names of the columns. With `tilt`, the dynamics are those
    of tilted anomalies. `X` is read here so that any copy of it is freed on return.
    """
    record, domain = _read_training_data(estimator, X, settings)
    placement = domain.placement
    steps = placement.grid_steps
    n_jobs = settings.n_jobs
    # The greatest value of a row is NaN only if all are, and needs no array of flags.
    n_rows = int(np.count_nonzero(~np.isnan(np.fmax.reduce(record.values, axis=1))))
    field = placement.to_grid(record.values)

    with serial_blas():
        climate = _fit_climate(record, field, domain=domain, settings=settings, n_rows=n_rows)
        # Single precision is ample for estimates, and halves the largest work array.
        anomalies, _ = climate.to_anomalies(field, steps, np.float32, n_jobs)
        if tilt:
            tilt_anomalies(
                anomalies, field, steps=steps, climate=climate, n_rows=n_rows, n_jobs=n_jobs
            )
        del field  # a copy of the record, if times are absent or out of order

        start = white_noise_dynamics(
            anomalies,
            _find_stencils(anomalies, domain, climate, settings.n_neighbors),
            order=settings.order,
            n_components=_count_components(settings, n_rows),
        )
        dynamics = fit_dynamics(start, anomalies, placement.n_steps, n_jobs)
        innovations = anomalies  # which the fit has overwritten
        radius = spectral_radius(dynamics)

    autoregression = SeasonalAutoregression(
        domain=domain,
        climate=climate,
        dynamics=dynamics,
        spectral_radius=radius,
        n_parameters=_count_parameters(climate, dynamics, settings),
    )
    return autoregression, climate.mask.widen(placement.to_rows(innovations))


def _read_training_data(
    estimator: Any, X: Any, settings: AutoregressionSettings
) -> tuple[FieldRecord, FieldDomain]:
    layout = LabelledLayout.of(X).with_projection_of(X) if is_labelled(X) else None
    sites = settings.sites
    metric = settings.metric
    if layout is not None and sites is None:
        sites, metric = layout.sites()
    record = read_record(estimator, X, layout, reset=True)

    times = record.times
    if times is None:
        times = read_times(np.arange(len(record.values)))
    # After the first lags, the responses must outnumber a site's own weights, mean and scale.
    fewest_times = 2 * settings.order + 3
    if len(times.labels) < fewest_times:
        raise ValueError(
            f"X has {len(times.labels)} rows, too few for order={settings.order}, which needs "
            f"{fewest_times}. Give a longer record or lower the order."
        )
    axis = TimeAxis.fit(times)
    placement = RowPlacement.of(record, axis)
    domain = FieldDomain(
        axis=axis,
        placement=placement,
        times=times.labels[np.argsort(placement.steps)],
        sites=sites,
        metric=metric,
        layout=layout,
        dtype=record.values.dtype,
    )
    return record, domain


def _fit_climate(
    record: FieldRecord,
    field: Array,
    *,
    domain: FieldDomain,
    settings: AutoregressionSettings,
    n_rows: int,
) -> Climate:
    """Fit the warp and the seasons; `field` holds the record's values on the grid of all steps."""
    mask = SiteMask.fit(record.values)
    lower_bound = _find_lower_bound(record.values, settings.lower_bound)
    steps = domain.placement.grid_steps
    n_active = len(mask.active)
    warp = fit_warp(
        record.values,
        mask.active,
        n_rows=n_rows,
        curved=settings.has_spline,
        n_jobs=settings.n_jobs,
    )

    cycles = _given_cycles(domain, settings)
    if settings.n_harmonics is None:
        chosen = spread_sites(n_active, _MOST_SITES_FOR_AIC)
        cycles = cycles.with_best_harmonics(_scores(field, mask, warp, chosen), steps)
    design = cycles.design(steps)

    def fit_block(block: slice) -> tuple[Array, Array]:
        return fit_season(_scores(field, mask, warp, block), design, cycles.has_trend)

    tasks = [(block,) for block in column_blocks(len(field), n_active)]
    means, log_scales = zip(*parallel_map(fit_block, tasks, settings.n_jobs), strict=True)
    return Climate(
        mask=mask,
        warp=warp,
        cycles=cycles,
        mean=np.concatenate(means),
        log_scale=np.concatenate(log_scales),
        lower_bound=lower_bound,
    )


def _scores(field: Array, mask: SiteMask, warp: Splines, positions: slice | Array) -> Array:
    """Return the normal scores of some active sites, one in each row."""
    scores = series(field, mask.active[positions])
    warp[positions].to_scores(scores)
    return scores


def _find_lower_bound(values: Array, given: float | None) -> float:
    lowest = np.fmin.reduce(values, axis=None)
    if given is None:
        return 0.0 if lowest >= 0 else -np.inf
    bound = check_number(given, "lower_bound", closed=True)
    if lowest < bound:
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


def _find_stencils(
    anomalies: Array, domain: FieldDomain, climate: Climate, n_neighbors: int
) -> Array:
    """Return each active site with its nearest others, or without places its most similar."""
    if domain.sites is None:
        points = similarity_points(anomalies, np.arange(climate.n_active))
    else:
        points = embed_sites(domain.sites, domain.metric, climate.n_sites, climate.mask.active)
    return nearest(points, n_neighbors)


def _count_components(settings: AutoregressionSettings, n_rows: int) -> int:
    if settings.n_components is not None:
        return settings.n_components
    return min(n_rows // _ROWS_PER_COMPONENT, _MOST_COMPONENTS)


def _count_parameters(
    climate: Climate, dynamics: Dynamics, settings: AutoregressionSettings
) -> int:
    n_regressors = climate.mean.shape[1]
    per_site = 2 * n_regressors  # of the mean and of the log-scale
    if settings.trend:
        per_site -= 1  # the scale has no trend
    if settings.has_spline:
        per_site += len(climate.warp.knots) - 1  # the scale's constant stands for one slope
    return dynamics.n_weights + per_site * climate.n_active
