"""Fitting a memory: each variable's components, and the filters that the data call for."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._typing import Array
from .._local import spread_sites
from .._sites import column_blocks, columns
from .memory import Memory
from .memory_bank import FilterEvidence, Pole, transition_of
from .season import TINY

_MOST_ANCHORS = 256  # sites; enough for a few components, and for one pooled filter
_MOST_REMAINDERS = 32  # series behind the pooled filter
_MOST_COMPONENTS = 4
_N_FILLS = 5  # rounds of estimating the components and filling the gaps from them
_SMALLEST_SHARE = 1e-6  # of the variance; a smaller component or remainder is rounding
_SLOW_SCALES = (8, 32, 128, 512, 2048)  # days, or longer steps
_SLOW_LAGS = 2  # stand in for the autoregression, so that the filter leaves it its part
_SPANS_PER_SCALE = 4  # a record must hold a time scale so many times
_QUICK_SCALES = (0, 2, 8, 32, 128)  # steps, of which those up to two days are used
_CYCLE_SCALES = (1, 4)  # days for which a large or small daily cycle lasts
_N_CYCLE_HARMONICS = 2


class MemoryForm(NamedTuple):
    """The `poles`, in strides of `stride` steps, over which the fit averages the record.

    The fit takes the memory's error as autoregressive, with `n_lags` lags.
    """

    poles: list[Pole]
    stride: int
    n_lags: int

    @classmethod
    def slow(cls, n_steps: int, steps_per_day: float | None) -> Self:
        """Return the form for swings of weeks to years."""
        stride = round(steps_per_day or 1)
        longest = n_steps / stride / _SPANS_PER_SCALE
        return cls([Pole(scale) for scale in _SLOW_SCALES if scale <= longest], stride, _SLOW_LAGS)

    @classmethod
    def quick(cls, n_steps: int, steps_per_day: float | None) -> Self:
        """Return the form for what the autoregression misses within a few days."""
        day = steps_per_day or 1
        poles = [Pole(scale) for scale in _QUICK_SCALES if scale <= 2 * day]
        for harmonic in range(1, _N_CYCLE_HARMONICS + 1):
            if day / harmonic > 2:
                poles += [Pole(days * day, period=day / harmonic) for days in _CYCLE_SCALES]
        longest = n_steps / _SPANS_PER_SCALE
        return cls([pole for pole in poles if pole.time_scale <= longest], stride=1, n_lags=0)


@dataclass(kw_only=True)
class _Split:
    """A table as `components` times `patterns`, plus `remainders`; both have NaN in gaps."""

    patterns: Array
    components: Array
    remainders: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        """Take the leading principal components."""
        is_gap = np.isnan(values)
        filled = np.where(is_gap, 0.0, values)
        n_sites = values.shape[1]
        for _ in range(_N_FILLS if is_gap.any() else 1):
            variances, axes = np.linalg.eigh(filled.T @ filled)
            n_real = np.count_nonzero(variances > _SMALLEST_SHARE * variances.sum())
            n_components = min(_MOST_COMPONENTS, n_real // 2)
            patterns = np.ascontiguousarray(axes[:, n_sites - n_components :].T[::-1])
            components = filled @ patterns.T
            shared = components @ patterns
            np.copyto(filled, shared, where=is_gap)
        components[is_gap.all(axis=1)] = np.nan
        return cls(patterns=patterns, components=components, remainders=values - shared)


class _VariableMemory(NamedTuple):
    """The `filters` are those of the remainders, and then of each component."""

    filters: Array
    anchors: Array
    patterns: Array
    loadings: Array


def _stride_means(table: Array, n_steps: int, stride: int) -> Array:
    """Return series × members × strides; a mean that lacks half of its values is NaN."""
    n_strides = n_steps // stride
    by_member = table.T.reshape(table.shape[1], len(table) // n_steps, n_steps)
    by_stride = by_member[..., : n_strides * stride].reshape(*by_member.shape[:2], n_strides, stride)
    counts = np.count_nonzero(~np.isnan(by_stride), axis=-1)
    return np.nansum(by_stride, axis=-1) / np.where(2 * counts > stride, counts, np.nan)


def _count_independent(series: Array) -> float:
    """Return how many independent series would give a pooled estimate the same variance."""
    known = np.nan_to_num(series).reshape(len(series), -1)
    products = known @ known.T
    return float(np.trace(products) ** 2 / (np.sum(products**2) + TINY))


def _fit_filters(split: _Split, form: MemoryForm, n_steps: int) -> Array:
    def choose(table: Array, usual: Array | None) -> Array:
        series = _stride_means(table, n_steps, form.stride)
        evidence = FilterEvidence.of(
            series, form.poles, n_lags=form.n_lags, n_independent=_count_independent(series)
        )
        return evidence.choose_filter(longest_time_scale=n_steps / form.stride, usual=usual)

    chosen = spread_sites(split.remainders.shape[1], _MOST_REMAINDERS)
    local = choose(split.remainders[:, chosen], usual=None)
    shared = [choose(component[:, None], usual=local) for component in split.components.T]
    return np.array([local, *shared])


def _fit_loadings(table: Array, sites: Array, split: _Split, anchors: Array) -> Array:
    """Regress all sites on the components; the anchors' own loadings are their patterns."""
    components = np.nan_to_num(split.components)
    loadings = np.empty((len(sites), len(split.patterns)))
    for block in column_blocks(len(table), len(sites)):
        values = columns(table, sites[block])
        squares = ~np.isnan(values.T) @ components**2
        loadings[block] = np.nan_to_num(values.T) @ components / (squares + TINY)
    # So the remainders hold nothing of the components, which keeps the filters apart.
    loadings[anchors] = split.patterns.T
    return loadings


def _fit_variable(table: Array, block: slice, form: MemoryForm, n_steps: int) -> _VariableMemory:
    sites = np.arange(block.start, block.stop)
    anchors = spread_sites(len(sites), _MOST_ANCHORS)
    split = _Split.of(columns(table, sites[anchors]))
    return _VariableMemory(
        filters=_fit_filters(split, form, n_steps),
        anchors=sites[anchors],
        patterns=split.patterns,
        loadings=_fit_loadings(table, sites, split, anchors),
    )


def fit_memory(table: Array, variables: list[slice], form: MemoryForm, n_steps: int) -> Memory:
    """Fit a table with a block of columns per variable; a member starts every `n_steps` rows."""
    if not form.poles:
        return Memory.none()
    parts = [_fit_variable(table, block, form, n_steps) for block in variables]
    if not any(part.filters.any() for part in parts):
        return Memory.none()
    n_sites = [len(part.loadings) for part in parts]
    filters = [part.filters[:1] for part in parts] + [part.filters[1:] for part in parts]
    n_components = sum(len(part.patterns) for part in parts)
    of_sites = np.repeat(np.arange(len(parts)), n_sites)
    poles = [pole._replace(time_scale=pole.time_scale * form.stride) for pole in form.poles]
    return Memory(
        transition=transition_of(poles),
        filters=np.concatenate(filters),
        filter_of=np.append(of_sites, len(parts) + np.arange(n_components)),
        anchors=np.concatenate([part.anchors for part in parts]),
        patterns=block_diag(*[part.patterns for part in parts]),
        loadings=block_diag(*[part.loadings for part in parts]),
        offset=np.zeros(sum(n_sites)),
    )
