"""The inverse-Wishart hierarchy of Le and Zidek, and its empirical Bayes fit.

Times are independent: ``z_t ~ N(trend + b, Σ)``, ``b ~ N(0, Σ / strength)``, and Σ is
inverse-Wishart with the mean `prior` and ``n_series + 1 + confidence`` degrees of freedom. Gaps are
handled by variational Bayes, whose bound is the likelihood itself when there are none.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, multigammaln

from .._numerics import linalg
from .._numerics.gaps import fill_gaps
from .._numerics.variates import LOG_2PI
from .._runtime.progress import progress_bar
from .._typing import Array
from ._spatial import Spatial


def _log_det(matrix: Array) -> float:
    return linalg.log_determinant(linalg.cholesky(matrix))


@dataclass
class Scatter:
    """The expected mean of `count` residual vectors, and their sum of squares about it."""

    mean: Array
    squares: Array
    count: int


@dataclass
class Hierarchy:
    """The hyperparameters."""

    prior: Array
    confidence: float
    strength: float

    @property
    def df(self) -> float:
        """The prior's degrees of freedom."""
        return len(self.prior) + 1 + self.confidence

    def posterior(self, data: Scatter) -> tuple[Array, Array]:
        """Return the mean of b, and the scale matrix of Σ."""
        share = data.count / (data.count + self.strength)
        scale = (
            self.confidence * self.prior
            + data.squares
            + self.strength * share * np.outer(data.mean, data.mean)
        )
        return share * data.mean, scale

    def log_likelihood(self, data: Scatter) -> float:
        """Return the matrix-t log-density."""
        size, df, later = len(self.prior), self.df, self.df + data.count
        value = df * _log_det(self.confidence * self.prior) - later * _log_det(
            self.posterior(data)[1]
        )
        value += size * (
            np.log(self.strength / (self.strength + data.count)) - data.count * np.log(np.pi)
        )
        return value / 2 + multigammaln(later / 2, size) - multigammaln(df / 2, size)

    def gradient(self, data: Scatter) -> tuple[Array, Array]:
        """Differentiate that in `prior`, and in the logarithms of the two numbers."""
        size, df, later = len(self.prior), self.df, self.df + data.count
        before = linalg.cholesky(self.confidence * self.prior)
        after = linalg.cholesky(self.posterior(data)[1])
        in_scale = (df * linalg.inverse(before) - later * linalg.inverse(after)) / 2
        halves = np.arange(size) / 2
        in_df = np.sum(digamma(later / 2 - halves) - digamma(df / 2 - halves))
        in_df += linalg.log_determinant(before) - linalg.log_determinant(after)
        in_confidence = self.confidence * (np.vdot(in_scale, self.prior) + in_df / 2)
        share = data.count / (data.count + self.strength)
        distance = np.square(linalg.whiten(after, data.mean)).sum()
        in_strength = share * (size - later * self.strength * share * distance) / 2
        return self.confidence * in_scale, np.array([in_confidence, in_strength])


@dataclass
class WishartProblem:
    """The vector is the spatial one, then the logarithms of `confidence` and `strength` if free."""

    spatial: Spatial
    missing: Array
    vectors: Array
    fixed: tuple[float | None, float | None]

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        limits = [
            box
            for box, value in zip([(0.0, 12.0), (-6.0, 12.0)], self.fixed, strict=True)
            if value is None
        ]
        return np.hstack([self.spatial.bounds, np.reshape(limits, (-1, 2)).T])

    def hierarchy(self, theta: Array) -> Hierarchy:
        """Return the hyperparameters at `theta`."""
        free = iter(np.exp(theta[self.spatial.size :]))
        return Hierarchy(
            self.spatial.matrix(theta), *(value or float(next(free)) for value in self.fixed)
        )

    def expect(
        self, precision: Array, level: Array, strength: float
    ) -> tuple[Array, Scatter, float]:
        """Return the trend's weights, the residuals' scatter, and the entropy of the gaps."""
        filled, count = self.vectors.copy(), len(self.missing)
        filled[:, -1] -= level
        log_det, unseen = fill_gaps(precision, self.missing, filled)
        filled[:, -1] += level
        mean = filled.mean(axis=0)
        gram = np.tensordot((filled - mean) @ precision, filled - mean, ([0, 2], [0, 2]))
        gram += strength * count / (strength + count) * mean @ precision @ mean.T
        weights = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        residuals = np.append(-weights, 1) @ filled
        centred = residuals - residuals.mean(axis=0)
        squares = centred.T @ centred + unseen * (1 - 1 / (count + strength))
        entropy = (self.missing.sum() * (LOG_2PI + 1) - log_det.sum()) / 2
        return weights, Scatter(residuals.mean(axis=0), squares, count), float(entropy)

    def _improve(self, theta: Array, data: Scatter) -> Array:
        def loss(trial: Array) -> tuple[float, Array]:
            model = self.hierarchy(trial)
            in_prior, in_numbers = model.gradient(data)
            gradient = np.append(
                np.tensordot(self.spatial.changes(trial), in_prior),
                in_numbers[[value is None for value in self.fixed]],
            )
            value = model.log_likelihood(data) / self.missing.size + np.log(self.spatial.unit) / 2
            return -value, -gradient / self.missing.size

        options = {"gtol": 1e-8, "ftol": 1e-13, "maxiter": 50}
        return minimize(
            loss, theta, jac=True, method="L-BFGS-B", bounds=self.bounds.T, options=options
        ).x

    def fit(
        self, theta: Array, max_iter: int, tol: float, verbose: int
    ) -> tuple[Array, Array, Scatter, list[float]]:
        """Return the vector, the trend's weights, the scatter, and the bound after each round."""
        model, history = self.hierarchy(theta), [-np.inf]
        level, scale, count = np.zeros(len(model.prior)), model.prior, 1.0
        with progress_bar("rounds", max_iter, verbose) as bar:
            for step in range(max_iter):
                precision = count * linalg.inverse(linalg.cholesky(scale))
                weights, data, entropy = self.expect(precision, level, model.strength)
                if len(theta) and step % 4 == 0:  # the dear part, and these move slowly
                    theta = self._improve(theta, data)
                    model = self.hierarchy(theta)
                (level, scale), count = model.posterior(data), model.df + data.count
                history.append(model.log_likelihood(data) + entropy)
                bar.update()
                if step % 4 == 0 and step and abs(history[-1] - history[-5]) < 4 * tol:
                    break
        return theta, weights, data, history[1:]
