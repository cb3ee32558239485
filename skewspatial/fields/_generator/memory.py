"""Forecasts from exponentially weighted means of the past, for what a few lags cannot hold.

A row is split into a few shared components and each site's remainder. Every one of these series
has a scalar filter of its own, so the whole is stable as soon as each filter is.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ..._runtime.compile import compiled
from ..._state import State
from ..._typing import Array


class Memory(NamedTuple):
    """The filters of all series: first the sites' remainders, then the components.

    The components are ``patterns @ x[anchors]``, and the remainders ``x − loadings @ components``.
    A series has some means, which `transition` updates from themselves and, by its last column,
    from the newest value. Series j is forecast by ``filters[filter_of[j]] @ means``. `offset` is
    added to each site's forecast. This is a named tuple so that compiled loops can take it.
    """

    transition: Array
    filters: Array
    filter_of: Array
    anchors: Array
    patterns: Array
    loadings: Array
    offset: Array

    @classmethod
    def none(cls) -> Self:
        """Return the memory that forecasts nothing."""
        table = np.empty((0, 0))
        positions = np.empty(0, np.intp)
        return cls(np.empty((0, 1)), table, positions, positions, table, table, np.empty(0))

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        if not self.n_means:
            return {}
        return {
            "transition": self.transition,
            "filters": self.filters,
            "filter_of": self.filter_of,
            "anchors": self.anchors,
            "patterns": self.patterns,
            "loadings": self.loadings,
            "offset": self.offset,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`; an empty state is no memory."""
        if not state:
            return cls.none()
        return cls(
            transition=state["transition"],
            filters=state["filters"],
            filter_of=state["filter_of"],
            anchors=state["anchors"],
            patterns=state["patterns"],
            loadings=state["loadings"],
            offset=state["offset"],
        )

    @property
    def n_means(self) -> int:
        """The number of weighted means of each series."""
        return len(self.transition)

    @property
    def n_weights(self) -> int:
        """The number of fitted coefficients; series may share a filter."""
        return int(np.count_nonzero(np.unique(self.filters, axis=0))) if self.n_means else 0

    @property
    def longest_time_scale(self) -> float:
        """The steps in which the slowest disturbance falls by a factor of e; zero without any."""
        radii = [filter_radius(self.transition, own) for own in self.filters if own.any()]
        return float(-1 / np.log(max(radii))) if radii else 0.0

    def zero_means(self) -> Array:
        """Return the means when nothing is known, above a spare row for the newest values."""
        return np.zeros((self.n_means + 1, len(self.filter_of)))

    def stationary_means(self, shocks: Array) -> Array:
        """Return means as after an endless past, given `n_means` independent rows of shocks.

        The rows must have the long-run covariance of what the memory leaves unexplained.
        """
        components = shocks[:, self.anchors] @ self.patterns.T
        series = np.hstack([shocks - components @ self.loadings.T, components])
        gains = self.transition[:, -1]
        means = self.zero_means()
        for number, weights in enumerate(self.filters):
            feedback = _with_feedback(self.transition, weights)
            covariance = solve_discrete_lyapunov(feedback, np.outer(gains, gains))
            variances, axes = np.linalg.eigh(covariance)
            root = (axes * np.sqrt(variances.clip(min=0))) @ axes.T
            is_own = self.filter_of == number
            means[:-1, is_own] = root @ series[:, is_own]
        return means


def _with_feedback(transition: Array, weights: Array) -> Array:
    """Return the transition of the means when each new value is their own forecast."""
    return transition[:, :-1] + np.outer(transition[:, -1], weights)


def filter_radius(transition: Array, weights: Array) -> float:
    """Return the share of the slowest disturbance that survives a step under one filter."""
    return float(np.abs(np.linalg.eigvals(_with_feedback(transition, weights))).max())


@compiled
def recall(memory: Memory, means: Array, out: Array) -> None:
    """Write the forecast of the next row to `out`; without a memory, leave that as it is."""
    filters = memory.filters
    filter_of = memory.filter_of
    loadings = memory.loadings
    offset = memory.offset
    n_sites, n_components = loadings.shape
    forecasts = means[-1]  # the spare row
    for j in range(len(filter_of)):
        total = 0.0
        for k in range(filters.shape[1]):
            total += filters[filter_of[j], k] * means[k, j]
        forecasts[j] = total
    for i in range(n_sites):
        total = offset[i] + forecasts[i]
        for p in range(n_components):
            total += loadings[i, p] * forecasts[n_sites + p]
        out[i] = total


@compiled
def remember(memory: Memory, means: Array, row: Array) -> None:
    """Take a new row into the means."""
    anchors = memory.anchors
    patterns = memory.patterns
    loadings = memory.loadings
    n_sites, n_components = loadings.shape
    if n_sites == 0:
        return
    newest = means[-1]
    for p in range(n_components):
        total = 0.0
        for a in range(len(anchors)):
            total += patterns[p, a] * row[anchors[a]]
        newest[n_sites + p] = total
    for i in range(n_sites):
        total = row[i]
        for p in range(n_components):
            total -= loadings[i, p] * newest[n_sites + p]
        newest[i] = total
    updated = np.dot(memory.transition, means)
    for k in range(len(updated)):
        for j in range(len(newest)):
            means[k, j] = updated[k, j]


@compiled
def recall_along(memory: Memory, means: Array, rows: Array) -> Array:
    """Return the forecast of each of some complete rows, and update `means`."""
    forecasts = np.zeros(rows.shape)
    for t in range(len(rows)):
        recall(memory, means, forecasts[t])
        remember(memory, means, rows[t])
    return forecasts
