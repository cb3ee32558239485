"""The multivariate skew-t distribution, which includes the skew-normal."""

from typing import Any, Self

import numpy as np
from scipy.stats import skewnorm

from .._inputs.checks import check_range
from .._numerics import linalg
from .._numerics.variates import HALF_NORMAL_MEAN
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ._skew_t import skew_t
from ._standard_skew_t import skew_for_skewness, skew_to_slant
from ._student import NORMAL_DF, log_cdf, log_density, mixing_draws, mixing_moment

_ASYMMETRY = 1e-8  # that rounding may leave in a correlation
_INVALID_SHAPE = "shape must be a symmetric, positive-definite matrix."


def _checked_cholesky(shape: Array) -> Array:
    if shape.ndim != 2 or shape.shape[0] != shape.shape[1]:
        raise ValueError(_INVALID_SHAPE)
    scale = np.sqrt(np.abs(shape.diagonal()))
    if not np.all(np.abs(shape - shape.T) <= _ASYMMETRY * np.outer(scale, scale)):
        raise ValueError(_INVALID_SHAPE)
    try:
        return linalg.cholesky(shape)
    except np.linalg.LinAlgError:
        raise ValueError(_INVALID_SHAPE) from None


def _common_dimension(loc: Array, shape: Array, slant: Array) -> int:
    dim = max(loc.size, slant.size, len(np.atleast_1d(shape)))
    if any(length != dim for length in (*loc.shape, *shape.shape, *slant.shape)):
        raise ValueError(
            f"loc {loc.shape}, shape {shape.shape} and slant {slant.shape} differ in dimension."
        )
    return dim


