"""The weights of an average of distributions that has the least CRPS."""

import numpy as np
from scipy.optimize import nnls

from ..._typing import Array

# Equal weights count as much as this many independent validation cases. Estimated weights are
# noisy, and the candidates were chosen because any of them may be the best.
PRIOR_CASES = 20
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


def validation_share(n_cases: float) -> float:
    """Return how much of the weights validation decides."""
    return n_cases / (n_cases + PRIOR_CASES)


def shrunk_weights(products: Array, n_cases: float) -> Array:
    """Return the best weights, drawn towards equal ones, and without the negligible."""
    share = validation_share(n_cases)
    weights = share * least_crps_weights(products) + (1 - share) / len(products)
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()
