"""The multivariate skew-normal and skew-t distributions."""

from typing import Any, Self

import numpy as np
from scipy.stats import skewnorm

from .._inputs.checks import check_range
from .._numerics import linalg
from .._numerics.variates import HALF_NORMAL_MEAN
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ._skew_t import skew_for_skewness, skew_t, skew_to_slant
from ._student import NORMAL_DF, log_cdf, log_density, mixing_draws, mixing_moment


def _factor(shape: Array) -> Array:
    if shape.ndim == 2 and shape.shape[0] == shape.shape[1]:
        scale = np.sqrt(np.abs(shape.diagonal()))
        if np.all(np.abs(shape - shape.T) <= 1e-8 * np.outer(scale, scale)):
            try:
                return linalg.cholesky(shape)
            except np.linalg.LinAlgError:
                pass
    raise ValueError("shape must be a symmetric, positive-definite matrix.")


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
    scale, skew : arrays of shape (d,)
        The scale ω and the δ of each margin.

    Examples
    --------
    >>> from skewspatial.distributions import multivariate_skew_t
    >>> law = multivariate_skew_t(shape=[[1, 0.5], [0.5, 1]], slant=[3, 0], df=5)
    >>> law.mean().round(2)
    array([0.9 , 0.45])
    >>> law.rvs(4, random_state=0).shape
    (4, 2)
    """

    def __init__(self, loc: Any = 0.0, shape: Any = 1.0, slant: Any = 0.0, df: float = np.inf):
        loc, shape = check_range(loc, "loc"), check_range(shape, "shape")
        slant = check_range(slant, "slant")
        self.dim = max(loc.size, slant.size, len(np.atleast_1d(shape)))
        if any(value.shape not in [(), (self.dim,) * value.ndim] for value in (loc, shape, slant)):
            raise ValueError(
                f"loc {loc.shape}, shape {shape.shape} and slant {slant.shape} differ in dimension."
            )
        if not df > 0:
            raise ValueError(f"df must be positive; got {df!r}.")
        self.loc, self.slant = np.full(self.dim, loc), np.full(self.dim, slant)
        self.shape = shape.copy() if shape.ndim > 1 else shape * np.eye(self.dim)
        self.df = float(df)
        self._factor = _factor(self.shape)
        self.scale = np.sqrt(self.shape.diagonal())
        self._tilt = self.slant / self.scale
        pull = self.shape @ self._tilt
        self.skew = pull / np.sqrt(1 + self._tilt @ pull) / self.scale

    @classmethod
    def from_skew(cls, loc: Any, shape: Any, skew: Any, df: float = np.inf) -> Self:
        """Build the distribution whose margins have the δ in `skew`."""
        shape = np.asarray(shape, dtype=np.float64)
        factor = _factor(shape)
        scale = np.sqrt(shape.diagonal())
        pull = linalg.solve(factor, scale * skew)
        room = 1 - pull @ (scale * skew)
        if not room > 0:
            raise ValueError("The skew is too large for this shape matrix. Move it towards zero.")
        return cls(loc, shape, scale * pull / np.sqrt(room), df)

    @classmethod
    def from_centred(cls, mean: Any, cov: Any, skewness: Any, df: float = np.inf) -> Self:
        """Build the distribution with this mean, covariance and skewness of each margin."""
        if not df > 3:
            raise ValueError(f"Skewness needs df > 3; got {df}.")
        cov = np.asarray(cov, dtype=np.float64)
        skew = skew_for_skewness(np.full(len(cov), skewness, dtype=np.float64), df)
        if np.isnan(skew).any():
            raise ValueError(f"No skew-t with df={df} has skewness {skewness}. Lower df.")
        shift, second = HALF_NORMAL_MEAN * mixing_moment(df, 1) * skew, mixing_moment(df, 2)
        shift = shift * np.sqrt(cov.diagonal() / (second - shift**2))
        return cls.from_skew(mean - shift, (cov + np.outer(shift, shift)) / second, skew, df)

    def centred(self) -> tuple[Array, Array, Array]:
        """Return the mean, the covariance and the skewness of each margin."""
        return self.mean(), self.cov(), skew_t.stats(skew_to_slant(self.skew), self.df, moments="s")

    def logpdf(self, x: Any) -> Array:
        """Return the log-density at points whose last axis holds the coordinates."""
        x = np.asarray(x, dtype=np.float64)
        if self.dim == 1 and (x.ndim < 2 or x.shape[-1] != 1):
            x = x[..., None]
        if x.shape[-1:] != (self.dim,):
            raise ValueError(f"The last axis of x must have length {self.dim}; got {x.shape}.")
        x, df = x - self.loc, min(self.df, NORMAL_DF)
        radius = np.square(linalg.whiten(self._factor, x)).sum(axis=-1)
        tilt = x @ self._tilt * np.sqrt((df + self.dim) / (df + radius))
        constant = np.log(2) - linalg.log_determinant(self._factor) / 2
        return constant + log_density(radius, df, self.dim) + log_cdf(tilt, df + self.dim)

    def pdf(self, x: Any) -> Array:
        """Return the density at points whose last axis holds the coordinates."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: Any = None, random_state: RandomLike = None) -> Array:
        """Draw an array of shape ``(*size, d)``."""
        rng = stream(root_seed(random_state))
        size = () if size is None else tuple(np.atleast_1d(size))
        normal = linalg.colour(self._factor, rng.standard_normal((*size, self.dim)))
        sign = np.where(rng.standard_normal(size) < normal @ self._tilt, 1.0, -1.0)
        return self.loc + normal * (sign * mixing_draws(rng, self.df, size))[..., None]

    def mean(self) -> Array:
        """Return the mean; NaN unless ``df > 1``."""
        return skew_t.mean(skew_to_slant(self.skew), self.df, self.loc, self.scale)

    def cov(self) -> Array:
        """Return the covariance matrix; NaN unless ``df > 2``."""
        if self.df <= 2:
            return np.full_like(self.shape, np.nan)
        shift = self.mean() - self.loc
        return mixing_moment(self.df, 2) * self.shape - np.outer(shift, shift)

    def marginal(self, dimensions: Any) -> Any:
        """Return the law of some coordinates; a single index gives a univariate one."""
        loc, skew = self.loc[dimensions], self.skew[dimensions]
        if np.ndim(loc):
            return self.from_skew(loc, self.shape[dimensions][:, dimensions], skew, self.df)
        if np.isinf(self.df):
            return skewnorm(skew_to_slant(skew), loc, self.scale[dimensions])
        return skew_t(skew_to_slant(skew), self.df, loc, self.scale[dimensions])

    def with_common_factor(self, loading: Any) -> Self:
        """Mix one standard normal into every coordinate, before the division by √Z.

        Each standardised skew-normal coordinate X becomes ``loading X0 + √(1 − loading²) X``.
        The result is skew-t again: Proposition 1 of Tagle, Castruccio and Genton, *A
        Multi-Resolution Spatial Model for Large Datasets Based on the Skew-t Distribution*.
        """
        loading = np.full(self.dim, check_range(loading, "loading", -1, 1))
        kept, shared = np.sqrt(1 - loading**2), self.scale * loading
        shape = np.outer(kept, kept) * self.shape + np.outer(shared, shared)
        return self.from_skew(self.loc, shape, kept * self.skew, self.df)


