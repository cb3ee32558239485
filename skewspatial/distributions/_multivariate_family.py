"""The multivariate families in SciPy's manner: call one to freeze it, or use its methods."""

from typing import Any

import numpy as np

from .._typing import Array, RandomLike
from ._multivariate import MultivariateSkewT


class _MultivariateSkewTFamily:
    """The multivariate skew-t. Call it to freeze one, or pass the parameters to each method.

    Parameters
    ----------
    loc, shape, slant, df
        As in :class:`MultivariateSkewT`.

    Returns
    -------
    MultivariateSkewT
        The frozen distribution.
    """

    def __call__(
        self, loc: Any = 0.0, shape: Any = 1.0, slant: Any = 0.0, df: float = np.inf
    ) -> MultivariateSkewT:
        return MultivariateSkewT(loc, shape, slant, df)

    def logpdf(self, x: Any, *args: Any, **parameters: Any) -> Array:
        """Return the log-density.

        Parameters
        ----------
        x : array-like of shape (..., d)
            The points.
        *args, **parameters
            The distribution's parameters.

        Returns
        -------
        ndarray of shape (...)
            One value for each point.
        """
        return self(*args, **parameters).logpdf(x)

    def pdf(self, x: Any, *args: Any, **parameters: Any) -> Array:
        """Return the density.

        Parameters
        ----------
        x : array-like of shape (..., d)
            The points.
        *args, **parameters
            The distribution's parameters.

        Returns
        -------
        ndarray of shape (...)
            One value for each point.
        """
        return self(*args, **parameters).pdf(x)

    def rvs(
        self, *args: Any, size: Any = None, random_state: RandomLike = None, **parameters: Any
    ) -> Array:
        """Draw independent points.

        Parameters
        ----------
        *args, **parameters
            The distribution's parameters.
        size : int, tuple of int or None, default=None
            How many. None draws a single point.
        random_state : int, RandomState, Generator or None, default=None
            The seed.

        Returns
        -------
        ndarray of shape ``size + (d,)``
            The draws.
        """
        return self(*args, **parameters).rvs(size, random_state)


class _MultivariateSkewNormalFamily(_MultivariateSkewTFamily):
    """The multivariate skew-normal. Call it to freeze one, or pass the parameters to each method.

    Parameters
    ----------
    loc, shape, slant
        As in :class:`MultivariateSkewT`.

    Returns
    -------
    MultivariateSkewT
        The frozen distribution, with ``df=inf``.
    """

    def __call__(  # type: ignore[override]
        self, loc: Any = 0.0, shape: Any = 1.0, slant: Any = 0.0
    ) -> MultivariateSkewT:
        return MultivariateSkewT(loc, shape, slant)


multivariate_skew_t = _MultivariateSkewTFamily()
multivariate_skew_normal = _MultivariateSkewNormalFamily()
