"""The states of all times given the weights, as one normal vector with a banded precision.

Its Cholesky factor filters forwards, and that factor's transpose samples backwards. With so few
states, LAPACK's banded routines do both several times as fast as a recursion over small blocks.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from ..._typing import Array
from .model import DynamicModel
from .products import InnerProducts


class StatePosterior:
    """The states from a step before the data, given the `log_variances` of their groups' steps.

    `gram` is that of the `products` with the states integrated out. `log_det` is what the states
    add to the log-determinant of the values' covariance, up to a constant.
    """

    def __init__(self, model: DynamicModel, products: InnerProducts, log_variances: Array) -> None:
        self.products = products
        n_vectors, n_times, n_states = products.with_loadings.shape
        bands = _precision_bands(model, products.of_loadings, log_variances)
        self._factor, status = dpbtrf(bands.reshape(-1, 2 * n_states).T, lower=1, overwrite_ab=1)
        if status:
            raise np.linalg.LinAlgError("The states' precision is not positive definite.")
        self.log_det = 2 * np.log(self._factor[0]).sum()
        self.log_det += n_times * log_variances[model.equation.groups].sum()

        slopes = np.zeros((n_vectors, n_times + 1, n_states))
        slopes[:, 1:] = products.with_loadings
        self._filtered, _ = dtbtrs(
            self._factor, slopes.reshape(n_vectors, -1).T, uplo="L", overwrite_b=1
        )
        self.gram = products.gram - self._filtered.T @ self._filtered

    def draw(self, weights: Array, rng: np.random.Generator) -> Array:
        """Return states by time, given the weights of the regressors."""
        white = self._filtered[:, 0] - self._filtered[:, 1:] @ weights
        white += rng.standard_normal(len(white))
        states, _ = dtbtrs(self._factor, white, uplo="L", trans="T", overwrite_b=1)
        return states.reshape(-1, self.products.with_loadings.shape[2])[1:]


def _precision_bands(model: DynamicModel, of_loadings: Array, log_variances: Array) -> Array:
    """Return each column of the precision from its diagonal down, by time and state."""
    n_times, n_states, _ = of_loadings.shape
    of_step = (model.equation.step_precisions.T @ np.exp(-log_variances)).T
    own = slice(n_states)
    following = slice(n_states, 2 * n_states)
    # A time's columns cross its own states, those of the next time, and then zeros.
    columns = np.zeros((n_times + 1, n_states, 3 * n_states))
    columns[0, :, own] = model.mean.initial_precision
    columns[1:, :, own] = of_loadings + of_step[following, following]
    columns[:-1, :, : 2 * n_states] += of_step[own]
    return columns.reshape(n_times + 1, -1).take(_from_diagonal(n_states), axis=1)


@cache
def _from_diagonal(n_states: int) -> Array:
    """Return the positions of the bands among one time's flattened columns."""
    diagonal = np.arange(n_states) * (3 * n_states + 1)
    return diagonal[:, None] + np.arange(2 * n_states)
