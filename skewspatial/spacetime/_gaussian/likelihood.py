"""The likelihood of a Gaussian panel as a function of one vector, with its exact gradient."""

import numpy as np

from ..._numerics.scoring import box
from ..._typing import Array
from .._data import PanelData
from .process import PanelProcessFamily
from .regression import PanelRegression, PanelSolution

# Of the site effects' log-variance over the unit.
_SITE_BOUNDS = (-16.0, 5.0)
_SITE_START = -2.5


class PanelLikelihood:
    """The vector is the `family`'s, then the log of any site effects' variance over the unit."""

    def __init__(self, family: PanelProcessFamily, data: PanelData, has_site_effects: bool) -> None:
        self.family = family
        self.has_site_effects = has_site_effects
        self.regression = PanelRegression(data, family.n_initial, has_site_effects)
        self.bounds = family.bounds
        if has_site_effects:
            self.bounds = np.hstack([self.bounds, box(*_SITE_BOUNDS)])
        self._vectors: Array | None = None  # made late, since too large a model is refused first
        self._latest: tuple[Array, PanelSolution] | None = None

    @property
    def n_parameters(self) -> int:
        """The number of parameters, with those that are profiled out."""
        return self.regression.n_fixed + self.bounds.shape[1]

    def pack(self, process_theta: Array, site_variance: float) -> Array:
        """Return the vector."""
        theta = process_theta
        if self.has_site_effects:
            theta = np.append(theta, np.log(site_variance / self.family.spatial.unit))
        return np.clip(theta, *self.bounds)

    def start(self) -> Array:
        """Return a start from the moments of the residuals."""
        process_theta = self.family.start(self.regression.data.residual_grid())
        return self.pack(process_theta, self.family.spatial.unit * np.exp(_SITE_START))

    def site_variance(self, theta: Array) -> float:
        """Return the variance of the site effects."""
        if not self.has_site_effects:
            return 0.0
        return self.family.spatial.unit * float(np.exp(theta[self.family.size]))

    def solve(self, theta: Array) -> PanelSolution:
        """Estimate the regressors' weights at `theta`; the latest solution is kept."""
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            self._latest = None  # frees the old engine first
            if self._vectors is None:
                self._vectors = self.regression.vectors()
            engine = self.regression.engine(self.family.at(theta), self._vectors)
            self._latest = theta.copy(), self.regression.solve(engine, self.site_variance(theta))
        return self._latest[1]

    def value(self, theta: Array) -> float:
        """Return the log-likelihood, or minus infinity where the model is not defined."""
        try:
            return self.solve(theta).log_likelihood
        except np.linalg.LinAlgError:
            return -np.inf

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient and the complete-data information."""
        solution = self.solve(theta)
        gradient = np.zeros(len(theta))
        information = np.zeros((len(theta), len(theta)))
        for term in self.family.chain_terms(theta, solution.engine, solution.combinations):
            term_gradient, term_information = term.score.chain(term.derivatives)
            gradient[term.parameters] += term_gradient
            information[term.parameters, term.parameters] += term_information
        if self.has_site_effects:
            position = self.family.size
            ratio = self.regression.effect_mean_square(solution) / self.site_variance(theta)
            gradient[position] = self.regression.n_effects * (ratio - 1) / 2
            information[position, position] = self.regression.n_effects / 2
        return solution.log_likelihood, gradient, (information + information.T) / 2
