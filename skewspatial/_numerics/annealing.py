"""The path from a prior to a posterior, for annealed importance sampling."""

import numpy as np

from .._typing import Array

_ALMOST_PRIOR = 1e-12  # the first inverse temperature; a slice sampler divides by it


def annealing_ladder(precision_ratio: float, n_steps: int) -> Array:
    """Return ``n_steps + 1`` inverse temperatures, from almost zero to one.

    `precision_ratio` is about the posterior's precision over the prior's. The steps are even while
    the prior outweighs the data, and grow geometrically after that.
    """
    ladder = np.expm1(np.linspace(0, np.log1p(precision_ratio), n_steps + 1)) / precision_ratio
    ladder[0] = _ALMOST_PRIOR
    return ladder
