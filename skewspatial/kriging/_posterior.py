"""Universal kriging with a known covariance."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._core.columns import Rows
from .._core.likelihood import Likelihood
from .._core.solvers.base import Factor, Solver
from .._core.solvers.simulate import draw_errors, draw_field
from .._core.typing import Array
from ..kernels._covariance import Correlation


@dataclass
class Posterior:
    """A Gaussian field given one or several rows of values.

    `vectors` holds the design and then the residuals. `weights` are the trend's coefficients, and
    `root` a square root of their covariance over the total variance.
    """

    solver: Solver
    correlation: Correlation
    total: float
    vectors: Array
    weights: Array
    root: Array
    log_likelihood: float = np.nan
    prepared: Any = None

    @classmethod
    def of(cls, problem: Likelihood, theta: Array) -> Self:
        """Condition on the problem's values at `theta`, by generalised least squares."""
        (own, warp), design, p = problem.split(theta), problem.design, len(problem.design)
        (values, log_slope), size = warp.forward(problem.y), len(problem.y)
        weights, correlation = design @ values / size, problem.covariance.correlation(own)
        vectors = np.vstack([design, values - weights @ design])
        terms = problem.solver.terms(correlation, vectors, derivatives=False)
        root = np.linalg.inv(np.linalg.cholesky(terms.gram[:p, :p]))
        pull = root @ terms.gram[p, :p]
        vectors[p] -= pull @ root @ design
        quadratic = max(terms.gram[p, p] - pull @ pull, 1e-300)
        total = quadratic / (size - p * problem.restricted)
        if not problem.covariance.free_total:
            total = problem.covariance.total(own)[0]
        value = (
            log_slope.sum()
            - (size * np.log(2 * np.pi * total) + terms.log_det + quadratic / total) / 2
        )
        weights = weights + pull @ root
        return cls(problem.solver, correlation, float(total), vectors, weights, root, float(value))

    def ready(self) -> Self:
        """Return the posterior with the work done that its predictions share."""
        if self.prepared is not None:
            return self
        return replace(self, prepared=self.solver.prepare(self.correlation))

    def _interpolate(self, rows: Rows) -> tuple[Any, Array, Array]:
        """Return the interpolator, the means, and the part of the trend's error that remains."""
        weights = self.solver.interpolator(self.correlation, self.prepared, rows.points)
        p = len(self.root)
        values = weights.apply(self.vectors[:, weights.index])
        return (
            weights,
            self.weights @ rows.design + values[p:],
            self.root @ (rows.design - values[:p]),
        )

    def mean(self, rows: Rows) -> Array:
        """Return the means, one row for each row of values."""
        return self._interpolate(rows)[1]

    def predict(self, rows: Rows, noise: bool) -> tuple[Array, Array]:
        """Return the means and their common variance."""
        weights, mean, trend = self._interpolate(rows)
        share = self.correlation.share
        signal = np.maximum(1 - share - weights.explained(), 0) + np.square(trend).sum(axis=0)
        return mean, self.total * (signal + noise * share)

    def draw(
        self,
        rows: Rows,
        which: Array,
        rng: np.random.Generator,
        conditional: bool,
        noise: bool,
        n_jobs: int | None,
    ) -> tuple[Array, Array]:
        """Return a mean and a joint error for each of the rows of values in `which`."""
        count, size = len(which), self.solver.batch_size
        if conditional:
            errors = draw_errors(
                self.solver, self.correlation, self.prepared, rows.points, count, rng, n_jobs
            )
            means, shifts = np.empty_like(errors), rng.standard_normal((count, len(self.root)))
            for start in range(0, len(rows), size):
                _, mean, trend = self._interpolate(rows[start : start + size])
                means[:, start : start + size] = mean[which]
                errors[:, start : start + size] += shifts @ trend
        else:
            errors = draw_field(self.correlation, rows.points, count, rng, n_jobs)
            means = self.weights @ rows.design
        if noise:
            errors += np.sqrt(self.correlation.share) * rng.standard_normal(errors.shape)
        errors *= np.sqrt(self.total)
        return means, errors

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each first-row value's error and variance when predicted from the others."""
        factor: Factor = self.prepared or self.solver.factor(self.correlation)
        solved, p = factor.solve(self.vectors), len(self.root)
        precision = factor.whitener().squares - np.square(self.root @ solved[:p]).sum(axis=0)
        precision = np.maximum(precision, 1e-12)  # a row that alone decides a coefficient
        return solved[p] / precision, self.total / precision
