"""The vector autoregression of the anomalies: its fit, its filter and its simulation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from .._local import local_correlations, principal_patterns, repair
from .._sites import column_blocks, series

_LARGEST_RADIUS = 0.995
# Other sites are nearly collinear with a site's own past. The ridge on their coefficients is a
# fixed prior precision plus a share of the rows, which mutes contrasts of very small variance.
_RIDGE, _RIDGE_PER_ROW = 5.0, 0.005


class Dynamics(NamedTuple):
    """The forecast of site i is a sum of three terms.

    They are ``near[i] @ x[t−1, stencil[i]]``, ``far[i] @ (patterns @ x[t−1, anchors])`` and
    ``own[i, k] * x[t−2−k, i]``. `variance` and `local` are the innovations' variance and their
    correlation within each stencil.
    """

    stencil: Array
    near: Array
    own: Array
    anchors: Array
    patterns: Array
    far: Array
    variance: Array
    local: Array

    def at_rest(self) -> Array:
        """Return the latest anomalies, newest first, when nothing is known of them."""
        return np.zeros((self.own.shape[1] + 1, len(self.own)))


@compiled
def _forecast(model: Dynamics, state: Array, out: Array) -> None:
    stencil, near, own, far, last = model.stencil, model.near, model.own, model.far, state[0]
    indices, patterns, anchors = np.zeros(far.shape[1]), model.patterns, model.anchors
    for p in range(len(indices)):
        total = 0.0
        for a in range(len(anchors)):
            total += patterns[p, a] * last[anchors[a]]
        indices[p] = total
    for i in range(len(out)):
        total = 0.0
        for k in range(stencil.shape[1]):
            total += near[i, k] * last[stencil[i, k]]
        for p in range(len(indices)):
            total += far[i, p] * indices[p]
        for k in range(own.shape[1]):
            total += own[i, k] * state[k + 1, i]
        out[i] = total


@compiled
def _push(state: Array, newest: Array) -> None:
    for k in range(len(state) - 1, -1, -1):
        for i in range(len(newest)):
            state[k, i] = state[k - 1, i] if k else newest[i]


@compiled
def _unexplained(model: Dynamics, site: int, shocks: Array) -> tuple[float, float]:
    """Return the mean and variance of a standardised innovation, given those next to it."""
    members = model.stencil[site]
    size, local, mean = len(members), model.local[site].copy(), np.zeros(len(members))
    for k in range(size - 1, 0, -1):
        if not np.isnan(shocks[members[k]]):
            surprise = shocks[members[k]] - mean[k]
            for a in range(k):
                gain = local[a, k] / local[k, k]
                mean[a] += gain * surprise
                for b in range(k):
                    local[a, b] -= gain * local[k, b]
    return mean[0], local[0, 0]


@compiled
def _filter(
    model: Dynamics, rows: Array, state: Array, doubt: Array, invert: bool
) -> tuple[Array, Array, Array]:
    """Return the forecasts, their inflation, and the anomalies with their gaps filled.

    `doubt` is the error variance of the latest anomalies. With `invert`, `rows` are innovations.
    """
    mean, inflation, filled = np.empty(rows.shape), np.ones(rows.shape), np.empty(rows.shape)
    variance, std, shocks = model.variance, np.sqrt(model.variance), np.empty(rows.shape[1])
    for t in range(len(rows)):
        _forecast(model, state, mean[t])
        n_missing = 0
        for i in range(len(shocks)):
            if doubt[i] > 0.0:
                inflation[t, i] = np.sqrt(1.0 + max(1.0 / variance[i] - 1.0, 0.0) * doubt[i])
                doubt[i] = 0.0
            filled[t, i] = mean[t, i] + inflation[t, i] * rows[t, i] if invert else rows[t, i]
            n_missing += np.isnan(rows[t, i])
        if n_missing:
            for i in range(len(shocks)):
                shocks[i] = (filled[t, i] - mean[t, i]) / (inflation[t, i] * std[i])
            for i in range(len(shocks)):
                if np.isnan(shocks[i]):
                    shift, share = _unexplained(model, i, shocks)
                    spread = inflation[t, i] * std[i]
                    filled[t, i], doubt[i] = mean[t, i] + spread * shift, spread**2 * share
        _push(state, filled[t])
    return mean, inflation, filled


def run_filter(
    model: Dynamics, grid: Array, n_steps: int, invert: bool = False
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Yield blocks of rows with the results of `_filter`; a member starts every `n_steps` rows."""
    for start in range(0, len(grid), n_steps):
        state, doubt = model.at_rest(), np.ones(grid.shape[1])
        for part in blocks(n_steps, 2**18 // grid.shape[1]):
            rows = slice(start + part.start, start + part.stop)
            values = np.ascontiguousarray(grid[rows], dtype=np.float64)
            yield rows, *_filter(model, values, state, doubt, invert)


@compiled
def advance(model: Dynamics, rows: Array, state: Array) -> None:
    """Overwrite innovations with anomalies, and carry `state` forward."""
    mean = np.empty(rows.shape[1])
    for t in range(len(rows)):
        _forecast(model, state, mean)
        for i in range(len(mean)):
            rows[t, i] += mean[i]
        _push(state, rows[t])


def spectral_radius(model: Dynamics) -> float:
    """Measure by power iteration how fast the slowest disturbance dies."""
    state = np.random.default_rng(0).standard_normal(model.at_rest().shape)
    rates = []
    for _ in range(int(np.clip(2**21 // state.shape[1], 20, 200))):
        advance(model, np.zeros((10, state.shape[1])), state)
        norm = np.linalg.norm(state)
        if not norm > 0:
            return 0.0
        state /= norm
        rates.append(np.log(norm) / 10)
    return float(np.exp(np.mean(rates[len(rates) // 2 :])))


@compiled
def _regress(values: Array, stencil: Array, indices: Array, usable: Array, ridge: Array) -> Array:
    (n_sites, width), size, n_times = stencil.shape, len(ridge), values.shape[1]
    n_own = size - width - len(indices)
    coefficients, design = np.empty((n_sites, size)), np.zeros((size + 1, n_times))
    for i in range(n_sites):
        own, keep = values[stencil[i, 0]], usable[i]
        for k in range(size + 1):
            source, lag = own, 0
            if k < width:
                source, lag = values[stencil[i, k]], 1
            elif k < width + n_own:
                lag = k - width + 2
            elif k < size:
                source, lag = indices[k - width - n_own], 1
            target, earlier, wanted = design[k, lag:], source[: n_times - lag], keep[lag:]
            for t in range(len(target)):
                target[t] = earlier[t] * wanted[t]
        gram = np.dot(design, design.T)
        factor = gram[:size, :size].copy()
        for k in range(size):
            factor[k, k] += ridge[k]
            coefficients[i, k] = gram[size, k]
        linalg.factor_in_place(factor)
        linalg.apply_factor(factor, coefficients[i : i + 1], True, False)
        linalg.apply_factor(factor, coefficients[i : i + 1], True, True)
    return coefficients


def _gather(grid: Array, stencil: Array) -> tuple[Array, Array]:
    """Return the series that a block of stencils needs, and the stencils' rows among them."""
    needed, position = np.unique(stencil, return_inverse=True)
    return series(grid, needed), position.reshape(stencil.shape)


def _regress_block(
    grid: Array, filled: Array, stencil: Array, indices: Array, lagged: Array, ridge: Array
) -> Array:
    usable = np.ascontiguousarray(~np.isnan(grid.take(stencil[:, 0], axis=1).T)) & lagged
    return _regress(*_gather(filled, stencil), indices, usable, ridge)


def _describe_block(grid: Array, stencil: Array) -> tuple[Array, Array]:
    values, stencil = _gather(grid, stencil)
    own = values[stencil[:, 0]]
    variance = np.nansum(own**2, axis=1) / np.count_nonzero(~np.isnan(own), axis=1)
    return np.maximum(variance, 1e-12), repair(local_correlations(values, stencil))


def _describe(model: Dynamics, innovations: Array, n_jobs: int | None) -> Dynamics:
    tasks = [(innovations, model.stencil[part]) for part in column_blocks(*innovations.shape)]
    parts = parallel_map(_describe_block, tasks, n_jobs)
    variance, local = map(np.concatenate, zip(*parts, strict=True))
    return model._replace(variance=variance, local=local)


def _fit_coefficients(
    model: Dynamics, grid: Array, filled: Array, lagged: Array, n_jobs: int | None
) -> Dynamics:
    """Regress, with a stronger ridge for as long as the result is close to unstable."""
    sizes = [1, model.near.shape[1] - 1, model.own.shape[1], model.far.shape[1]]
    indices, parts = model.patterns @ series(filled, model.anchors), column_blocks(*grid.shape)
    for strength in (1, 10, 100):
        others = strength * (_RIDGE + _RIDGE_PER_ROW * lagged.sum())
        ridge = np.repeat([1e-2, others, 1e-2, others], sizes)
        tasks = [(grid, filled, model.stencil[part], indices, lagged, ridge) for part in parts]
        coefficients = np.concatenate(parallel_map(_regress_block, tasks, n_jobs))
        near, own, far = map(np.ascontiguousarray, np.hsplit(coefficients, np.cumsum(sizes)[1:3]))
        model = model._replace(near=near, own=own, far=far)
        if (radius := spectral_radius(model)) <= _LARGEST_RADIUS:
            return model
    shrink = _LARGEST_RADIUS / radius  # of every root alike
    own = own * shrink ** np.arange(2, own.shape[1] + 2)
    return model._replace(near=near * shrink, far=far * shrink, own=own)


def fit_dynamics(
    grid: Array, n_steps: int, stencil: Array, order: int, n_components: int, n_jobs: int | None
) -> Dynamics:
    """Fit by least squares, site by site, and overwrite the anomalies with the innovations.

    A missing predictor is replaced by its mean given the past and its neighbours, which depends
    on the fit, so the two alternate. Missing responses are left out.
    """
    (n_rows, n_sites), width = grid.shape, stencil.shape[1]
    anchors, _, patterns = principal_patterns(grid, np.arange(n_sites), n_components)
    patterns = np.ascontiguousarray(patterns / len(anchors) ** 0.25)
    near, own, far = (np.zeros((n_sites, size)) for size in (width, order - 1, len(patterns)))
    unknown = np.ones(n_sites), np.ones((0, 0, 0))
    model = Dynamics(stencil, near, own, anchors, patterns, far, *unknown)

    n_missing = np.count_nonzero(np.isnan(grid), axis=1)
    present, lagged = n_missing < n_sites, np.arange(n_rows) % n_steps >= order
    for lag in range(1, order + 1):
        lagged &= np.roll(present, lag)
    work = grid.copy() if n_missing.any() else grid
    for remaining in range(2 if n_missing.any() else 0, -1, -1):
        if n_missing.any():
            model = _describe(model, work, n_jobs)
            for rows, _, _, filled in run_filter(model, grid, n_steps):
                work[rows] = filled
        model = _fit_coefficients(model, grid, work, lagged, n_jobs)
        work = work if remaining else grid
        for rows, mean, inflation, _ in run_filter(model, grid, n_steps):
            work[rows] = (grid[rows] - mean) / inflation
    fitted = _describe(model, grid, n_jobs)
    if not n_missing.any():  # the first rows waited for the innovations' variance
        grid[::n_steps] *= np.sqrt(np.minimum(fitted.variance, 1))
    return fitted
