"""The best warp for a given correlation, with the trend and the variance profiled out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.optimize import maximise
from .._numerics.stopping import Stop
from .._typing import Array
from ..warps import Warp
from ..warps._family import WarpFamily

_TOL = 0.05  # in log-likelihood: a third of a standard error
_LEAST_MAX_ITER = 30  # these steps are cheap, so a small max_iter does not cut them short

# From vectors over the cells to their residuals' inner products under the inverse covariance.
ResidualGram = Callable[[Array], Array]


class WarpChoice(NamedTuple):
    """The best warp, its family, and how the search in that family ended."""

    family: WarpFamily
    warp: Warp
    stop: Stop


@dataclass
class _WarpLikelihood:
    """The likelihood of a warp's parameters times their weak prior."""

    family: WarpFamily
    y: Array
    gram: ResidualGram

    @property
    def bounds(self) -> Array:
        return self.family.bounds

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient and the Gauss-Newton curvature."""
        warped = self.family.normalise(theta, self.y, derivatives=True)
        products = self.gram(np.vstack([warped.values, warped.first]))
        sum_of_squares = products[0, 0]
        variance = sum_of_squares / len(self.y)
        prior = self.family.log_prior(theta)
        value = prior.value - len(self.y) * np.log(sum_of_squares) / 2
        gradient = prior.gradient - products[0, 1:] / variance
        information = products[1:, 1:] / variance + np.diag(prior.curvature)
        return value, gradient, information


def best_warp(
    families: list[WarpFamily], y: Array, gram: ResidualGram, max_iter: int
) -> WarpChoice:
    """Fit each family, and choose between them by Akaike's criterion."""
    if not families[0].size:
        return WarpChoice(families[0], families[0].template, Stop.CONVERGED)
    max_iter = max(max_iter, _LEAST_MAX_ITER)
    maxima = [
        maximise(_WarpLikelihood(family, y, gram), family.start, tol=_TOL, max_iter=max_iter)
        for family in families
    ]
    best = int(np.argmax([maximum.value - len(maximum.theta) for maximum in maxima]))
    family = families[best]
    return WarpChoice(family, family.at(maxima[best].theta), maxima[best].stop)
