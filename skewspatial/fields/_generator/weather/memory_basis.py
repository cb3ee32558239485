"""The components that a memory follows: the leading principal components of each variable."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...._numerics.floats import TINY
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import column_blocks, columns

_MOST_ANCHORS = 256  # sites; enough for a few components, and for one pooled filter
_N_FILLS = 5  # rounds of estimating the components and filling the gaps from them
_SMALLEST_SHARE = 1e-6  # of the variance; a smaller component is rounding


class SplitTable(NamedTuple):
    """The `components` of a table, and the `remainders` at its anchors; both have NaN in gaps."""

    components: Array
    remainders: Array


def _leading_patterns(values: Array, most: int) -> Array:
    """Return orthonormal rows; at least half of the dimensions are left to the remainders."""
    variances, axes = np.linalg.eigh(values.T @ values)
    n_real = np.count_nonzero(variances > _SMALLEST_SHARE * variances.sum())
    return np.ascontiguousarray(axes.T[::-1][: min(most, n_real // 2)])


def _split(values: Array, patterns: Array) -> SplitTable:
    is_gap = np.isnan(values)
    shared = np.zeros_like(values)
    for _ in range(_N_FILLS if is_gap.any() else 1):
        components = np.where(is_gap, shared, values) @ patterns.T
        shared = components @ patterns
    components[is_gap.all(axis=1)] = np.nan
    return SplitTable(components, values - shared)


def _regress(table: Array, sites: Array, components: Array) -> Array:
    """Return each site's coefficients of uncorrelated components."""
    components = np.nan_to_num(components)
    loadings = np.empty((len(sites), components.shape[1]))
    for block in column_blocks(len(table), len(sites)):
        values = columns(table, sites[block])
        squares = ~np.isnan(values.T) @ components**2
        loadings[block] = np.nan_to_num(values.T) @ components / (squares + TINY)
    return loadings


@dataclass(kw_only=True)
class MemoryBasis:
    """One variable's `anchors`, `patterns` and `loadings`, as in `Memory`."""

    anchors: Array
    patterns: Array
    loadings: Array

    @classmethod
    def fit(cls, table: Array, block: slice, most_components: int) -> Self:
        """Take the variable in these columns."""
        sites = np.arange(block.start, block.stop)
        chosen = spread_sites(len(sites), _MOST_ANCHORS)
        values = columns(table, sites[chosen])
        patterns = _leading_patterns(np.nan_to_num(values), most_components)
        split = _split(values, patterns)
        if np.isnan(values).any():  # once more, now that the gaps can be filled
            filled = np.where(np.isnan(values), np.nan_to_num(split.components) @ patterns, values)
            patterns = _leading_patterns(filled, most_components)
            split = _split(values, patterns)
        loadings = _regress(table, sites, split.components)
        # So the remainders hold nothing of the components, which keeps their filters apart.
        loadings[chosen] = patterns.T
        return cls(anchors=sites[chosen], patterns=patterns, loadings=loadings)

    def leading(self, count: int) -> Self:
        """Return the basis of the first components alone."""
        return type(self)(
            anchors=self.anchors, patterns=self.patterns[:count], loadings=self.loadings[:, :count]
        )

    def split(self, table: Array) -> SplitTable:
        """Split any table with the same columns."""
        return _split(columns(table, self.anchors), self.patterns)
