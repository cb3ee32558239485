"""The skew-Gaussian model with every parameter set, which any sample can condition."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._process.covariance import Covariance
from ..._process.observations import Observations
from ..._process.posterior import Posterior, Trend
from ..._process.solvers.base import Solver
from ..._typing import Array
from .chains import LatentLaw
from .posterior import SkewPosterior


@dataclass(frozen=True)
class SkewModel:
    """``trend + scale |X|^power + W``; `latent` and `gaussian` are the correlations of X and W.

    `total` is W's variance.
    """

    latent: Covariance
    gaussian: Covariance
    total: float
    trend_weights: Array
    scale: float
    power: float

    @classmethod
    def of(cls, posterior: SkewPosterior) -> Self:
        """Return the model behind a posterior that has a skew."""
        assert posterior.latent is not None
        return cls(
            latent=posterior.latent.covariance,
            gaussian=posterior.gaussian.covariance,
            total=posterior.gaussian.total,
            trend_weights=posterior.gaussian.trend.weights,
            scale=posterior.scale,
            power=posterior.power,
        )

    def latent_law(self, solver: Solver, sample: Observations) -> LatentLaw:
        """Return the law of X given `sample`, whose points are the solver's."""
        return LatentLaw(
            latent=solver.factor(self.latent),
            gaussian=solver.factor(self.gaussian),
            total=self.total,
            values=sample.values - self.trend_weights @ sample.design,
            scale=self.scale,
            power=self.power,
        )

    def latent_posterior(self, solver: Solver, x: Array) -> Posterior:
        """Return X given each row of `x`, its values at the solver's points."""
        no_design = np.empty((0, len(solver.points)))
        return Posterior(solver, self.latent, 1.0, no_design, x, Trend.zero()).prepared()

    def posterior(
        self, solver: Solver, sample: Observations, x: Array, trend_root: Array | None = None
    ) -> SkewPosterior:
        """Condition on `sample` and on draws `x`. Without a root, the trend is taken as known."""
        weights = self.trend_weights
        gaussian = Posterior(
            solver,
            covariance=self.gaussian,
            total=self.total,
            design=sample.design,
            values=sample.values - self.scale * np.abs(x) ** self.power,
            trend=Trend.known(weights) if trend_root is None else Trend(weights, trend_root),
        )
        latent = self.latent_posterior(solver, x)
        return SkewPosterior(gaussian.prepared(), latent, self.scale, self.power)
