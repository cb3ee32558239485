"""The weights of an average of distributions that has the least CRPS."""

import numpy as np
from scipy.optimize import nnls

from ..._typing import Array

# Equal weights count as much as this many independent validation cases. Estimated weights are
# noisy, and the candidates were chosen because any of them may be the best.
_EQUAL_CASES = 20
_MOST_LAG = 0.1  # a candidate whose CRPS is this far above the best has lost its head start
_LEAST_WEIGHT = 0.03  # a smaller one changes little, and costs a whole model in each prediction


def least_crps_weights(products: Array) -> Array:
    """Minimise ``w · products · w`` over non-negative weights that sum to one."""
    n_members = len(products)
    size = products.diagonal().mean()
    if not size > 0:  # every member is exact
        return np.full(n_members, 1 / n_members)
    values, vectors = np.linalg.eigh(products / size)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    # The form is homogeneous, so a soft constraint on the sum changes only the solution's scale.
    matrix = np.vstack([root, np.ones(n_members)])
    weights, _ = nnls(matrix, np.append(np.zeros(n_members), 1.0))
    return weights / weights.sum()


def kept_head_starts(head_starts: Array, crps: Array) -> Array:
    """Reduce each head start as far as validation speaks against its candidate."""
    if not crps.min() > 0:
        return np.where(crps > 0, 0.0, head_starts)
    lag = crps / crps.min() - 1
    return head_starts * np.maximum(1 - lag / _MOST_LAG, 0)


def validation_share(n_cases: float, head_starts: Array) -> float:
    """Return how much of the weights validation decides."""
    return n_cases / (n_cases + _EQUAL_CASES + float(head_starts.sum()))


def shrunk_weights(products: Array, n_cases: float, head_starts: Array) -> Array:
    """Return the best weights, drawn towards prior ones, and without the negligible.

    The prior is equal weights, and each candidate's head start, counted in cases.
    """
    cases = n_cases * least_crps_weights(products) + _EQUAL_CASES / len(products) + head_starts
    weights = cases / cases.sum()
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()
