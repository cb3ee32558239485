"""Generalised least squares on a panel, with any site effects as random regressors."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import LOG_2PI
from ..._process.observations import detrended
from ..._typing import Array
from .._data import PanelData
from .._latent.model import SmoothedCells
from .._site_effects import SiteEffects
from .engine import PanelEngine, PanelVectors

# Added to the precision's diagonal, for an initial state that the data hardly see.
_RELATIVE_RIDGE = 1e-12
_ABSOLUTE_RIDGE = 1e-300


@dataclass
class PanelSolution:
    """The regressors' estimated `weights` under the covariance of `engine`.

    ``root' root`` is the covariance of all the weights. `combinations` weight the engine's
    vectors: the first row leaves the residuals, and the others are a square root of the site
    effects' covariance given the other weights. The E-step adds up the products of them all.
    """

    engine: PanelEngine
    log_likelihood: float
    weights: Array
    root: Array
    combinations: Array

    def smoothed(self, data: PanelData) -> SmoothedCells:
        """Return the law of the cells of the solved `data`, without their own noise."""
        shifts, variances = self.engine.denoise(self.combinations)
        cells = data.panel.cells
        return SmoothedCells(self.log_likelihood, shifts[cells], variances[cells])

    def residual_gram(self, data: PanelData, vectors: Array) -> Array:
        """Return the inner products of what the regressors leave of `vectors` over the cells."""
        spread = data.panel.spread(detrended(data.design, vectors))
        cross, gram = self.engine.inner_products(spread)
        explained = self.root @ cross[:-1]
        return gram - explained.T @ explained


class PanelRegression:
    """The regressors are the site `effects`' indicators, the `trend`'s and the `initial` mean's.

    An engine's vectors are these and then the values. The site effects are integrated out of the
    likelihood, and the other weights are profiled out.
    """

    def __init__(self, data: PanelData, n_initial: int, has_site_effects: bool) -> None:
        self.data = data
        self.n_initial = n_initial
        self.n_effects = len(data.panel.stations) if has_site_effects else 0
        self.n_fixed = len(data.design) + n_initial
        self.size = self.n_effects + self.n_fixed
        self.effects = slice(self.n_effects)
        self.trend = slice(self.n_effects, self.size - n_initial)
        self.initial = slice(self.size - n_initial, self.size)

    def fixed_regressors(self, design: Array) -> Array:
        """Return those of some rows; the initial mean acts through the states instead."""
        return np.vstack([design, np.zeros((self.n_initial, design.shape[1]))])

    def vectors(self, padding: tuple[int, int] = (0, 0)) -> PanelVectors:
        """Return the regressors and the least-squares residuals, between empty steps."""
        data = self.data
        panel = data.panel
        indicators = (np.arange(self.n_effects)[:, None] == panel.station).astype(float)
        varying = panel.spread(np.vstack([self.fixed_regressors(data.design), data.residuals()]))
        initial_means = None
        if self.n_initial:
            # A regressor is taken from the values, so its prior mean has the opposite sign.
            initial_means = np.zeros((self.size + 1, self.n_initial))
            initial_means[self.initial] = -np.eye(self.n_initial)
        missing = panel.missing
        noise = data.noise_grid()
        if any(padding):
            noise = None if noise is None else np.pad(noise, [padding, (0, 0)])
            missing = np.pad(missing, [padding, (0, 0)], constant_values=True)
            varying = np.pad(varying, [padding, (0, 0), (0, 0)])
        return PanelVectors(indicators, varying, missing, noise, initial_means)

    def _precision(self, engine: PanelEngine, effects: SiteEffects | None) -> tuple[Array, float]:
        """Return the precision of the weights, and the log-determinant of the effects' prior."""
        gram = engine.gram[: self.size, : self.size]
        precision = gram + np.diag(_RELATIVE_RIDGE * gram.diagonal() + _ABSOLUTE_RIDGE)
        if not effects:
            return precision, 0.0
        factor = linalg.cholesky(effects.covariance.matrix())
        precision[self.effects, self.effects] += linalg.inverse(factor)
        return precision, linalg.log_determinant(factor)

    def solve(self, engine: PanelEngine, effects: SiteEffects | None) -> PanelSolution:
        """Estimate the weights, which for the trend are changes from least squares."""
        precision, prior_log_det = self._precision(engine, effects)
        cross = engine.gram[: self.size, self.size]
        factor = linalg.cholesky(precision)
        root = linalg.whiten(factor, np.eye(self.size)).T
        weights = cross @ root.T @ root
        sum_of_squares = engine.gram[self.size, self.size] - cross @ weights

        log_det = engine.log_det
        combinations = np.zeros((1 + self.n_effects, self.size + 1))
        combinations[0] = np.append(-weights, 1.0)
        if self.n_effects:
            # The effects come first, so their own factor and its inverse are leading blocks.
            log_det += linalg.log_determinant(factor[self.effects, self.effects]) + prior_log_det
            combinations[1:, self.effects] = root[self.effects, self.effects]
        log_likelihood = -(len(self.data) * LOG_2PI + log_det + sum_of_squares) / 2
        return PanelSolution(engine, float(log_likelihood), weights, root, combinations)

    def trend_weights(self, solution: PanelSolution) -> Array:
        """Return the design's weights in the mean of the values."""
        return self.data.least_squares_weights + solution.weights[self.trend]

    def effect_products(self, solution: PanelSolution) -> Array:
        """Return the expected outer product of the site effects, given the data."""
        rows = solution.combinations[:, self.effects]
        return rows.T @ rows
