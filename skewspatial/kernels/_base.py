"""The kernel interface, and sums of kernels."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs.checks import check_number, check_range
from .._numerics.lags import CrossLags
from .._typing import Array
from ._form import DIFFERENCE_STEP, length_scales
from ._forms import form_of


class BaseKernel(BaseEstimator):
    """What single kernels and their sums share."""

    def __call__(self, X: Any, Y: Any = None) -> Array:
        """Return the correlations between two sets of points, by Euclidean distance.

        Parameters
        ----------
        X : array-like of shape (n_first, n_axes)
            The first points.
        Y : array-like of shape (n_second, n_axes) or None, default=None
            The second points; None is `X`.

        Returns
        -------
        ndarray of shape (n_first, n_second)
            The correlations.
        """
        first = _as_points(X)
        second = first if Y is None else _as_points(Y)
        form = form_of(self, n_axes=first.shape[1])
        if form.missing_values:
            raise ValueError(
                f"{self!r} leaves {', '.join(form.missing_values)} to be estimated. Give it "
                "numbers, or call the kernel_ of a fitted estimator."
            )
        form.check(n_axes=first.shape[1])
        return form.evaluate(CrossLags(first, second))

    def __add__(self, other: Any) -> Sum:
        return Sum(self, other)


def _as_points(points: Any) -> Array:
    return np.asarray(points, dtype=np.float64).reshape(len(points), -1)


class Kernel(BaseKernel, ABC):
    """A stationary correlation function; subclass it and write :meth:`correlation`.

    Parameters
    ----------
    length_scale : float, None, or a sequence of these, default=None
        The length that divides distances. A sequence gives one length per axis.
    angle : float or None, default=0.0
        With one length per axis: degrees, anticlockwise, from the first coordinate axis (east)
        to the axis of the first length.

    Attributes
    ----------
    shape_bounds : dict
        Class attribute. For each further positive parameter of a subclass that ``None`` may
        leave to be estimated, its lower and upper bound.

    Examples
    --------
    >>> class Cauchy(Kernel):
    ...     def correlation(self, distance):
    ...         return 1 / (1 + distance**2)
    >>> Cauchy(length_scale=2.0)([[0.0], [2.0]])
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    shape_bounds: ClassVar[dict[str, tuple[float, float]]] = {}
    angle: float | None = 0.0  # for subclasses whose constructor leaves it out

    def __init__(self, length_scale: Any = None, *, angle: float | None = 0.0) -> None:
        self.length_scale = length_scale
        self.angle = angle

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A parent's closed-form slope is not that of a new correlation.
        if "correlation" in vars(cls) and "correlation_and_slope" not in vars(cls):
            cls.correlation_and_slope = Kernel.correlation_and_slope  # type: ignore[method-assign]

    @abstractmethod
    def correlation(self, distance: Array) -> Array:
        """Return the correlation at each distance.

        Parameters
        ----------
        distance : ndarray
            Distances of any shape, in units of the length scale.

        Returns
        -------
        ndarray
            A new array of the same shape, with one at distance zero.
        """

    def correlation_and_slope(self, distance: Array) -> tuple[Array, Array]:
        """Return the correlation with its derivative; override it for speed.

        Parameters
        ----------
        distance : ndarray
            Distances of any shape, in units of the length scale.

        Returns
        -------
        correlation : ndarray
            As from :meth:`correlation`.
        slope : ndarray
            Its derivative in the logarithm of the length scale, by default from differences.
        """
        nearer = self.correlation(distance * np.exp(-DIFFERENCE_STEP))
        farther = self.correlation(distance * np.exp(DIFFERENCE_STEP))
        return self.correlation(distance), (nearer - farther) / (2 * DIFFERENCE_STEP)

    def check_parameters(self, n_axes: int) -> None:
        """Check the parameters before a fit; extend it to check a subclass's own.

        Parameters
        ----------
        n_axes : int
            The number of coordinates.

        Raises
        ------
        ValueError
            If they do not give a valid correlation for that many coordinates.
        """
        lengths = length_scales(self)
        if len(lengths) not in (1, n_axes):
            raise ValueError(
                f"length_scale has {len(lengths)} entries for {n_axes} coordinates. "
                "Give one length, or one per coordinate."
            )
        check_range([length for length in lengths if length is not None], "length_scale", 0)
        if self.angle is not None:
            check_number(self.angle, "angle")


class Sum(BaseKernel):
    """The mixture ``weight * k1 + (1 - weight) * k2``, also written ``k1 + k2``.

    Parameters
    ----------
    k1, k2 : kernels
        The parts. An estimated length starts longer in `k1` than in `k2`.
    weight : float in (0, 1) or None, default=None
        The share of `k1`.

    Examples
    --------
    >>> from skewspatial.kernels import Exponential, Matern
    >>> (Matern() + Exponential()).set_params(k1__nu=2.5)
    Sum(k1=Matern(nu=2.5), k2=Exponential())
    """

    def __init__(self, k1: Any, k2: Any, weight: Any = None) -> None:
        self.k1 = k1
        self.k2 = k2
        self.weight = weight
