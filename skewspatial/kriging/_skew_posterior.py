"""Predictions of the skew-Gaussian model from one stored sample of its latent field."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._core.columns import Rows
from .._core.geometry import Lags
from .._core.typing import Array
from ..distributions._mixture import Mixture
from ._chains import Target
from ._half_normal import absolute_covariance, absolute_moment
from ._posterior import Posterior
from ._skew_fit import Parameters, SkewProblem

_FEWEST_COMPONENTS = 256


@dataclass
class _Covariogram:
    """Equation (6) as a correlation; `weight` is the skew part's share of the variance."""

    model: "SkewPosterior"
    weight: float
    share: float

    def between(self, lags: Lags) -> Array:
        noise, field, power = self.model.noise, self.model.field, self.model.power
        values = (1 - self.weight) * noise.correlation.between(lags)
        if field is not None:
            folded = absolute_covariance(field.correlation.between(lags), power)
            values += self.weight / absolute_covariance(1.0, power) * folded
        return values


@dataclass
class SkewPosterior:
    """Matching draws of W (`noise`) and of X (`field`, None for a Gaussian model)."""

    noise: Posterior
    field: Posterior | None
    scale: float
    power: float
    offset: float

    @classmethod
    def of(
        cls, problem: SkewProblem, given: Parameters, target: Target, x: Array, offset: float
    ) -> Self:
        """Keep the draws `x`."""
        solver, design = problem.gaussian.solver, problem.gaussian.design
        whitened = target.noise.whiten(design)
        root = np.linalg.inv(np.linalg.cholesky(whitened @ whitened.T))
        correlation = problem.gaussian.covariance.correlation(given.noise)
        vectors = np.vstack([design, target.residuals(x)])
        noise = Posterior(solver, correlation, given.total, vectors, given.weights, root)
        field = Posterior(
            solver, problem.field.correlation(given.field), 1.0, x, np.empty(0), np.empty((0, 0))
        )
        return cls(noise.ready(), field.ready(), given.scale, given.power, offset)

    @property
    def batch_size(self) -> int:
        """How many rows to predict at once."""
        return min(self.noise.solver.batch_size, 1024)

    def _latent(self, rows: Rows) -> tuple[Array, Array]:
        assert self.field is not None
        return self.field.predict(Rows(rows.points, rows.design[:0]), noise=True)

    def mean(self, rows: Rows) -> Array:
        """Return the minimum mean-square-error predictor."""
        mean = self.offset + self.noise.mean(rows).mean(axis=0)
        if self.field is None:
            return mean
        return mean + self.scale * absolute_moment(*self._latent(rows), self.power).mean(axis=0)

    def mixture(self, rows: Rows, noise: bool) -> Mixture:
        """Return normal components, with X at fixed quantiles of its law given each draw.

        They are then shifted and stretched to have the exact mean and variance.
        """
        means, variance = self.noise.predict(rows, noise)
        if self.field is None:
            return Mixture(self.offset + means, np.sqrt(variance))
        (x, x_variance), count = self._latent(rows), len(means)
        first, second = (absolute_moment(x, x_variance, k * self.power) for k in (1, 2))
        centres = means + self.scale * first
        spread = centres.var(axis=0) + self.scale**2 * np.maximum(second - first**2, 0).mean(axis=0)
        size = count * -(-_FEWEST_COMPONENTS // count)
        # The golden ratio pairs draws with quantiles evenly.
        ranks = np.argsort(np.arange(size) * 0.6180339887 % 1)
        scores, draw = ndtri((ranks[:, None] + 0.5) / size), np.arange(size) % count
        # Each component is widened by its share of X's spread, so that the mixture is smooth.
        blur = size**-0.5
        scores *= np.sqrt((1 - blur) / scores.var())
        given, left = np.abs(x[draw]) + np.sqrt(x_variance) * scores, blur * x_variance
        size_of_x = np.sqrt(given**2 + left * np.exp(-(given**2) / left))
        loc = means[draw] + self.scale * size_of_x**self.power
        own = left * np.square(self.scale * self.power * size_of_x ** (self.power - 1))
        loc -= loc.mean(axis=0)
        stretch = spread / (loc.var(axis=0) + own.mean(axis=0) + 1e-300)
        loc = self.offset + centres.mean(axis=0) + np.sqrt(stretch) * loc
        return Mixture(loc, np.sqrt(variance + stretch * own))

    def draw(
        self,
        rows: Rows,
        count: int,
        rng: np.random.Generator,
        conditional: bool,
        noise: bool,
        n_jobs: int | None,
    ) -> Array:
        """Return joint draws, each from one of the stored states."""
        which = rng.integers(len(self.noise.vectors) - len(self.noise.root), size=count)
        values = self.offset + np.add(
            *self.noise.draw(rows, which, rng, conditional, noise, n_jobs)
        )
        if self.field is not None:
            x = np.add(
                *self.field.draw(
                    Rows(rows.points, rows.design[:0]), which, rng, conditional, True, n_jobs
                )
            )
            values += self.scale * np.abs(x) ** self.power
        return values

    def covariogram(self) -> tuple[float, Any]:
        """Return the variance and the correlation of the whole process."""
        skew = self.scale**2 * float(absolute_covariance(1.0, self.power))
        total = skew + self.noise.total
        return total, _Covariogram(
            self, skew / total, self.noise.correlation.share * (1 - skew / total)
        )

    def linear(self) -> tuple[Posterior, float]:
        """Return simple kriging under the covariogram, and the level to add to its means."""
        level = self.scale * float(absolute_moment(0.0, 1.0, self.power))
        total, correlation = self.covariogram()
        p = len(self.noise.root)
        vectors = self.noise.vectors[: p + 1].copy()
        if self.field is not None:
            vectors[p] += self.scale * np.abs(self.field.vectors[0]) ** self.power - level
        simple = replace(self.noise, correlation=correlation, total=total, vectors=vectors)
        return replace(simple, root=0 * simple.root, prepared=None).ready(), self.offset + level
