"""The law of the copula's scores, as a chain of regressions: its density and its draws.

Site i has the score ``w_i = Σ b_ij w_j + d_i r_i``, summed over its k parents j. Given their
residuals, r_i is Student-t with ``df + k`` degrees of freedom and the squared scale
``(df + Σ r_j²) / (df + k)``. With all earlier sites as parents this is the multivariate t.

Arrays of scores have one row per site and one column per time.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._numerics.variates import fill_gamma, fill_normal
from ..._runtime.compile import compiled
from ..._state import State
from ..._typing import Array


class SparseTCopula(NamedTuple):
    """The regressions of all sites; a tuple, so that compiled loops can take it.

    `coefficients` are b and `residual_scale` is d. The rows of `parents` are padded with −1, and
    in `order` every site follows its parents.
    """

    order: Array
    parents: Array
    n_parents: Array
    coefficients: Array
    residual_scale: Array
    df: float

    @classmethod
    def of(
        cls, *, order: Array, parents: Array, coefficients: Array, residual_scale: Array, df: float
    ) -> Self:
        """Count the parents, and give the parts the types that the loops are compiled for."""
        return cls(
            order=order,
            parents=np.ascontiguousarray(parents),
            n_parents=np.count_nonzero(parents >= 0, axis=1),
            coefficients=coefficients,
            residual_scale=residual_scale,
            df=float(df),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "order": self.order,
            "parents": self.parents,
            "coefficients": self.coefficients,
            "residual_scale": self.residual_scale,
        }

    @classmethod
    def from_state(cls, state: State, df: float) -> Self:
        """Undo `to_state`."""
        return cls.of(
            order=state["order"],
            parents=state["parents"],
            coefficients=state["coefficients"],
            residual_scale=state["residual_scale"],
            df=df,
        )

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return len(self.order)

    @property
    def is_dense(self) -> bool:
        """Whether all earlier sites are parents, which makes this the multivariate t."""
        return bool(self.n_parents.sum() == self.n_sites * (self.n_sites - 1) // 2)

    def whitening(self) -> sparse.csc_array:
        """Return the matrix that turns the scores w into the residuals r."""
        children, slots = np.nonzero(self.parents >= 0)
        off_diagonal = -self.coefficients[children, slots] / self.residual_scale[children]
        sites = np.arange(self.n_sites)
        values = np.append(off_diagonal, 1 / self.residual_scale)
        rows = np.append(children, sites)
        columns = np.append(self.parents[children, slots], sites)
        return sparse.csc_array((values, (rows, columns)), shape=(self.n_sites, self.n_sites))


@compiled
def _condition_on_parents(
    copula: SparseTCopula, site: int, scores: Array, squares: Array, mean: Array, df_plus_sum: Array
) -> None:
    """Fill `mean` with ``Σ b_ij w_j``, and `df_plus_sum` with ``df + Σ r_j²`` from `squares`."""
    n_times = len(mean)
    for t in range(n_times):
        mean[t] = 0.0
        df_plus_sum[t] = copula.df
    parents = copula.parents
    coefficients = copula.coefficients
    n_parents = copula.n_parents[site]
    n_in_triples = n_parents - n_parents % 3
    for k in range(0, n_in_triples, 3):  # three at a time, to spare loads and stores of the sums
        first = parents[site, k]
        second = parents[site, k + 1]
        third = parents[site, k + 2]
        b1 = coefficients[site, k]
        b2 = coefficients[site, k + 1]
        b3 = coefficients[site, k + 2]
        for t in range(n_times):
            mean[t] += b1 * scores[first, t] + b2 * scores[second, t] + b3 * scores[third, t]
        for t in range(n_times):
            df_plus_sum[t] += squares[first, t] + squares[second, t] + squares[third, t]
    for k in range(n_in_triples, n_parents):
        parent = parents[site, k]
        for t in range(n_times):
            mean[t] += coefficients[site, k] * scores[parent, t]
            df_plus_sum[t] += squares[parent, t]


@compiled
def log_density(copula: SparseTCopula, scores: Array) -> Array:
    """Return the log-density of each time's scores, which must have no gaps."""
    n_times = scores.shape[1]
    squares = np.empty(scores.shape)  # of the residuals
    mean = np.empty(n_times)
    df_plus_sum = np.empty(n_times)
    total = np.zeros(n_times)
    for site in copula.order:
        _condition_on_parents(copula, site, scores, squares, mean, df_plus_sum)
        half_df = (copula.df + copula.n_parents[site]) / 2
        scale = copula.residual_scale[site]
        exponent = half_df + 0.5
        constant = math.lgamma(exponent) - math.lgamma(half_df) - math.log(scale * math.pi**0.5)
        for t in range(n_times):
            square = ((scores[site, t] - mean[t]) / scale) ** 2
            squares[site, t] = square
            decay = exponent * math.log1p(square / df_plus_sum[t])
            total[t] += constant - 0.5 * math.log(df_plus_sum[t]) - decay
    return total


@compiled
def draw_scores(copula: SparseTCopula, rng: np.random.Generator, n_times: int) -> Array:
    """Return scores that are independent from time to time."""
    scores = np.empty((len(copula.order), n_times))
    squares = np.empty(scores.shape)  # of the residuals
    mean = np.empty(n_times)
    df_plus_sum = np.empty(n_times)
    normal = np.empty(n_times)
    gamma = np.empty(n_times)
    for site in copula.order:
        _condition_on_parents(copula, site, scores, squares, mean, df_plus_sum)
        fill_normal(rng, normal)
        for t in range(n_times):
            gamma[t] = (copula.df + copula.n_parents[site]) / 2  # the shape, which a draw replaces
        fill_gamma(rng, gamma)
        scale = copula.residual_scale[site]
        for t in range(n_times):
            residual = normal[t] * math.sqrt(0.5 * df_plus_sum[t] / gamma[t])
            scores[site, t] = mean[t] + scale * residual
            squares[site, t] = residual**2
    return scores
