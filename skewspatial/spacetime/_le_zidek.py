"""The hierarchical interpolator of Le and Zidek."""

import copy
from typing import Any

import numpy as np
from scipy.stats import invwishart

from .._estimator.report import kernel_estimates
from .._inputs.checks import check_number
from .._inputs.columns import Rows
from .._numerics import linalg
from .._numerics.gaps import fill_gaps
from .._numerics.points import distinct
from .._process.families import CovarianceFamily
from .._typing import Array
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ._base import LikelihoodNetwork, residual_variance
from ._spatial import Spatial
from ._wishart import WishartProblem


class LeZidekKriging(LikelihoodNetwork):
    """A free covariance between stations, shrunk towards a kernel by an inverse-Wishart prior.

    This is the model of Le and Zidek, *Interpolation with Uncertain Spatial Covariances*, with a
    common trend and a level for each place. Hyperparameters come from empirical Bayes, and
    predictions are Student-t. Times are independent, so a forecast is the station's climate.

    Parameters
    ----------
    kernel, time, coords, metric, warp, verbose
        As in :class:`StateSpaceKriging`.
    variance, nugget : float or None, default=None
        The prior mean of the covariance is ``variance · kernel + nugget · I``.
    confidence : float or None, default=None
        How many times' worth of data that mean counts for. The paper's m is this plus the number
        of places plus one.
    strength : float or None, default=None
        The paper's F: the places' levels have the covariance over this.
    max_iter : int, default=300
        The most rounds of the fit.
    tol : float, default=1e-5
        It stops when a round gains less log-likelihood than this per value.

    Attributes
    ----------
    kernel_, intercept_, coef_, variance_, nugget_, confidence_, strength_, warp_, times_
        The estimates, on the warped scale.
    covariance_ : ndarray of shape (n_stations, n_stations)
        The posterior mean, with the stations in the order in which they first have a value.
    log_likelihood_ : float
        The marginal likelihood; with gaps, a variational lower bound on it.
    n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.
    """

    _theta: Array

    def __init__(
        self,
        kernel: Any = None,
        *,
        time: Any = None,
        coords: Any = None,
        metric: str = "euclidean",
        variance: float | None = None,
        nugget: float | None = None,
        confidence: float | None = None,
        strength: float | None = None,
        warp: str | None = None,
        max_iter: int = 300,
        tol: float = 1e-5,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.time = time
        self.coords = coords
        self.metric = metric
        self.variance = variance
        self.nugget = nugget
        self.confidence = confidence
        self.strength = strength
        self.warp = warp
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _fit(self, covariance: CovarianceFamily, design: Array, z: Array, again: bool) -> list[str]:
        panel, plain = self._panel, design @ z / len(z)
        rest, present = z - plain @ design, ~panel.missing.all(axis=1)
        unit, exact = residual_variance(rest, z)
        spatial = Spatial(covariance, panel.points, unit)
        confidence, strength = (
            None if v is None else check_number(v, k, 0)
            for k, v in [("confidence", self.confidence), ("strength", self.strength)]
        )
        vectors = panel.spread(np.vstack([design, rest]))
        problem = WishartProblem(
            spatial, panel.missing[present], vectors[present], (confidence, strength)
        )
        self._require_values(len(design) + problem.bounds.shape[1])
        start = spatial.start(np.where(panel.missing, np.nan, vectors[:, -1]))
        start = np.append(start, [3.0] * (confidence is None) + [1.0] * (strength is None))
        theta, weights, data, history = problem.fit(
            self._theta if again else start,
            1 if exact else self.max_iter,
            self.tol * len(z),
            self.verbose,
        )
        self.n_iter_ = len(history)
        self.converged_ = exact or len(history) < self.max_iter
        self.log_likelihood_ = history[-1]
        self._spatial = spatial
        self._theta = theta
        self._model = problem.hierarchy(theta)
        self._weights = plain + weights
        (self._level, self._scale), self._count = self._model.posterior(data), data.count
        self._residuals = np.append(-weights, 1) @ vectors - self._level
        intercept, self.coef_ = self._columns.design.coefficients(self._weights)
        self.intercept_ = float(intercept)
        self.confidence_ = self._model.confidence
        self.strength_ = self._model.strength
        self.kernel_, self.variance_, self.nugget_ = covariance.describe(
            theta, spatial.total(theta)
        )
        self.covariance_ = self._scale[np.ix_(*[panel.appearance] * 2)] / (
            self.confidence_ + data.count
        )
        return [] if exact else covariance.kernels.on_bounds(theta[: covariance.kernels.size])

    def _residual_gram(self, design: Array, vectors: Array) -> Array:
        present, precision = ~self._panel.missing.all(axis=1), np.linalg.inv(self._scale)
        filled, p = self._panel.spread(np.vstack([design, vectors]))[present], len(design)
        seen = ~self._panel.missing[present, None]
        filled -= filled.sum(axis=0) / (seen.sum(axis=0) + self.strength_)
        fill_gaps(precision, ~seen[:, 0], filled)
        gram = np.tensordot(filled @ precision, filled, ([0, 2], [0, 2]))
        return gram[p:, p:] - gram[p:, :p] @ np.linalg.solve(gram[:p, :p], gram[:p, p:])

    def _regression(self, points: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Return each row's weights on the series, the prior variance left, and its series or −1.

        A row at a station with no value then is that series; any other is a new one.
        """
        panel, prior = self._panel, self._model.prior
        cross, station = self._spatial.signal(self._theta, points), panel.find(points)
        weights = linalg.solve(linalg.cholesky(prior), cross)
        left = prior[0, 0] - np.einsum("ij,ij->i", weights, cross)
        own = np.where(
            (station >= 0) & self._missing(steps)[np.arange(len(steps)), station], station, -1
        )
        weights[own >= 0], left[own >= 0] = np.eye(len(prior))[own[own >= 0]], 0.0
        return weights, left, own

    def _missing(self, steps: Array) -> Array:
        missing = self._panel.missing
        return (
            missing[np.clip(steps, 0, len(missing) - 1)]
            | ((steps < 0) | (steps >= len(missing)))[:, None]
        )

    def _at_time(self, step: int, scale: Array) -> tuple[Array, Array, float, int]:
        """Condition the series' residuals on those seen: mean, scale, radius and count seen."""
        seen = ~self._missing(np.array([step]))[0]
        factor = linalg.cholesky(scale[np.ix_(seen, seen)])
        gain = linalg.whiten(factor, scale[:, seen])
        score = linalg.whiten(factor, self._residuals[step % len(self._residuals), seen])
        return gain @ score, scale - gain @ gain.T, float(score @ score), int(seen.sum())

    def _moments(self, table: Rows, steps: Array, noise: bool) -> tuple[Array, Array]:
        weights, left, _ = self._regression(table.points, steps)
        mean, variance, model = self._weights @ table.design, np.empty(len(steps)), self._model
        precision = linalg.inverse(linalg.cholesky(model.prior))
        for step in np.unique(steps):
            rows, (centre, scale, radius, n_seen) = steps == step, self._at_time(step, self._scale)
            spread = (
                scale
                * (1 + 1 / (self.strength_ + self._count) + radius)
                / (model.confidence + self._count + n_seen)
            )
            values = centre + self._level
            # A new place's regression on the stations is uncertain too, the more so on odd days.
            size = values @ precision @ values + np.vdot(precision, spread)
            growth = (model.confidence * (1 + 1 / self.strength_) + size) / (
                model.confidence + len(precision)
            )
            mean[rows] += weights[rows] @ values
            variance[rows] = (
                np.einsum("ij,ij->i", weights[rows] @ spread, weights[rows]) + left[rows] * growth
            )
        return mean, variance if noise else np.maximum(variance - self.nugget_, 0)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        steps, df, model = self._panel.steps(rows), self._df, copy.copy(self)

        def batch(part: slice) -> Mixture:
            mean, variance = model._moments(rows[part], steps[part], noise)
            return Mixture(mean, np.sqrt(variance * (df - 2) / df), df, [model.warp_])

        return PredictiveDistribution(len(rows), batch, max(64, 2**19 // len(self._scale)))

    @property
    def _df(self) -> float:
        """The lesser of the degrees of freedom at a station and at a new place."""
        return self.confidence_ + 2 + min(self._count, len(self._scale))

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        if not noise:
            raise ValueError(
                "The free covariance does not separate signal from noise. Sample with noise=True."
            )
        model, steps, size = self._model, self._panel.steps(rows), len(self._scale)
        weights, _, own = self._regression(
            rows.points, steps if conditional else np.full(len(steps), -1)
        )
        times, when = np.unique(steps, return_inverse=True)
        places, where = distinct(rows.points[own < 0])
        root = linalg.cholesky(model.confidence * model.prior)
        cross = linalg.whiten(root, model.confidence * self._spatial.signal(self._theta, places))
        left = self._spatial.signal(self._theta, places, places) + self._spatial.nugget(
            self._theta
        ) * np.eye(len(places))
        left = model.confidence * left - cross @ cross.T
        scale, n_seen = (self._scale, self._count) if conditional else (root @ root.T, 0)
        result = np.empty((count, len(steps)))
        for draw in result:
            sigma = np.atleast_2d(invwishart.rvs(model.df + n_seen, scale, random_state=rng))
            factor = linalg.cholesky(sigma)
            shift = factor @ rng.standard_normal(size) / np.sqrt(model.strength + n_seen)
            values = rng.standard_normal((len(times), size)) @ factor.T
            for k, step in enumerate(times if conditional else ()):
                seen = ~self._missing(np.array([step]))[0]
                gap = (self._residuals[step % len(self._residuals)] - shift - values[k])[seen]
                values[k] += sigma[:, seen] @ np.linalg.solve(sigma[np.ix_(seen, seen)], gap)
            values += shift + self._level * conditional
            draw[:] = np.einsum("ij,ij->i", weights, values[when])
            if len(places):
                spread = np.atleast_2d(
                    invwishart.rvs(model.df + len(places), left, random_state=rng)
                )
                slopes = linalg.whiten(root, values) @ rng.standard_normal((size, len(places)))
                fresh = (
                    slopes
                    + rng.standard_normal(slopes.shape)
                    + rng.standard_normal(len(places)) / np.sqrt(model.strength)
                )
                draw[own < 0] += (fresh @ linalg.cholesky(spread).T)[when[own < 0], where]
        return self.warp_.inverse(result + self._weights @ rows.design)

    def _estimates(self) -> dict[str, float]:
        own = {
            name: getattr(self, f"{name}_")
            for name in ("variance", "nugget", "confidence", "strength")
        }
        own |= kernel_estimates(self.kernel_, "kernel") | self._warp_estimates()
        return self._columns.named(self.intercept_, self.coef_) | own
