"""Forecasts from exponentially weighted means of the past, for what a few lags cannot hold.

A row is split into a few shared components and each site's remainder. Neither part feeds the other,
and the remainders do not feed each other. So the whole is stable if a few small filters are.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ...._runtime.compile import compiled
from ...._state import State
from ...._typing import Array


class Memory(NamedTuple):
    """The filters of the sites' remainders, and the `coupling` of the components.

    The components are ``patterns @ x[anchors]``, and the remainders ``x − loadings @ components``.
    Each has some means, which `transition` updates from themselves and, by its last column, from
    the newest value. Remainder i is forecast by ``filters[filter_of[i]]`` times its means, and
    component p by ``coupling[p, k, q]`` times mean k of component q. This is a named tuple so
    that compiled loops can take it.
    """

    transition: Array
    filters: Array
    filter_of: Array
    coupling: Array
    anchors: Array
    patterns: Array
    loadings: Array

    @classmethod
    def none(cls) -> Self:
        """Return the memory that forecasts nothing."""
        table = np.empty((0, 0))
        positions = np.empty(0, np.intp)
        return cls(
            transition=np.empty((0, 1)),
            filters=table,
            filter_of=positions,
            coupling=np.empty((0, 0, 0)),
            anchors=positions,
            patterns=table,
            loadings=table,
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        if not self.n_means:
            return {}
        return {
            "transition": self.transition,
            "filters": self.filters,
            "filter_of": self.filter_of,
            "coupling": self.coupling,
            "anchors": self.anchors,
            "patterns": self.patterns,
            "loadings": self.loadings,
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
            coupling=state["coupling"],
            anchors=state["anchors"],
            patterns=state["patterns"],
            loadings=state["loadings"],
        )

    @property
    def n_means(self) -> int:
        """The number of weighted means of each series."""
        return len(self.transition)

    @property
    def n_weights(self) -> int:
        """The number of fitted coefficients."""
        return int(np.count_nonzero(self.filters) + np.count_nonzero(self.coupling))

    @property
    def longest_time_scale(self) -> float:
        """The steps in which the slowest disturbance falls by a factor of e; zero without any."""
        parts = [part for part in [*self.filters, self.coupling] if part.any()]
        radii = [filter_radius(self.transition, part) for part in parts]
        return float(-1 / np.log(max(radii))) if radii else 0.0

    def zero_means(self) -> Array:
        """Return the means of the remainders and then the components, when nothing is known.

        A last, spare row is for the newest values.
        """
        return np.zeros((self.n_means + 1, sum(self.loadings.shape)))

    def stationary_means(self, shocks: Array) -> Array:
        """Return means as after an endless past, if each component follows only itself.

        `shocks` are `n_means` independent rows, with the long-run covariance of the memory's error.
        """
        components = shocks[:, self.anchors] @ self.patterns.T
        remainders = shocks - components @ self.loadings.T
        for number, weights in enumerate(self.filters):
            is_own = self.filter_of == number
            remainders[:, is_own] = self._stationary_root(weights) @ remainders[:, is_own]
        for number in range(len(self.coupling)):
            root = self._stationary_root(self.coupling[number, :, number])
            components[:, number] = root @ components[:, number]
        means = self.zero_means()
        means[:-1] = np.hstack([remainders, components])
        return means

    def _stationary_root(self, weights: Array) -> Array:
        """Return the root of the covariance of a filter's means, for errors of variance one."""
        gains = self.transition[:, -1]
        feedback = _with_feedback(self.transition, weights)
        variances, axes = np.linalg.eigh(solve_discrete_lyapunov(feedback, np.outer(gains, gains)))
        return (axes * np.sqrt(variances.clip(min=0))) @ axes.T


def _with_feedback(transition: Array, weights: Array) -> Array:
    """Return the transition of the means when each new value is their own forecast.

    `weights` are one filter, or a coupling.
    """
    n_series = 1 if weights.ndim == 1 else len(weights)
    updates = np.kron(transition, np.eye(n_series))
    return updates[:, :-n_series] + updates[:, -n_series:] @ weights.reshape(n_series, -1)


def filter_radius(transition: Array, weights: Array) -> float:
    """Return the share of the slowest disturbance that survives a step of a filter or coupling."""
    return float(np.abs(np.linalg.eigvals(_with_feedback(transition, weights))).max())


@compiled
def recall(memory: Memory, means: Array, out: Array) -> None:
    """Add the forecast of the next row to `out`."""
    filters = memory.filters
    filter_of = memory.filter_of
    coupling = memory.coupling
    loadings = memory.loadings
    n_sites, n_components = loadings.shape
    n_means = filters.shape[1]
    of_components = means[-1]  # the spare row
    for p in range(n_components):
        total = 0.0
        for k in range(n_means):
            for q in range(n_components):
                total += coupling[p, k, q] * means[k, n_sites + q]
        of_components[p] = total
    for i in range(n_sites):
        total = 0.0
        for k in range(n_means):
            total += filters[filter_of[i], k] * means[k, i]
        for p in range(n_components):
            total += loadings[i, p] * of_components[p]
        out[i] += total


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
