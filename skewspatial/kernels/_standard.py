"""The built-in correlation functions."""

from typing import Any, ClassVar

import numpy as np

from .._inputs.checks import check_number
from .._numerics.bessel import matern_exponent
from .._numerics.exponential import DampedQuadratic, decay
from .._typing import Array
from ._base import Kernel

_CLOSED_FORMS = {  # by the smoothness
    0.5: DampedQuadratic(rate=1.0, linear=0.0, quadratic=0.0),
    1.5: DampedQuadratic(rate=3**0.5, linear=1.0, quadratic=0.0),
    2.5: DampedQuadratic(rate=5**0.5, linear=1.0, quadratic=1 / 3),
}
_LARGEST_SMOOTHNESS = 50


class Exponential(Kernel):
    """The correlation ``exp(-h / length_scale)``; parameters as in :class:`Kernel`."""

    def correlation(self, distance: Array) -> Array:
        return decay(distance)

    def correlation_and_slope(self, distance: Array) -> tuple[Array, Array]:
        value = self.correlation(distance)
        return value, distance * value


class SquaredExponential(Kernel):
    """The correlation ``exp(-(h / length_scale)² / 2)``; parameters as in :class:`Kernel`."""

    def correlation(self, distance: Array) -> Array:
        return decay(0.5 * distance**2)

    def correlation_and_slope(self, distance: Array) -> tuple[Array, Array]:
        value = self.correlation(distance)
        return value, distance**2 * value


class Spherical(Kernel):
    """The correlation ``1 - 3r/2 + r³/2`` for ``r = h / length_scale`` below 1, and 0 beyond.

    It is valid for up to three coordinates. Parameters as in :class:`Kernel`.
    """

    def correlation(self, distance: Array) -> Array:
        r = np.minimum(distance, 1.0)
        return 1 - r * (1.5 - 0.5 * r * r)

    def correlation_and_slope(self, distance: Array) -> tuple[Array, Array]:
        r = np.minimum(distance, 1.0)
        return self.correlation(r), 1.5 * r * (1 - r * r)

    def check_parameters(self, n_axes: int) -> None:
        super().check_parameters(n_axes)
        if n_axes > 3:
            raise ValueError(
                f"Spherical is not a valid correlation for {n_axes} coordinates. Use Matern, "
                "or name at most three coordinates."
            )


class Matern(Kernel):
    """The correlation ``2^(1-ν) x^ν K_ν(x) / Γ(ν)`` at ``x = √(2ν) h / length_scale``.

    This is scikit-learn's form, from Rasmussen and Williams, *Gaussian Processes for Machine
    Learning*.

    Parameters
    ----------
    length_scale : float, None, or a sequence of these, default=None
        See :class:`Kernel`.
    nu : float or None, default=1.5
        The smoothness ν, below 50; estimated between 0.1 and 10. The values 0.5, 1.5 and 2.5
        need no Bessel function and are faster.
    angle : float or None, default=0.0
        See :class:`Kernel`.

    Examples
    --------
    >>> Matern(length_scale=2.0, nu=0.5)([[0, 0]], [[0, 2]]).round(4)
    array([[0.3679]])
    """

    shape_bounds: ClassVar[dict[str, tuple[float, float]]] = {"nu": (0.1, 10.0)}

    def __init__(self, length_scale: Any = None, nu: Any = 1.5, *, angle: float | None = 0.0):
        super().__init__(length_scale, angle=angle)
        self.nu = nu

    def correlation(self, distance: Array) -> Array:
        if closed_form := _CLOSED_FORMS.get(float(self.nu)):
            return closed_form.value(distance)
        exponent, _ = matern_exponent(np.sqrt(2 * self.nu) * distance, self.nu)
        return decay(exponent)

    def correlation_and_slope(self, distance: Array) -> tuple[Array, Array]:
        if closed_form := _CLOSED_FORMS.get(float(self.nu)):
            return closed_form.value_and_slope(distance)
        exponent, slope = matern_exponent(np.sqrt(2 * self.nu) * distance, self.nu)
        value = decay(exponent)
        return value, slope * value

    def check_parameters(self, n_axes: int) -> None:
        if self.nu is not None:
            check_number(self.nu, "nu (its limit is SquaredExponential)", 0, _LARGEST_SMOOTHNESS)
        super().check_parameters(n_axes)


def kernel_or_default(kernel: Any) -> Any:
    """Read an estimator's `kernel`, for which None is the exponential."""
    return Exponential() if kernel is None else kernel
