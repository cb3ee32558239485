"""The warp interface."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._typing import Array
from ._numerical import invert, log_derivative

# How far beyond the data, in ranges of the data, a warp holds before it turns straight.
_REACH_IF_ESTIMATED = 1.0
_REACH_IF_FIXED = 100.0


class Prior(NamedTuple):
    """A weak normal prior of a warp's parameter, and the bounds of its estimate.

    Attributes
    ----------
    mean, std : float
        Of the prior. The search starts at the mean.
    low, high : float
        The bounds.
    """

    mean: float
    std: float
    low: float = -np.inf
    high: float = np.inf


class Warp(BaseEstimator, ABC):
    """An increasing map of `y`; subclass it and write :meth:`function`.

    Far outside the data a fitted warp continues as a straight line. Without that, a logarithm
    under Student-t errors, or a negative power, would leave the predictive mean infinite.

    Attributes
    ----------
    name : str
        Class attribute, shown in summaries. By default the class's name in lower case.
    priors : dict of Prior
        Class attribute. One for each parameter that ``None`` may leave to be estimated.
    domain : pair of float
        Class attribute. The open interval that :meth:`function` takes; by default all numbers.
    centre_, scale_ : float
        :meth:`function` is given ``(y − centre_) / scale_``. They are 0 and 1 for your own warp.
    limits_ : pair of float
        On that scale, where the straight lines begin.

    Examples
    --------
    >>> import numpy as np
    >>> class Logit(Warp):
    ...     domain = (0, 1)
    ...     def function(self, u):
    ...         return np.log(u / (1 - u))
    >>> Logit().inverse([0.0, np.log(3)])
    array([0.5 , 0.75])
    """

    name: ClassVar[str]
    priors: ClassVar[dict[str, Prior]] = {}
    domain: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    centre_: float = 0.0
    scale_: float = 1.0
    limits_: tuple[float, float] = (-np.inf, np.inf)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        # A parent's closed forms are not those of a new function.
        for method in ("function_and_log_slope", "inverse_function"):
            if "function" in vars(cls) and method not in vars(cls):
                setattr(cls, method, getattr(Warp, method))

    @abstractmethod
    def function(self, u: Array) -> Array:
        """Return the warped values.

        Parameters
        ----------
        u : ndarray
            Values of any shape, inside `domain`.

        Returns
        -------
        ndarray
            Of the same shape, and strictly increasing in `u`.
        """

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        """Return the function with its derivative; override it for speed.

        Parameters
        ----------
        u : ndarray
            Values of any shape, inside `domain`.

        Returns
        -------
        z : ndarray
            As from :meth:`function`.
        log_slope : ndarray
            The logarithm of its derivative, by default from differences.
        """
        return self.function(u), log_derivative(self.function, u, self.domain, self.limits_)

    def inverse_function(self, z: Array) -> Array:
        """Undo :meth:`function`, by default by finding roots; override it for speed.

        Parameters
        ----------
        z : ndarray
            Warped values of any shape.

        Returns
        -------
        ndarray
            The values that :meth:`function` maps to them.
        """
        return invert(self.function, z, self.domain, self.limits_)

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters' values by name."""
        self._require_values()
        return {name: float(getattr(self, name)) for name in self.priors}

    @property
    def free_parameters(self) -> list[str]:
        """The names of the parameters that are None."""
        return [name for name in self.priors if getattr(self, name) is None]

    def _require_values(self) -> None:
        if self.free_parameters:
            raise ValueError(
                f"{self!r} leaves {', '.join(self.free_parameters)} to be estimated. Give it "
                "numbers, or use the warp_ of a fitted estimator."
            )

    def _centre_and_scale(self, y: Array) -> tuple[float, float]:
        return 0.0, 1.0

    def _limits(self, u: Array, reach: float) -> tuple[float, float]:
        low, high = self.domain
        # An edge of the domain bounds the values already, and a straight line would cross it.
        return (
            -np.inf if np.isfinite(low) else float(u.min() - reach),
            np.inf if np.isfinite(high) else float(u.max() + reach),
        )

    def adapted_to(self, y: Any, most_reach: float = np.inf) -> Self:
        """Return a copy whose `centre_`, `scale_` and `limits_` suit some data.

        Parameters
        ----------
        y : array-like of shape (n_values,)
            Finite values, not all equal.
        most_reach : float, default=inf
            The straight lines begin at most this many ranges of `y` beyond it. Otherwise that is
            one range, or a hundred for a warp without free parameters.

        Returns
        -------
        Warp
            The copy. Its parameters are unchanged.
        """
        y = np.asarray(y, np.float64)
        warp = copy.copy(self)
        warp.centre_, warp.scale_ = self._centre_and_scale(y)
        u = (y - warp.centre_) / warp.scale_
        ranges = min(most_reach, _REACH_IF_ESTIMATED if self.free_parameters else _REACH_IF_FIXED)
        warp.limits_ = self._limits(u, reach=ranges * np.ptp(u))
        return warp

    def forward(self, y: Any) -> tuple[Array, Array]:
        """Warp some values.

        Parameters
        ----------
        y : array-like
            Values of any shape.

        Returns
        -------
        z : ndarray
            The warped values; infinite outside the domain.
        log_slope : ndarray
            The logarithm of ``dz/dy``, which is a density's Jacobian.
        """
        self._require_values()
        u = (np.asarray(y, np.float64) - self.centre_) / self.scale_
        inside = np.clip(u, *self.limits_)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z, log_slope = self.function_and_log_slope(inside)
            is_inside = u == inside
            if not is_inside.all():
                z = np.where(is_inside, z, z + (u - inside) * np.exp(log_slope))
        low, high = self.domain
        if np.isfinite(low):
            z = np.where(u < low, -np.inf, z)
            log_slope = np.where(u <= low, -np.inf, log_slope)
        if np.isfinite(high):
            z = np.where(u > high, np.inf, z)
            log_slope = np.where(u >= high, -np.inf, log_slope)
        return np.asarray(z), log_slope - np.log(self.scale_)

    def inverse(self, z: Any) -> Array:
        """Undo :meth:`forward`.

        Parameters
        ----------
        z : array-like
            Warped values of any shape.

        Returns
        -------
        ndarray
            The values on the scale of `y`.
        """
        self._require_values()
        ends = np.array(self.limits_)
        inverse_slopes = np.ones(2)
        is_finite = np.isfinite(ends)
        if is_finite.any():
            ends[is_finite], log_slopes = self.function_and_log_slope(ends[is_finite])
            inverse_slopes[is_finite] = np.exp(-log_slopes)
        z = np.asarray(z, np.float64)
        y = np.asarray(self.scale_ * self.inverse_function(np.clip(z, *ends)))
        y += self.centre_
        sides = z < ends[0], z > ends[1]
        for is_beyond, end, inverse_slope in zip(sides, ends, inverse_slopes, strict=True):
            if is_beyond.any():
                y[is_beyond] += self.scale_ * inverse_slope * (z[is_beyond] - end)
        return y[()]  # a number for a number
