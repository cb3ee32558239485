"""The inverse-Wishart hierarchy of Le and Zidek, and its marginal likelihood.

Times are independent: ``z_t ~ N(trend + b, Σ)`` with ``b ~ N(0, Σ / strength)``, and Σ is
inverse-Wishart with the mean `prior_mean` and ``n_series + 1 + confidence`` degrees of freedom.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, zeta
from scipy.stats import invwishart

from ..._numerics import linalg
from ..._typing import Array


@dataclass
class ResidualScatter:
    """Expectations over the gaps in `count` residual vectors.

    They are of the vectors' `mean`, of its outer product, and of their `squares` about it.
    """

    mean: Array
    mean_product: Array
    squares: Array
    count: int


class WishartPosterior(NamedTuple):
    """The mean of the levels b, and the scale matrix and the degrees of freedom of Σ."""

    levels: Array
    scale: Array
    df: float

    def inverse_scale(self) -> Array:
        """Return the expected precision, over `df`."""
        return linalg.inverse(linalg.cholesky(self.scale))


def draw_inverse_wishart(df: float, scale: Array, rng: np.random.Generator) -> Array:
    """Draw one matrix, also of a single station."""
    return np.atleast_2d(invwishart.rvs(df, scale, random_state=rng))


@dataclass
class WishartHierarchy:
    """The hyperparameters."""

    prior_mean: Array
    confidence: float
    strength: float

    @property
    def df(self) -> float:
        """The prior's degrees of freedom, the paper's m."""
        return len(self.prior_mean) + 1 + self.confidence

    @property
    def scale(self) -> Array:
        """The prior's scale matrix, the paper's Ψ."""
        return self.confidence * self.prior_mean

    def data_share(self, count: int) -> float:
        """Return the weight of the mean of `count` times in the posterior mean of the levels."""
        return count / (count + self.strength)

    def posterior(self, scatter: ResidualScatter) -> WishartPosterior:
        """Return the conjugate update."""
        share = self.data_share(scatter.count)
        from_mean = self.strength * share * scatter.mean_product
        scale = self.scale + scatter.squares + from_mean
        return WishartPosterior(share * scatter.mean, scale, self.df + scatter.count)


class MatrixT:
    """The law of complete residuals with b and Σ integrated out, at the given `scatter`."""

    def __init__(self, hierarchy: WishartHierarchy, scatter: ResidualScatter) -> None:
        self.posterior = hierarchy.posterior(scatter)
        self._hierarchy = hierarchy
        self._scatter = scatter
        self._size = len(scatter.mean)
        self._prior_factor = linalg.cholesky(hierarchy.scale)
        self._posterior_factor = linalg.cholesky(self.posterior.scale)
        # The arguments of the gamma functions whose product is the multivariate one.
        self._prior_shapes = (hierarchy.df - np.arange(self._size)) / 2
        self._posterior_shapes = self._prior_shapes + scatter.count / 2
        ratios = self._prior_factor.diagonal() / self._posterior_factor.diagonal()
        self._log_det_ratio = 2 * np.log(ratios).sum()

    @cached_property
    def _posterior_precision(self) -> Array:
        return linalg.inverse(self._posterior_factor)

    def log_likelihood(self) -> float:
        """Return the log-density."""
        hierarchy = self._hierarchy
        count = self._scatter.count
        determinants = hierarchy.df * self._log_det_ratio
        determinants -= count * linalg.log_determinant(self._posterior_factor)
        determinants -= self._size * np.log1p(count / hierarchy.strength)
        gammas = np.sum(gammaln(self._posterior_shapes) - gammaln(self._prior_shapes))
        return float((determinants - self._size * count * np.log(np.pi)) / 2 + gammas)

    def scoring(self, scale_derivatives: Array, df_derivatives: Array) -> tuple[Array, Array]:
        """Return the gradient and the Fisher information in parameters that move Ψ and m.

        With Φ the posterior's scale, ``Ψ^½ Φ⁻¹ Ψ^½`` is a matrix beta variable, and the
        information follows from its first two moments.
        """
        df = self._hierarchy.df
        total_df = self.posterior.df
        count = self._scatter.count
        prior_precision = linalg.inverse(self._prior_factor)
        in_scale = (df * prior_precision - total_df * self._posterior_precision) / 2
        digammas = np.sum(digamma(self._posterior_shapes) - digamma(self._prior_shapes))
        in_df = (digammas + self._log_det_ratio) / 2
        gradient = np.tensordot(scale_derivatives, in_scale) + df_derivatives * in_df

        relative = prior_precision @ scale_derivatives
        traces = np.trace(relative, axis1=1, axis2=2)
        product_traces = np.tensordot(relative, relative, ([1, 2], [2, 1]))
        beta_variance = df * count / (2 * (total_df - 1) * (total_df + 2))
        information = beta_variance * (total_df * product_traces - np.outer(traces, traces))
        mixed = count / (2 * total_df) * np.outer(traces, df_derivatives)
        information -= mixed + mixed.T
        trigammas = np.sum(zeta(2, self._prior_shapes) - zeta(2, self._posterior_shapes))
        information += trigammas / 4 * np.outer(df_derivatives, df_derivatives)
        return gradient, information

    def strength_scoring(self) -> tuple[float, float]:
        """Return the slope and the Fisher information in the logarithm of the strength."""
        strength = self._hierarchy.strength
        total_df = self.posterior.df
        share = self._hierarchy.data_share(self._scatter.count)
        distance = float(np.vdot(self._posterior_precision, self._scatter.mean_product))
        slope = share * (self._size - total_df * strength * share * distance) / 2
        information = share**2 * self._size * (total_df - self._size) / (2 * (total_df + 2))
        return slope, information
