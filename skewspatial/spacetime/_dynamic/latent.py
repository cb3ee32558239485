"""Compiled updates of the folded field, the gaps and the volatility."""

import math

import numpy as np

from ..._numerics import linalg
from ..._process.folded import Folded, flip_patches, gibbs_sweep
from ..._process.solvers.base import Whitener
from ..._runtime.compile import compiled, inlined
from ..._typing import Array


@compiled
def _redraw_gaps(
    rng: np.random.Generator, basis: Array, roots: Array, missing: Array, white: Array, out: Array
) -> None:
    """Redraw the residuals in one time's gaps together, given all residuals whitened."""
    index = np.flatnonzero(missing)
    columns = np.empty((len(index), len(roots)))
    for i in range(len(index)):
        for k in range(len(roots)):
            columns[i, k] = basis[index[i], k] * roots[k]
    block, change = np.dot(columns, columns.T), np.dot(white.reshape(1, -1), columns.T)
    if linalg.factor_in_place(block):
        linalg.apply_factor(block, change, True, False)
        for i in range(len(index)):
            change[0, i] += rng.standard_normal()
        linalg.apply_factor(block, change, True, True)
        for i in range(len(index)):
            out[index[i]] -= change[0, i]


@inlined
def _shift_field(
    rng: np.random.Generator,
    skews: Array,
    columns: Array,
    direction: Array,
    white_direction: Array,
    x: Array,
    bx: Array,
    bw: Array,
    trial: Array,
) -> None:
    """Propose to move a whole field along a broad pattern, which single sites do only slowly."""
    step, cost = 2.0 * math.exp(-3.0 * rng.random()) * rng.standard_normal(), 0.0
    for k in range(len(bw)):
        trial[k] = bw[k]
    for i in range(len(x)):
        change = skews[i] * (abs(x[i]) - abs(x[i] + step * direction[i]))
        cost += step * white_direction[i] * (2.0 * bx[i] + step * white_direction[i])
        for k in range(len(bw)):
            trial[k] += change * columns[i, k]
    for k in range(len(bw)):
        cost += trial[k] ** 2 - bw[k] ** 2
    if cost < 2.0 * rng.standard_exponential():
        for i in range(len(x)):
            x[i] += step * direction[i]
            bx[i] += step * white_direction[i]
        for k in range(len(bw)):
            bw[k] = trial[k]


@compiled
def sweep(
    rng: np.random.Generator,
    prior: Whitener,
    skews: Array,
    edges: Array,
    patterns: Array,
    station: Array,
    missing: Array,
    basis: Array,
    roots: Array,
    field: Array,
    white_field: Array,
    residuals: Array,
    n_sweeps: int,
) -> None:
    """Redraw each time's field and the residuals in its gaps, in place.

    The residuals at time t are white after ``@ basis * roots[t]``. A gap's residual stays while
    the field moves, so a gap holds the field back in no way. `patterns` holds directions in
    which to shift the field, and the same whitened.
    """
    size, n_stations, rotated = len(station), len(skews), np.dot(residuals, basis)
    columns, squares = np.empty((n_stations, size)), np.empty(n_stations)
    noise = Whitener(size * np.arange(n_stations + 1), prior.rows, columns.reshape(-1), squares)
    model, before = Folded(prior, noise, skews, 1.0, edges), np.empty(n_stations)
    work = np.empty(size)
    for t in range(len(field)):
        x, white = field[t], rotated[t]
        for k in range(size):
            white[k] *= roots[t, k]
        if n_sweeps:
            columns[:] = 0.0
            for s in range(size):
                own = columns[station[s]]
                for k in range(0 if missing[t, s] else size):
                    own[k] += basis[s, k] * roots[t, k]
            for i in range(n_stations):
                total = 0.0
                for k in range(size):
                    total += columns[i, k] ** 2
                before[i], squares[i] = abs(x[i]), total
            for _ in range(n_sweeps):
                gibbs_sweep(rng, model, x, white_field[t], white, 1.0)
            for k in range(patterns.shape[1]):
                plain, whitened = patterns[0, k], patterns[1, k]
                _shift_field(rng, skews, columns, plain, whitened, x, white_field[t], white, work)
            if rng.random() < 0.25:
                flip_patches(rng, model, x, white_field[t])
            for s in range(size):
                i = station[s]
                residuals[t, s] += 0.0 if missing[t, s] else skews[i] * (before[i] - abs(x[i]))
        if missing[t].any():
            _redraw_gaps(rng, basis, roots[t], missing[t], white, residuals[t])


