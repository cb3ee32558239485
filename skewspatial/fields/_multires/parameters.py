"""A region's parameters in three forms: the user's, the optimiser's, and a regression's."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array

DF_BOUNDS = (2.1, 1000.0)  # an estimate keeps the variance finite
ATANH_BOUND = 7.0  # of the skew and the loading; it leaves every site some noise


@dataclass
class SiteParameters:
    """One value per site, in the user's units."""

    loc: Array
    scale: Array
    skew: Array
    loading: Array


@dataclass
class FixedParameters:
    """What the user has fixed in a region, in their units; None is to be estimated."""

    loc: Array | None
    scale: Array | None
    skew: Array | None
    loading: Array | None
    df: float | None
    has_one_loading: bool


class LatentRegression(NamedTuple):
    """``s y`` regressed on (s, X, U): a row of coefficients for each, and the noise's size."""

    coefficients: Array
    log_noise_std: Array


def least_log_noise_std(coefficients: Array) -> Array:
    """Return the noise at which a site's skew or loading reaches its bound."""
    _, x_weights, u_weights = coefficients
    share = np.sinh(ATANH_BOUND) ** -2
    variance = np.maximum(share * u_weights**2, share * x_weights**2 - u_weights**2)
    return np.log(variance + np.finfo(float).tiny) / 2


class WorkingSites(NamedTuple):
    """The sites' parameters on unbounded scales, for data that are centred and scaled."""

    loc: Array
    log_scale: Array
    atanh_skew: Array
    atanh_loading: Array

    @classmethod
    def from_regression(cls, regression: LatentRegression) -> Self:
        """Undo `regression`."""
        loc, x_weights, u_weights = regression.coefficients
        noise_std = np.exp(regression.log_noise_std)
        fine_scale = np.hypot(u_weights, noise_std)
        return cls(
            loc=loc,
            log_scale=np.log(np.hypot(x_weights, fine_scale)),
            atanh_skew=np.arcsinh(u_weights / noise_std),
            atanh_loading=np.arcsinh(x_weights / fine_scale),
        )

    def regression(self) -> LatentRegression:
        """Return the same model as a regression."""
        scale = np.exp(self.log_scale)
        fine_share = 1 / np.cosh(self.atanh_loading)  # √(1 − ζ²), without cancellation
        x_weights = scale * np.tanh(self.atanh_loading)
        u_weights = scale * fine_share * np.tanh(self.atanh_skew)
        return LatentRegression(
            coefficients=np.array([self.loc, x_weights, u_weights]),
            log_noise_std=self.log_scale + np.log(fine_share / np.cosh(self.atanh_skew)),
        )

    def regression_derivatives(self) -> LatentRegression:
        """Differentiate `regression` in each of the four fields, along a new first axis."""
        _, x_weights, u_weights = self.regression().coefficients
        scale = np.exp(self.log_scale)
        skew = np.tanh(self.atanh_skew)
        loading = np.tanh(self.atanh_loading)
        zero = np.zeros_like(scale)
        one = np.ones_like(scale)
        by_loc = [one, zero, zero]
        by_scale = [zero, x_weights, u_weights]
        by_skew = [zero, zero, scale * np.sqrt(1 - loading**2) * (1 - skew**2)]
        by_loading = [zero, scale * (1 - loading**2), -loading * u_weights]
        return LatentRegression(
            coefficients=np.array([by_loc, by_scale, by_skew, by_loading]),
            log_noise_std=np.array([zero, one, -skew, -loading]),
        )


@dataclass
class RegionParameters:
    """All that EM moves in a region. `correlation` is the vector of Ψ."""

    sites: WorkingSites
    correlation: Array
    log_df: float
