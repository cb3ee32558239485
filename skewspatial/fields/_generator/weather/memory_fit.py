"""Fitting the two memories, with the filters that the data call for."""

import math

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from ...._numerics.floats import TINY
from ...._typing import Array
from ..._local import spread_sites
from .memory import Memory, filter_radius
from .memory_bank import (
    FALSE_ALARMS,
    LEAST_EXPLAINED,
    FilterEvidence,
    Pole,
    transition_of,
    with_past_means,
)
from .memory_basis import MemoryBasis
from .pooling import shrink

MOST_COMPONENTS = 8  # weather moves across a field, so the area's mean follows its gradients
_MOST_SLOW_COMPONENTS = 4  # a record holds few slow swings
_MOST_REMAINDERS = 32  # series behind the pooled filter
_SLOW_SCALES = (8, 32, 128, 512, 2048)  # days, or longer steps
_SLOW_LAGS = 2  # stand in for the autoregression, so that the filter leaves it its part
_SPANS_PER_SCALE = 4  # a record must hold a time scale so many times
_QUICK_SCALES = (0, 2, 8, 32, 128)  # steps, of which those up to two days are used
_CYCLE_SCALES = (1, 4)  # days for which a large or small daily cycle lasts
_N_CYCLE_HARMONICS = 2
_MOST_COUPLED_ROWS = 2**17
_ROWS_PER_COUPLING = 10  # with fewer, the components are not coupled
_SHRINK_FACTOR = 0.95  # of a coupling that is too close to unstable


def _quick_poles(n_steps: int, steps_per_day: float | None) -> list[Pole]:
    day = steps_per_day or 1
    poles = [Pole(scale) for scale in _QUICK_SCALES if scale <= 2 * day]
    for harmonic in range(1, _N_CYCLE_HARMONICS + 1):
        if day / harmonic > 2:
            poles += [Pole(days * day, period=day / harmonic) for days in _CYCLE_SCALES]
    return [pole for pole in poles if pole.time_scale <= n_steps / _SPANS_PER_SCALE]


def _by_member(table: Array, n_steps: int) -> Array:
    """Return series × members × steps."""
    return table.T.reshape(table.shape[1], len(table) // n_steps, n_steps)


def _stride_means(series: Array, stride: int) -> Array:
    """Average along the last axis; a mean that lacks half of its values is NaN."""
    n_strides = series.shape[-1] // stride
    by_stride = series[..., : n_strides * stride].reshape(*series.shape[:-1], n_strides, stride)
    counts = np.count_nonzero(~np.isnan(by_stride), axis=-1)
    return np.nansum(by_stride, axis=-1) / np.where(2 * counts > stride, counts, np.nan)


def _some_remainders(remainders: Array, n_steps: int) -> Array:
    chosen = spread_sites(remainders.shape[1], _MOST_REMAINDERS)
    return _by_member(remainders[:, chosen], n_steps)


def _assemble(poles: list[Pole], bases: list[MemoryBasis], local: Array, shared: Array) -> Memory:
    """Take a filter for each variable's remainders, and the coupling of all components."""
    if not (local.any() or shared.any()):
        return Memory.none()
    n_sites = [len(basis.loadings) for basis in bases]
    return Memory(
        transition=transition_of(poles),
        filters=local,
        filter_of=np.repeat(np.arange(len(bases)), n_sites),
        coupling=shared,
        anchors=np.concatenate([basis.anchors for basis in bases]),
        patterns=block_diag(*[basis.patterns for basis in bases]),
        loadings=block_diag(*[basis.loadings for basis in bases]),
    )


def fit_slow_memory(
    anomalies: Array, bases: list[MemoryBasis], *, n_steps: int, steps_per_day: float | None
) -> Memory:
    """Fit swings of weeks to years, from daily means. Each component follows its own past.

    A new member starts every `n_steps` rows.
    """
    stride = round(steps_per_day or 1)
    n_strides = n_steps // stride
    poles = [Pole(scale) for scale in _SLOW_SCALES if scale <= n_strides / _SPANS_PER_SCALE]
    if not poles:
        return Memory.none()

    def choose_filter(series: Array, usual: Array | None) -> Array:
        evidence = FilterEvidence.of(_stride_means(series, stride), poles, n_lags=_SLOW_LAGS)
        return evidence.choose_filter(longest_time_scale=n_strides, usual=usual)

    bases = [basis.leading(_MOST_SLOW_COMPONENTS) for basis in bases]
    local = []
    own_filters = []
    for basis in bases:
        components, remainders = basis.split(anomalies)
        local.append(choose_filter(_some_remainders(remainders, n_steps), usual=None))
        for series in _by_member(components, n_steps):
            own_filters.append(choose_filter(series[None], usual=local[-1]))
    coupling = np.zeros((len(own_filters), len(poles), len(own_filters)))
    for number, weights in enumerate(own_filters):
        coupling[number, :, number] = weights
    poles_in_steps = [Pole(pole.time_scale * stride) for pole in poles]
    return _assemble(poles_in_steps, bases, np.array(local), coupling)


def _fit_coupling(components: Array, poles: list[Pole], longest_time_scale: float) -> Array:
    """Regress each of components × members × steps on the past means of all."""
    transition = transition_of(poles)
    shape = (len(components), len(transition), len(components))
    size = shape[1] * shape[2]
    components = components[
        :, : _MOST_COUPLED_ROWS // components.shape[-1] + 1, :_MOST_COUPLED_ROWS
    ]
    is_complete = ~np.isnan(components).any(axis=0)
    n_rows = np.count_nonzero(is_complete)
    if size == 0 or n_rows < _ROWS_PER_COUPLING * size:
        return np.zeros(shape)
    stds = np.sqrt(np.mean(components[:, is_complete] ** 2, axis=1)) + TINY
    stacked = with_past_means(components / stds[:, None, None], poles)[..., is_complete]
    responses = stacked[0]
    design = stacked[1:].reshape(size, n_rows)
    information = design @ design.T
    scores = responses @ design.T
    explained = np.sum(scores.T * np.linalg.lstsq(information, scores.T)[0])
    if explained < max(stats.chi2.isf(FALSE_ALARMS, scores.size), LEAST_EXPLAINED * responses.size):
        return np.zeros(shape)

    # One prior for each weighted mean, and apart from it for a component's own past.
    of_means, of_sources = np.divmod(np.arange(size), len(components))
    coupling = np.empty(shape)
    for number, own_scores in enumerate(scores):
        groups = 2 * of_means + (of_sources == number)
        weights, _ = shrink(information[None], own_scores[None], groups)
        coupling[number] = weights.reshape(shape[1:]) * stds[number] / stds
    while filter_radius(transition, coupling) > math.exp(-1 / longest_time_scale):
        coupling *= _SHRINK_FACTOR
    return coupling


def fit_quick_memory(
    errors: Array, bases: list[MemoryBasis], *, n_steps: int, steps_per_day: float | None
) -> Memory:
    """Fit what the autoregression misses within a few days. The components follow each other."""
    poles = _quick_poles(n_steps, steps_per_day)
    longest_time_scale = _SPANS_PER_SCALE * max(1, *[pole.time_scale for pole in poles])
    splits = [basis.split(errors) for basis in bases]
    local = []
    for split in splits:
        evidence = FilterEvidence.of(_some_remainders(split.remainders, n_steps), poles, n_lags=0)
        local.append(evidence.choose_filter(longest_time_scale=longest_time_scale))
    components = _by_member(np.hstack([split.components for split in splits]), n_steps)
    coupling = _fit_coupling(components, poles, longest_time_scale)
    return _assemble(poles, bases, np.array(local), coupling)