@compiled
def trade_scales(
    rng: np.random.Generator, products: Array, prior: Array, mean: float, skews: Array, n_times: int
) -> Array:
    """Stretch each station's field and shrink its skew alike, in place; return the stretches.

    `products` is the field's precision times its sum of squares, entry by entry.
    """
    stretch = np.ones(len(skews))
    for i in range(len(skews)):
        own, others, pull = products[i, i], -products[i, i], 0.0
        for j in range(len(skews)):
            others += products[i, j] * stretch[j]
            pull += prior[i, j] * (skews[j] - mean)
        width = 2.0 / math.sqrt(n_times + 1.0)
        for _ in range(3):
            step = width * math.exp(-2.0 * rng.random()) * rng.standard_normal()
            old, new, change = stretch[i], stretch[i] * math.exp(step), skews[i] * math.expm1(-step)
            cost = (new - old) * (own * (new + old) / 2 + others) - (n_times - 1) * step
            if cost + change * (pull + prior[i, i] * change / 2) < rng.standard_exponential():
                stretch[i], skews[i], pull = new, skews[i] + change, pull + prior[i, i] * change
    return stretch


@compiled
def _misfit(squares: Array, values: Array, nugget: float, log_variance: float) -> float:
    total, product, variance = 0.0, 1.0, math.exp(log_variance)
    for k in range(len(values)):
        own = variance * values[k] + nugget
        total, product = total + squares[k] / own, product * own
        if k % 8 == 7:
            total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / 2


@compiled
def _shift(
    rng: np.random.Generator,
    path: Array,
    misfits: Array,
    start: int,
    change: Array,
    cost: float,
    data: tuple[Array, Array, float],
) -> bool:
    """Add `change` to the path from `start` on, if the data make up for the prior's `cost`."""
    squares, values, nugget = data
    trial = np.empty(len(change))
    for k in range(len(change)):
        trial[k] = _misfit(squares[start + k], values, nugget, path[start + k] + change[k])
        cost += trial[k] - misfits[start + k]
    if not cost < rng.standard_exponential():
        return False
    for k in range(len(change)):
        path[start + k] += change[k]
        misfits[start + k] = trial[k]
    return True


@compiled
def move_volatility(
    rng: np.random.Generator,
    path: Array,
    log_step: float,
    data: tuple[Array, Array, float],
    priors: Array,
) -> float:
    """Move the path of log V_t in place, and return the new log-variance of its steps.

    `data` holds the squared residuals along the eigenvectors, the eigenvalues and the nugget.
    The rows of `priors` are the centre and width for the path's mean and for `log_step`.
    """
    n, size = len(path), len(data[1])
    misfits = np.empty(n)
    for t in range(n):
        misfits[t] = _misfit(data[0][t], data[1], data[2], path[t])
    mean, precision = path.mean(), math.exp(-log_step)
    # Tents of one step, and of a random longer reach, move the path at every scale.
    for reach in (1, 2 + int(n ** (0.8 * rng.random()))):
        width = 2.0 / math.sqrt(2.0 * precision / reach + size * reach / 3.0)
        for centre in range(int(reach * rng.random()) - reach + 1, n + reach - 1, reach):
            start, stop = max(centre - reach + 1, 0), min(centre + reach, n)
            height, change, cost = width * rng.standard_normal(), np.empty(stop - start), 0.0
            for t in range(start, stop):
                change[t - start] = height * (1.0 - abs(t - centre) / reach)
            for t in range(max(start, 1), min(stop + 1, n)):
                slope = (change[t - start] if t < stop else 0.0) - (
                    change[t - start - 1] if t > start else 0.0
                )
                cost += precision * slope * (path[t] - path[t - 1] + slope / 2)
            lift = change.sum() / n
            cost += lift * (mean - priors[0, 0] + lift / 2) / priors[0, 1] ** 2
            mean += lift * _shift(rng, path, misfits, start, change, cost, data)
    steps = 0.0
    for t in range(1, n):
        steps += (path[t] - path[t - 1]) ** 2
    # The steps' variance moves with the path held, and then with the path stretched to match.
    for attempt in range(4):
        step = rng.standard_normal() * (3.0 / math.sqrt(n + 1.0) if attempt < 3 else rng.random())
        cost = step * (log_step - priors[1, 0] + step / 2) / priors[1, 1] ** 2
        if attempt < 3:
            cost += ((n - 1) * step + steps * math.exp(-log_step) * math.expm1(-step)) / 2
            log_step += step * (cost < rng.standard_exponential())
        else:
            change = (path - mean) * math.expm1(step / 2)
            log_step += step * _shift(rng, path, misfits, 0, change, cost, data)
    return log_step
