"""The hyperparameters as one vector, and their likelihood given the residuals' scatter."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.scoring import box
from ..._process.sites import SiteCovarianceFamily
from ..._typing import Array
from .hierarchy import MatrixT, ResidualScatter, WishartHierarchy

# Of the logarithms. At the upper ends Σ is the kernel's and the levels are zero, in effect.
_CONFIDENCE_BOUNDS = (0.0, 12.0)
_STRENGTH_BOUNDS = (-6.0, 12.0)
_CONFIDENCE_START = 3.0
_STRENGTH_START = 1.0


class HierarchyFamily:
    """The vector is that of `spatial`, then the logarithms of any free confidence and strength."""

    def __init__(
        self, spatial: SiteCovarianceFamily, *, confidence: float | None, strength: float | None
    ) -> None:
        self.spatial = spatial
        self.fixed_confidence = confidence
        self.fixed_strength = strength
        self.bounds = spatial.bounds
        self.confidence_position = spatial.size
        if confidence is None:
            self.bounds = np.hstack([self.bounds, box(*_CONFIDENCE_BOUNDS)])
        self.strength_position = self.bounds.shape[1]
        if strength is None:
            self.bounds = np.hstack([self.bounds, box(*_STRENGTH_BOUNDS)])
        self.size = self.bounds.shape[1]

    def start(self, residuals: Array) -> Array:
        """Return a start, given the trend's residuals as times × series with NaN in the gaps."""
        theta = self.spatial.start(residuals)
        if self.fixed_confidence is None:
            theta = np.append(theta, _CONFIDENCE_START)
        if self.fixed_strength is None:
            theta = np.append(theta, _STRENGTH_START)
        return theta

    def at(self, theta: Array) -> WishartHierarchy:
        """Return the hyperparameters at `theta`."""
        confidence = self.fixed_confidence
        if confidence is None:
            confidence = float(np.exp(theta[self.confidence_position]))
        strength = self.fixed_strength
        if strength is None:
            strength = float(np.exp(theta[self.strength_position]))
        return WishartHierarchy(self.spatial.at(theta).matrix(), confidence, strength)


@dataclass
class HierarchyLikelihood:
    """The objective of the M-step."""

    family: HierarchyFamily
    scatter: ResidualScatter

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        return self.family.bounds

    def value(self, theta: Array) -> float:
        """Return the log-likelihood, or minus infinity where the model is not defined."""
        try:
            return MatrixT(self.family.at(theta), self.scatter).log_likelihood()
        except np.linalg.LinAlgError:
            return -np.inf

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient, and the information but for the strength's ties."""
        family = self.family
        hierarchy = family.at(theta)
        law = MatrixT(hierarchy, self.scatter)
        in_scale = np.zeros((family.size, *hierarchy.prior_mean.shape))
        in_prior_mean = family.spatial.differentiate_matrix(theta)
        in_scale[: family.spatial.size] = hierarchy.confidence * in_prior_mean
        in_df = np.zeros(family.size)
        if family.fixed_confidence is None:
            in_scale[family.confidence_position] = hierarchy.scale
            in_df[family.confidence_position] = hierarchy.confidence
        gradient, information = law.scoring(in_scale, in_df)
        if family.fixed_strength is None:
            position = family.strength_position
            gradient[position], information[position, position] = law.strength_scoring()
        return law.log_likelihood(), gradient, information
