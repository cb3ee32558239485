"""Universal kriging: the process given its observations, with a known covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._inputs.columns import Rows
from .._numerics.floats import TINY
from .._runtime.parallel import blocks
from .._typing import Array
from .covariance import Covariance
from .likelihood import Likelihood
from .observations import least_squares_weights
from .simulate import draw_field, draw_kriging_errors, draw_noise
from .solvers.base import Interpolator, KrigingWeights, Located, Solver

_LEAST_PRECISION = 1e-12  # left to a row that alone decides a coefficient


class Trend(NamedTuple):
    """The design's weights, and a matrix `root` with ``total · root' root`` their covariance."""

    weights: Array
    root: Array

    @classmethod
    def zero(cls) -> Trend:
        """Return the trend of a field with mean zero."""
        return cls(np.empty(0), np.empty((0, 0)))

    @classmethod
    def known(cls, weights: Array) -> Trend:
        """Return a trend whose weights have no error."""
        return cls(weights, np.zeros((len(weights), len(weights))))


def trend_root(design_gram: Array) -> Array:
    """Return a trend's `root` from the design's inner products under the inverse covariance."""
    return np.linalg.inv(np.linalg.cholesky(design_gram))


def generalised_trend(ordinary_weights: Array, gram: Array) -> tuple[Trend, float]:
    """Return the trend by generalised least squares, and its residuals' quadratic form.

    `gram` is that of the design, and then of the values less their ordinary least-squares trend:
    a large mean would swamp it.
    """
    root = trend_root(gram[:-1, :-1])
    projection = root @ gram[-1, :-1]
    quadratic = max(gram[-1, -1] - projection @ projection, TINY)
    return Trend(ordinary_weights + projection @ root, root), float(quadratic)


class Interpolation(NamedTuple):
    """The kriging of some rows."""

    weights: KrigingWeights
    means: Array
    trend_error: Array  # per independent standard normal in the trend's error


@dataclass(frozen=True)
class Posterior:
    """A process with the covariance ``total · covariance``, given one or several rows of `values`.

    Call `prepared` before predicting. It is a step of its own because its result can be large.
    """

    solver: Solver
    covariance: Covariance
    total: float
    design: Array
    values: Array
    trend: Trend
    interpolator: Interpolator | None = None

    @cached_property
    def _vectors(self) -> Array:
        """The design, and then the residuals."""
        return np.vstack([self.design, self.values - self.trend.weights @ self.design])

    @property
    def residuals(self) -> Array:
        """The rows of values less the trend."""
        return self._vectors[len(self.design) :]

    def prepared(self) -> Self:
        """Return the posterior with the work done that its predictions share."""
        if self.interpolator is not None:
            return self
        return replace(self, interpolator=self.solver.interpolator(self.covariance))

    def interpolate(self, rows: Rows, located: Located | None = None) -> Interpolation:
        """Return the weights and the means, and how the trend's error enters."""
        assert self.interpolator is not None
        weights = self.interpolator.weights(located or self.solver.locate(rows.points))
        interpolated = weights.apply(self._vectors[:, weights.index])
        design, residuals = np.split(interpolated, [len(self.design)])
        return Interpolation(
            weights,
            means=self.trend.weights @ rows.design + residuals,
            trend_error=self.trend.root @ (rows.design - design),
        )

    def means(self, rows: Rows) -> Array:
        """Return the predictive means, one row for each row of values."""
        return self.interpolate(rows).means

    def predict(
        self, rows: Rows, noise: bool, located: Located | None = None
    ) -> tuple[Array, Array]:
        """Return the means and their common variance, with or without the noise."""
        weights, means, trend_error = self.interpolate(rows, located)
        noise_variance = self.covariance.noise(rows.points.T)
        variance = np.maximum(weights.variance() - noise_variance, 0)
        variance += np.square(trend_error).sum(axis=0)
        if noise:
            variance += noise_variance
        return means, self.total * variance

    def draw(
        self,
        rows: Rows,
        which: Array,
        rng: np.random.Generator,
        *,
        conditional: bool,
        noise: bool,
        n_jobs: int | None,
    ) -> tuple[Array, Array]:
        """Return a mean and a joint error for each of the rows of values in `which`."""
        if conditional:
            means, errors = self._draw_conditionally(rows, which, rng, n_jobs)
        else:
            means = self.trend.weights @ rows.design
            errors = draw_field(self.covariance, rows.points, len(which), rng, n_jobs)
        if noise:
            errors += draw_noise(self.covariance, rows.points, len(which), rng)
        errors *= np.sqrt(self.total)
        return means, errors

    def _draw_conditionally(
        self, rows: Rows, which: Array, rng: np.random.Generator, n_jobs: int | None
    ) -> tuple[Array, Array]:
        assert self.interpolator is not None
        errors = draw_kriging_errors(
            self.covariance,
            rows.points,
            len(which),
            rng,
            solver=self.solver,
            interpolator=self.interpolator,
            n_jobs=n_jobs,
        )
        means = np.empty_like(errors)
        trend_scores = rng.standard_normal((len(which), len(self.design)))
        for part in blocks(len(rows), self.solver.batch_size):
            interpolation = self.interpolate(rows[part])
            means[:, part] = interpolation.means[which]
            errors[:, part] += trend_scores @ interpolation.trend_error
        return means, errors

    def left_out_signal(self) -> tuple[Array, Array]:
        """Return the signal's mean and variance at each point, given the first row's others."""
        factor = self.solver.factor(self.covariance)
        design, residuals = np.split(factor.solve(self._vectors), [len(self.design)])
        precision = factor.inverse_diagonal() - np.square(self.trend.root @ design).sum(axis=0)
        precision = np.maximum(precision, _LEAST_PRECISION)
        mean = self.values[0] - residuals[0] / precision
        noise = self.covariance.noise(self.solver.points.T)
        if (row_noise := self.covariance.row_noise) is not None:
            noise = noise + row_noise.variances
        return mean, np.maximum(self.total / precision - self.total * noise, 0)


def condition(likelihood: Likelihood, theta: Array) -> tuple[Posterior, float]:
    """Estimate the trend at `theta`, by generalised least squares.

    Returns the posterior of the warped values, and their full log-likelihood with the Jacobian.
    """
    design = likelihood.observations.design
    values, log_slope = likelihood.warp(theta).forward(likelihood.observations.values)
    covariance = likelihood.covariances.at(theta)
    weights = least_squares_weights(design, values)
    vectors = np.vstack([design, values - weights @ design])
    terms = likelihood.solver.terms(covariance, vectors, derivatives=False)
    trend, quadratic = generalised_trend(weights, terms.gram)
    if likelihood.covariances.has_free_total:
        total = float(quadratic / likelihood.degrees_of_freedom)
    else:
        total, _ = likelihood.covariances.implied_total(theta)
    deviance = len(values) * np.log(2 * np.pi * total) + terms.log_det + quadratic / total
    posterior = Posterior(likelihood.solver, covariance, total, design, values[None], trend)
    return posterior, float(log_slope.sum() - deviance / 2)
