"""Running one Markov chain over a folded field."""

import numpy as np

from ..._runtime.compile import compiled
from ..._typing import Array
from .gibbs import gibbs_sweep
from .model import Folded
from .patches import flip_patches
from .slicing import slice_sweep

_PATCH_FLIP_CHANCE = 0.25  # after each sweep; flipping is dear, and seldom needed


@compiled
def _sum_of_squares(vector: Array) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return total


@compiled
def advance(
    rng: np.random.Generator,
    model: Folded,
    x: Array,
    white_x: Array,
    white_w: Array,
    inverse_temperatures: Array,
    thinning: int,
    is_gibbs: bool,
) -> tuple[Array, Array]:
    """Sweep once at each inverse temperature, by Gibbs or by slice sampling.

    Returns the state after every `thinning` sweeps, and ``|B w|²`` after each sweep.
    """
    n_sweeps = len(inverse_temperatures)
    states = np.empty((n_sweeps // thinning, len(x)))
    squares = np.empty(n_sweeps)
    for sweep in range(n_sweeps):
        if is_gibbs:
            gibbs_sweep(rng, model, x, white_x, white_w, inverse_temperatures[sweep])
        else:
            slice_sweep(rng, model, x, white_x, white_w, inverse_temperatures[sweep])
        if len(model.edges) and rng.random() < _PATCH_FLIP_CHANCE:
            flip_patches(rng, model, x, white_x)
        squares[sweep] = _sum_of_squares(white_w)
        if (sweep + 1) % thinning == 0:
            for i in range(len(x)):  # assigning the whole row would take far longer to compile
                states[sweep // thinning, i] = x[i]
    return states, squares
