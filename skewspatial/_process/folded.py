"""Sampling a Gaussian field X that is seen through ``target = scale |X|^power + W``.

X and W each have a whitener B. A chain carries ``B x`` and ``B w``, so that one site's
conditional law needs one column of each.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.variates import normal_tail, positive_normal
from .._runtime.compile import compiled, inlined
from .._typing import Array
from .solvers.base import Whitener


class Folded(NamedTuple):
    """The model; `scale` has one entry per site, and `edges` joins next-door sites."""

    field: Whitener
    noise: Whitener
    scale: Array
    power: float
    edges: Array


@inlined
def _pull(matrix: Whitener, site: int, whitened: Array) -> float:
    total, start, stop = 0.0, matrix.starts[site], matrix.starts[site + 1]
    if len(matrix.rows):
        for k in range(start, stop):
            total += matrix.values[np.uint64(k)] * whitened[np.uint32(matrix.rows[np.uint64(k)])]
    else:
        for k in range(start, stop):
            total += matrix.values[np.uint64(k)] * whitened[np.uint64(k + len(whitened) - stop)]
    return total


@inlined
def _push(matrix: Whitener, site: int, change: float, whitened: Array) -> None:
    start, stop = matrix.starts[site], matrix.starts[site + 1]
    if len(matrix.rows):
        for k in range(start, stop):
            whitened[np.uint32(matrix.rows[np.uint64(k)])] += change * matrix.values[np.uint64(k)]
    else:
        for k in range(start, stop):
            whitened[np.uint64(k + len(whitened) - stop)] += change * matrix.values[np.uint64(k)]


@compiled
def _norm(vector: Array) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return total


@compiled
def _raised(size: float, power: float) -> float:
    return size if power == 1.0 else size**power


@inlined
def _draw_exactly(
    rng: np.random.Generator, precision: float, pull: float, weight: float, fit: float
) -> float:
    """Draw from ``exp(−(precision + weight) x²/2 + pull x + fit |x|)``: two truncated normals."""
    std = 1.0 / math.sqrt(precision + weight)
    likelier, other = (fit + abs(pull)) * std, (fit - abs(pull)) * std
    side, chance = math.copysign(1.0, pull), rng.standard_exponential()
    # The other side's odds are at most this, which mostly spares the error functions.
    bound = 0.5 * (max(other, 0.0) ** 2 - likelier**2) + 0.7 if likelier > 0.0 else 0.0
    if -chance < bound:
        odds = normal_tail(other)[0] - normal_tail(likelier)[0]
        if -chance < odds - math.log1p(math.exp(odds)):
            return -side * std * positive_normal(rng, other)
    return side * std * positive_normal(rng, likelier)


@inlined
def _draw_by_shrinkage(
    rng: np.random.Generator,
    x: float,
    precision: float,
    pull: float,
    weight: float,
    fit: float,
    power: float,
) -> float:
    """Move under ``exp(−precision x²/2 + pull x − weight u²/2 + fit u)`` with ``u = |x|^power``."""
    u, width = abs(x) ** power, 5.0 / math.sqrt(precision + 0.2 * weight)
    level = x * (pull - 0.5 * precision * x) + u * (fit - 0.5 * weight * u)
    level -= rng.standard_exponential()
    low = x - width * rng.random()
    high = low + width
    for _ in range(200):
        trial = low + (high - low) * rng.random()
        u = abs(trial) ** power
        if trial * (pull - 0.5 * precision * trial) + u * (fit - 0.5 * weight * u) >= level:
            x = trial
            break
        low, high = (trial, high) if trial < x else (low, trial)
    return -x if rng.random() * (1.0 + math.exp(min(2.0 * pull * x, 50.0))) < 1.0 else x


@compiled
def gibbs_sweep(
    rng: np.random.Generator, model: Folded, x: Array, bx: Array, bw: Array, heat: float
) -> None:
    """Redraw every site, with the likelihood raised to the power `heat`."""
    field, noise, scales, power, _ = model
    for i in range(len(x)):
        precision, scale, old = field.squares[i], scales[i], _raised(abs(x[i]), power)
        pull, weight = precision * x[i] - _pull(field, i, bx), heat * noise.squares[i] * scale**2
        fit = weight * old + heat * scale * _pull(noise, i, bw)
        if power == 1.0:
            new = _draw_exactly(rng, precision, pull, weight, fit)
        else:
            new = _draw_by_shrinkage(rng, x[i], precision, pull, weight, fit, power)
        _push(field, i, new - x[i], bx)
        _push(noise, i, scale * (old - _raised(abs(new), power)), bw)
        x[i] = new


@compiled
def slice_sweep(
    rng: np.random.Generator, model: Folded, x: Array, bx: Array, bw: Array, heat: float
) -> None:
    """Take one step of Zhang and El-Shaarawi's sampler: uniform moves inside two ellipsoids."""
    field, noise, scales, power, _ = model
    x_room, w_room = 2.0 * rng.standard_exponential(), 2.0 * rng.standard_exponential() / heat
    for i in range(len(x)):
        x_step = _pull(field, i, bx) / field.squares[i]
        w_step = _pull(noise, i, bw) / noise.squares[i]
        x_reach = math.sqrt(max(x_room, 0.0) / field.squares[i] + x_step**2)
        w_reach = math.sqrt(max(w_room, 0.0) / noise.squares[i] + w_step**2) / abs(scales[i])
        old, centre = _raised(abs(x[i]), power), x[i] - x_step
        near = _raised(max(old + w_step / scales[i] - w_reach, 0.0), 1.0 / power)
        far = _raised(old + w_step / scales[i] + w_reach, 1.0 / power)
        up, down = max(near, centre - x_reach), max(-far, centre - x_reach)
        above = max(min(far, centre + x_reach) - up, 0.0)
        below = max(min(-near, centre + x_reach) - down, 0.0)
        position = (above + below) * rng.random()
        if above + below > 0.0:
            new = up + position if position < above else down + position - above
            x_change, w_change = new - x[i], scales[i] * (old - _raised(abs(new), power))
            x_room -= field.squares[i] * x_change * (x_change + 2.0 * x_step)
            w_room -= noise.squares[i] * w_change * (w_change + 2.0 * w_step)
            _push(field, i, x_change, bx)
            _push(noise, i, w_change, bw)
            x[i] = new


