"""The states of the multi-resolution models, from format 1.

It held no points, and `sites` may have been set anew since the fit. So each region's Ψ comes from
the Cholesky factor of its noise.
"""

import numpy as np

from ..._state import State
from ..._typing import Array
from .records import Migration, Record, site_mask_state


def _correlation(law: Record) -> Array:
    factor = law["factor"] / np.linalg.norm(law["factor"], axis=1, keepdims=True)
    return factor @ factor.T


def _multiresolution(estimator: Record) -> State:
    return site_mask_state(estimator["_mask"]) | {
        "training.n_rows": estimator["_n_rows"],
        "sites.points": None,
        "regions.correlations": [_correlation(law) for law in estimator["_laws"]],
    }


MIGRATIONS: dict[str, Migration] = {
    "MultiResolutionSkewT": _multiresolution,
    "MultiResolutionGaussian": _multiresolution,
}
