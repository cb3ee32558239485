"""The likelihood of a Gaussian panel as a function of one vector, with its exact gradient."""

import numpy as np

from ..._numerics import linalg
from ..._numerics.scoring import MatrixScore
from ..._process.sites import SiteCovarianceFamily
from ..._typing import Array
from .._data import PanelData
from .._site_effects import SiteEffects, correlation_of_means, station_means
from .process import PanelProcessFamily
from .regression import PanelRegression, PanelSolution

_LEAST_STARTING_EFFECTS = 1e-2  # their variance, over the unit


class PanelLikelihood:
    """The vector is the `family`'s, then that of any site `effects`."""

    def __init__(
        self, family: PanelProcessFamily, data: PanelData, effects: SiteCovarianceFamily | None
    ) -> None:
        self.family = family
        self.effects = effects
        self.regression = PanelRegression(data, family.n_initial, effects is not None)
        self.bounds = family.bounds
        if effects:
            self.bounds = np.hstack([self.bounds, effects.bounds])
        self._vectors = self.regression.vectors()
        self._latest: tuple[Array, PanelSolution] | None = None

    @property
    def n_parameters(self) -> int:
        """The number of parameters, with those that are profiled out."""
        return self.regression.n_fixed + self.bounds.shape[1]

    def pilot(self) -> PanelLikelihood | None:
        """Return the likelihood under any pilot of the family."""
        family = self.family.pilot()
        if family is None:
            return None
        return PanelLikelihood(family, self.regression.data, self.effects)

    def pack(self, process_theta: Array, effects_theta: Array) -> Array:
        """Return the vector."""
        return np.clip(np.append(process_theta, effects_theta), *self.bounds)

    def start(self) -> Array:
        """Return a start from the moments of the residuals."""
        data = self.regression.data
        residuals = data.residual_grid()
        if not self.effects:
            return self.pack(self.family.start(residuals), np.empty(0))
        means = station_means(data)
        correlation = correlation_of_means(self.effects.covariances, data.panel.stations, means)
        log_total = np.log(max(means.var() / self.effects.unit, _LEAST_STARTING_EFFECTS))
        process_theta = self.family.start(residuals - means[data.panel.station])
        return self.pack(process_theta, np.append(correlation, log_total))

    def site_effects(self, theta: Array) -> SiteEffects | None:
        """Return the law of any site effects."""
        return SiteEffects(self.effects.at(theta[self.family.size :])) if self.effects else None

    def solve(self, theta: Array) -> PanelSolution:
        """Estimate the regressors' weights at `theta`; the latest solution is kept."""
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            self._latest = None  # frees the old engine first
            engine = self.family.at(theta).engine(self._vectors)
            self._latest = theta.copy(), self.regression.solve(engine, self.site_effects(theta))
        return self._latest[1]

    def value(self, theta: Array) -> float:
        """Return the log-likelihood, or minus infinity where the model is not defined."""
        try:
            return self.solve(theta).log_likelihood
        except np.linalg.LinAlgError:
            return -np.inf

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient and an information."""
        solution = self.solve(theta)
        gradient = np.zeros(len(theta))
        information = np.zeros((len(theta), len(theta)))
        own = slice(self.family.size)
        gradient[own], information[own, own] = self.family.scoring(
            theta, solution.engine, solution.combinations
        )
        if self.effects:
            own = slice(self.family.size, None)
            precision = linalg.inverse(linalg.cholesky(self.effects.at(theta[own]).matrix()))
            products = self.regression.effect_products(solution)
            score = MatrixScore.of_covariance(precision, products, count=1)
            derivatives = self.effects.differentiate_matrix(theta[own])
            gradient[own], information[own, own] = score.chain(derivatives)
        return solution.log_likelihood, gradient, (information + information.T) / 2