@inlined
def _root(parent: Array, site: int) -> int:
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site


@compiled
def flip_patches(rng: np.random.Generator, model: Folded, x: Array, bx: Array) -> None:
    """Propose to change the sign of each patch that small values of |x| enclose.

    The patches depend on |x| alone, which the move keeps, so the proposal is symmetric.
    """
    field, edges, level = model.field, model.edges, math.exp(-4.5 * rng.random())
    parent, following = np.arange(len(x)), np.arange(len(x))  # each patch is also a ring
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        if abs(x[i] * x[j]) > level * (0.5 + rng.random()) and _root(parent, i) != _root(parent, j):
            parent[_root(parent, i)] = _root(parent, j)
            following[i], following[j] = following[j], following[i]
    for head in range(len(x)):
        for undoing in range(2 if parent[head] == head != following[head] else 0):
            cost, i = 0.0, following[head]
            while True:
                if not undoing:
                    cost += 2.0 * x[i] * (x[i] * field.squares[i] - _pull(field, i, bx))
                _push(field, i, -2.0 * x[i], bx)
                x[i] = -x[i]
                if i == head:
                    break
                i = following[i]
            if rng.random() * (1.0 + math.exp(min(cost, 50.0))) < 1.0:
                break


@compiled
def advance(
    rng: np.random.Generator,
    model: Folded,
    x: Array,
    bx: Array,
    bw: Array,
    heats: Array,
    every: int,
    gibbs: bool,
) -> tuple[Array, Array]:
    """Sweep once at each heat; return every `every`-th state, and ``|B w|²`` after each sweep."""
    kept, misfit = np.empty((len(heats) // every, len(x))), np.empty(len(heats))
    for sweep in range(len(heats)):
        if gibbs:
            gibbs_sweep(rng, model, x, bx, bw, heats[sweep])
        else:
            slice_sweep(rng, model, x, bx, bw, heats[sweep])
        if len(model.edges) and rng.random() < 0.25:
            flip_patches(rng, model, x, bx)
        misfit[sweep] = _norm(bw)
        for i in range(len(x) if sweep % every == every - 1 else 0):
            kept[sweep // every, i] = x[i]
    return kept, misfit