class _Family:
    """Call it to freeze a :class:`MultivariateSkewT`, or pass parameters to each method."""

    def __call__(
        self, loc: Any = 0.0, shape: Any = 1.0, slant: Any = 0.0, df: float = np.inf
    ) -> MultivariateSkewT:
        return MultivariateSkewT(loc, shape, slant, df)

    def logpdf(self, x: Any, *args: Any, **parameters: Any) -> Array:
        """Return the log-density."""
        return self(*args, **parameters).logpdf(x)

    def pdf(self, x: Any, *args: Any, **parameters: Any) -> Array:
        """Return the density."""
        return self(*args, **parameters).pdf(x)

    def rvs(
        self, *args: Any, size: Any = None, random_state: RandomLike = None, **parameters: Any
    ) -> Array:
        """Draw an array of shape ``(*size, d)``."""
        return self(*args, **parameters).rvs(size, random_state)


class _NormalFamily(_Family):
    """The multivariate skew-t family at ``df=inf``."""

    def __call__(  # type: ignore[override]
        self, loc: Any = 0.0, shape: Any = 1.0, slant: Any = 0.0
    ) -> MultivariateSkewT:
        return MultivariateSkewT(loc, shape, slant)


multivariate_skew_t = _Family()
multivariate_skew_normal = _NormalFamily()