class MultivariateSkewT:
    """A frozen multivariate skew-t; with ``df=inf``, a multivariate skew-normal.

    Parameters
    ----------
    loc : array of shape (d,), default=0
        The location ξ.
    shape : array of shape (d, d), default=1
        The scale matrix Ω. A number or a vector gives its diagonal.
    slant : array of shape (d,), default=0
        The slant α, which multiplies the standardised coordinates.
    df : float, default=inf
        The degrees of freedom ν.

    Attributes
    ----------
    dim : int
        The dimension d.
    scale, skew : arrays of shape (d,)
        The scale ω and the δ of each margin.

    References
    ----------
    Azzalini and Capitanio, *The Skew-Normal and Related Families*.

    Examples
    --------
    >>> from skewspatial.distributions import multivariate_skew_t
    >>> law = multivariate_skew_t(shape=[[1, 0.5], [0.5, 1]], slant=[3, 0], df=5)
    >>> law.mean().round(2)
    array([0.9 , 0.45])
    >>> law.rvs(4, random_state=0).shape
    (4, 2)
    """

    def __init__(
        self, loc: Any = 0.0, shape: Any = 1.0, slant: Any = 0.0, df: float = np.inf
    ) -> None:
        loc = check_range(loc, "loc")
        shape = check_range(shape, "shape")
        slant = check_range(slant, "slant")
        self.dim = _common_dimension(loc, shape, slant)
        if not df > 0:
            raise ValueError(f"df must be positive; got {df!r}.")
        self.loc = np.full(self.dim, loc)
        self.shape = shape.copy() if shape.ndim > 1 else shape * np.eye(self.dim)
        self.slant = np.full(self.dim, slant)
        self.df = float(df)
        self._factor = _checked_cholesky(self.shape)
        self.scale = np.sqrt(self.shape.diagonal())

        # With η = α / ω, the slant of the raw coordinates, ω δ = Ω η / √(1 + η' Ω η).
        self._raw_slant = self.slant / self.scale
        direction = self.shape @ self._raw_slant
        self.skew = direction / np.sqrt(1 + self._raw_slant @ direction) / self.scale

    @classmethod
    def from_skew(cls, loc: Any, shape: Any, skew: Any, df: float = np.inf) -> Self:
        """Build the distribution from the δ of its margins.

        Parameters
        ----------
        loc : array of shape (d,)
            The location ξ.
        shape : array of shape (d, d)
            The scale matrix Ω.
        skew : array of shape (d,)
            The δ of each margin.
        df : float, default=inf
            The degrees of freedom ν.

        Returns
        -------
        MultivariateSkewT
            The distribution.
        """
        shape = np.asarray(shape, dtype=np.float64)
        factor = _checked_cholesky(shape)
        scale = np.sqrt(shape.diagonal())
        # With γ = ω δ, the slant is α = ω Ω⁻¹ γ / √(1 − γ' Ω⁻¹ γ).
        raw_skew = scale * skew
        direction = linalg.solve(factor, raw_skew)
        unexplained = 1 - direction @ raw_skew
        if not unexplained > 0:
            raise ValueError("The skew is too large for this shape matrix. Move it towards zero.")
        return cls(loc, shape, scale * direction / np.sqrt(unexplained), df)

    @classmethod
    def from_centred(cls, mean: Any, cov: Any, skewness: Any, df: float = np.inf) -> Self:
        """Build the distribution from its moments.

        Parameters
        ----------
        mean : array of shape (d,)
            The mean.
        cov : array of shape (d, d)
            The covariance.
        skewness : float or array of shape (d,)
            The skewness of each margin.
        df : float, default=inf
            The degrees of freedom ν, above three.

        Returns
        -------
        MultivariateSkewT
            The distribution.
        """
        if not df > 3:
            raise ValueError(f"Skewness needs df > 3; got {df}.")
        cov = np.asarray(cov, dtype=np.float64)
        skew = skew_for_skewness(np.full(len(cov), skewness, dtype=np.float64), df)
        if np.isnan(skew).any():
            raise ValueError(f"No skew-t with df={df} has skewness {skewness}. Lower df.")
        standard_mean = HALF_NORMAL_MEAN * mixing_moment(df, 1) * skew
        second_moment = mixing_moment(df, 2)
        scale = np.sqrt(cov.diagonal() / (second_moment - standard_mean**2))
        shift = standard_mean * scale
        shape = (cov + np.outer(shift, shift)) / second_moment
        return cls.from_skew(mean - shift, shape, skew, df)

    def centred(self) -> tuple[Array, Array, Array]:
        """Return the moments that :meth:`from_centred` takes.

        Returns
        -------
        mean : ndarray of shape (d,)
            The mean.
        cov : ndarray of shape (d, d)
            The covariance.
        skewness : ndarray of shape (d,)
            The skewness of each margin; NaN unless ``df > 3``.
        """
        skewness = skew_t.stats(skew_to_slant(self.skew), self.df, moments="s")
        return self.mean(), self.cov(), skewness

    def logpdf(self, x: Any) -> Array:
        """Return the log-density.

        Parameters
        ----------
        x : array-like of shape (..., d)
            The points. In one dimension the last axis may be left out.

        Returns
        -------
        ndarray of shape (...)
            One value for each point.
        """
        centred = self._as_points(x) - self.loc
        df = min(self.df, NORMAL_DF)
        squared_radius = np.square(linalg.whiten(self._factor, centred)).sum(axis=-1)
        slanted = centred @ self._raw_slant * np.sqrt((df + self.dim) / (df + squared_radius))
        constant = np.log(2) - linalg.log_determinant(self._factor) / 2
        symmetric = log_density(squared_radius, df, self.dim)
        return constant + symmetric + log_cdf(slanted, df + self.dim)

    def _as_points(self, x: Any) -> Array:
        x = np.asarray(x, dtype=np.float64)
        if self.dim == 1 and (x.ndim < 2 or x.shape[-1] != 1):
            x = x[..., None]
        if x.shape[-1:] != (self.dim,):
            raise ValueError(f"The last axis of x must have length {self.dim}; got {x.shape}.")
        return x

    def pdf(self, x: Any) -> Array:
        """Return the density.

        Parameters
        ----------
        x : array-like of shape (..., d)
            The points. In one dimension the last axis may be left out.

        Returns
        -------
        ndarray of shape (...)
            One value for each point.
        """
        return np.exp(self.logpdf(x))

    def rvs(self, size: Any = None, random_state: RandomLike = None) -> Array:
        """Draw independent points.

        Parameters
        ----------
        size : int, tuple of int or None, default=None
            How many. None draws a single point.
        random_state : int, RandomState, Generator or None, default=None
            The seed.

        Returns
        -------
        ndarray of shape ``size + (d,)``
            The draws.
        """
        rng = stream(root_seed(random_state))
        size = () if size is None else tuple(np.atleast_1d(size))
        normal = linalg.colour(self._factor, rng.standard_normal((*size, self.dim)))
        # Keeping x with the probability Φ(η' x), and otherwise taking −x, gives a skew-normal.
        sign = np.where(rng.standard_normal(size) < normal @ self._raw_slant, 1.0, -1.0)
        multiplier = sign * mixing_draws(rng, self.df, size)
        return self.loc + normal * multiplier[..., None]

    def mean(self) -> Array:
        """Return the mean.

        Returns
        -------
        ndarray of shape (d,)
            NaN unless ``df > 1``.
        """
        return skew_t.mean(skew_to_slant(self.skew), self.df, self.loc, self.scale)

    def cov(self) -> Array:
        """Return the covariance matrix.

        Returns
        -------
        ndarray of shape (d, d)
            NaN unless ``df > 2``.
        """
        if self.df <= 2:
            return np.full_like(self.shape, np.nan)
        shift = self.mean() - self.loc
        return mixing_moment(self.df, 2) * self.shape - np.outer(shift, shift)

    def marginal(self, dimensions: Any) -> Any:
        """Return the distribution of some coordinates.

        Parameters
        ----------
        dimensions : int, slice or array-like of int
            The coordinates to keep.

        Returns
        -------
        MultivariateSkewT or frozen SciPy distribution
            A single index gives a univariate skew-t or skew-normal.
        """
        loc = self.loc[dimensions]
        skew = self.skew[dimensions]
        if np.ndim(loc) > 0:
            return self.from_skew(loc, self.shape[dimensions][:, dimensions], skew, self.df)
        if np.isinf(self.df):
            return skewnorm(skew_to_slant(skew), loc, self.scale[dimensions])
        return skew_t(skew_to_slant(skew), self.df, loc, self.scale[dimensions])

    def with_common_factor(self, loading: Any) -> Self:
        """Mix one standard normal X0 into every coordinate, before the division by √Z.

        Each standardised skew-normal coordinate X becomes ``loading X0 + √(1 − loading²) X``.
        The result is skew-t again: Proposition 1 of Tagle, Castruccio and Genton, *A
        Multi-Resolution Spatial Model for Large Datasets Based on the Skew-t Distribution*.

        Parameters
        ----------
        loading : float or array of shape (d,)
            The paper's ζ, in (−1, 1).

        Returns
        -------
        MultivariateSkewT
            With the same location, scales and df.
        """
        loading = np.full(self.dim, check_range(loading, "loading", -1, 1))
        complement = np.sqrt(1 - loading**2)
        common = self.scale * loading
        shape = np.outer(complement, complement) * self.shape + np.outer(common, common)
        return self.from_skew(self.loc, shape, complement * self.skew, self.df)
