"""A kernel with a variance and a nugget, any of which may be free."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit

from .._core.checks import check_number
from .._core.geometry import Lags
from .._core.typing import Array
from ._base import BaseKernel
from ._family import KernelFamily

JITTER = 1e-10  # the least nugget share, which lets very smooth kernels factorise
_PRIOR_WIDTH = 1.5  # of a kernel's parameters, which are on log-like scales


@dataclass
class Correlation:
    """``(1 − share) kernel + share I``, with the parameters that `template` leaves free."""

    kernel: BaseKernel
    share: float
    template: BaseKernel
    free_share: bool = False

    def between(self, lags: Lags) -> Array:
        """Return the correlations of distinct observations."""
        values = self.kernel._evaluate(lags)
        return values * (1 - self.share)

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return those correlations and their derivatives; the last is in the share's logit."""
        values, derivatives = self.kernel._differentiate(self.template, lags)
        values, derivatives = values * (1 - self.share), [d * (1 - self.share) for d in derivatives]
        return values, derivatives + ([-self.share * values] if self.free_share else [])


class Covariance:
    """``variance · kernel + nugget · I`` as a total variance times a :class:`Correlation`.

    The vector holds the kernel's free parameters, then the logit of the nugget's share if free.
    """

    def __init__(self, kernel: Any, points: Array, metric: str, variance: Any, nugget: Any) -> None:
        self.kernel, self.family = kernel, KernelFamily(kernel, points, metric)
        self.variance = None if variance is None else check_number(variance, "variance", 0)
        self.nugget = None if nugget is None else check_number(nugget, "nugget", 0, closed=True)
        self.free_share = nugget is None or (variance is None and nugget > 0)
        self.free_total = variance is None and not nugget
        self.bounds = np.hstack(
            [self.family.bounds, np.tile([[-20.0], [9.0]], int(self.free_share))]
        )
        self.size = self.bounds.shape[1]

    def with_free_total(self, share: float | None = None) -> Self:
        """Return a covariance with a fixed share, by default its own, and any total variance."""
        free = copy.copy(self)
        free.free_total = True
        if share is not None:
            free.variance, free.nugget = 1 - share, share
        return free

    def starts(self) -> list[Array]:
        """Return vectors that cover short and long ranges, and small and large nuggets."""
        logits = [[-4.0], [-1.5], [0.5]] if self.free_share else [[]]
        return [np.append(start, logit) for start in self.family.starts() for logit in logits]

    def _share(self, theta: Array) -> float:
        if self.free_share:
            return float(expit(theta[self.size - 1]))
        return self.nugget / (self.nugget + (self.variance or 0.0)) if self.nugget else 0.0

    def correlation(self, theta: Array) -> Correlation:
        """Return the correlation at `theta`."""
        share = max(self._share(theta), JITTER)
        return Correlation(self.family.at(theta), share, self.family.template, self.free_share)

    def total(self, theta: Array) -> tuple[float, Array]:
        """Return the total variance that the fixed values imply, and its log's gradient."""
        share, gradient = self._share(theta), np.zeros(self.size)
        if self.free_share:
            gradient[-1] = share if self.variance else share - 1
        return self.variance / (1 - share) if self.variance else (
            self.nugget or 0
        ) / share, gradient

    def describe(self, theta: Array, total: float) -> tuple[Any, float, float]:
        """Return the kernel, the variance and the nugget."""
        share = self._share(theta)
        nugget = total * share if self.nugget is None else self.nugget
        return self.family.fitted(theta), self.variance or total * (1 - share), nugget

    def log_prior(self, theta: Array) -> tuple[float, Array, Array]:
        """Return a weak prior's log-density, gradient and curvature.

        Lengths centre on a fifth of the diameter, and the nugget's share is uniform.
        """
        offset = (theta[: self.family.size] - self.family.centre) / _PRIOR_WIDTH
        value, gradient = -offset @ offset / 2, -offset / _PRIOR_WIDTH
        curvature = np.full(len(offset), _PRIOR_WIDTH**-2)
        if self.free_share:
            logit, share = theta[self.size - 1], self._share(theta)
            value += log_expit(logit) + log_expit(-logit)
            gradient = np.append(gradient, 1 - 2 * share)
            curvature = np.append(curvature, 2 * share * (1 - share))
        return float(value), gradient, curvature
