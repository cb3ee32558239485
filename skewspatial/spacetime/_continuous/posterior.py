"""The warped field given its observations: what passes by kriging, and what lasts exactly."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..._inputs.columns import Rows
from ..._numerics.variates import LOG_2PI
from ..._process.observations import least_squares_weights
from ..._process.posterior import Interpolation, Posterior, generalised_trend
from ..._process.products import SumOfProducts
from ..._process.simulate import draw_kriging_errors
from ..._process.solvers.base import Solver
from ..._process.solvers.effects import VecchiaWithEffects
from ..._runtime.parallel import blocks
from ..._typing import Array
from .lasting import AtPoints, LastingEffects
from .layout import Layout
from .local_scale import LocalScale
from .mixing import Mixing, draw_mixed

_LARGEST_BATCH = 1024


class WarpedMoments(NamedTuple):
    """The signal's `mean` and `variance`, and the variance of the `noise`."""

    mean: Array
    variance: Array
    noise: Array


class _Batch(NamedTuple):
    """The kriging of some rows; the variances are in the covariance's unit, and not yet scaled."""

    kriged: Interpolation
    lasting: AtPoints | None
    mean: Array
    variance: Array
    noise: Array
    scale: Array


@dataclass(frozen=True)
class SpaceTimePosterior:
    """`near` kriges what the `effects`, if there are any, leave of the design and the values.

    `stationary` is the covariance before any mixing, and `log_likelihood` that of the values.
    """

    stationary: SumOfProducts
    near: Posterior
    effects: LastingEffects | None
    log_likelihood: float
    local_scale: LocalScale | None = None

    @classmethod
    def of(
        cls,
        solver: Solver,
        layout: Layout,
        stationary: SumOfProducts,
        mixing: Mixing | None,
        *,
        total: float,
        design: Array,
        values: Array,
    ) -> Self:
        """Condition on the values. With `mixing`, it predicts only at the layout's stations."""
        covariance = (
            stationary
            if mixing is None
            else replace(mixing.covariance, row_noise=stationary.row_noise)
        )
        # Ordinary least squares first, or a large mean would swamp the Gram matrix.
        first_weights = least_squares_weights(design, values)
        vectors = np.vstack([design, values - first_weights @ design])
        effects = None
        if isinstance(solver, VecchiaWithEffects):
            given = solver.coefficients(covariance, vectors)
            log_det = given.log_det
            gram = given.gram
            means = given.means
            means[-1] += first_weights @ means[:-1]
            root = given.root
            effects = LastingEffects(solver.basis, layout, stationary, solver.design, means, root)
            covariance = covariance.without(solver.basis.products)
            adjusted = np.vstack([design, values]) - (solver.design @ means.T).T
            design, (values,) = np.split(adjusted, [len(design)])
        else:
            terms = solver.terms(covariance, vectors, derivatives=False)
            log_det = terms.log_det
            gram = terms.gram

        trend, quadratic = generalised_trend(first_weights, gram)
        deviance = len(values) * (LOG_2PI + np.log(total)) + log_det + quadratic / total

        interpolator = solver.interpolator(covariance)
        near = Posterior(solver, covariance, total, design, values[None], trend, interpolator)
        return cls(stationary, near, effects, float(-deviance / 2))

    @property
    def batch_size(self) -> int:
        """How many rows to predict at once."""
        return min(self.near.solver.batch_size, _LARGEST_BATCH)

    def _batch(self, rows: Rows) -> _Batch:
        lasting = None
        lasting_mean = np.zeros(len(rows))
        if self.effects is not None:
            lasting = self.effects.at(rows.points)
            means = (lasting.design @ self.effects.means.T).T
            rows = replace(rows, design=rows.design - means[:-1])
            lasting_mean = means[-1]
        kriged = self.near.interpolate(rows)
        noise = np.broadcast_to(self.near.covariance.noise(rows.points.T), len(rows))
        variance = np.maximum(kriged.weights.variance() - noise, 0)
        scale = np.ones(len(rows))
        if self.local_scale is not None:
            scale = self.local_scale.factors(rows.points, variance + noise)
        return _Batch(kriged, lasting, kriged.means[0] + lasting_mean, variance, noise, scale)

    def predict(self, rows: Rows) -> WarpedMoments:
        """Return the moments at a batch of rows."""
        batch = self._batch(rows)
        variance = batch.scale * batch.variance + np.square(batch.kriged.trend_error).sum(axis=0)
        if self.effects is not None and batch.lasting is not None:
            error = self.effects.error(batch.lasting, batch.kriged.weights, self.effects.root)
            variance += np.square(error).sum(axis=1) + batch.lasting.variance
        total = self.near.total
        return WarpedMoments(batch.mean, total * variance, total * batch.scale * batch.noise)

    def draw_errors(
        self,
        rows: Rows,
        wanted: Array,
        mixing: Mixing | None,
        *,
        n_draws: int,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> Array:
        """Return joint draws of the signal less its predicted mean, at the `wanted` rows."""
        near = self.near
        effects = self.effects
        assert near.interpolator is not None
        kriged = self.stationary.without([] if effects is None else effects.basis.products)
        errors = draw_kriging_errors(
            near.covariance,
            rows.points,
            n_draws,
            rng,
            solver=near.solver,
            interpolator=near.interpolator,
            n_jobs=n_jobs,
            draw_freely=partial(
                draw_mixed, kriged, mixing, n_draws=n_draws, rng=rng, n_jobs=n_jobs
            ),
            wanted=wanted,
        )
        rows = rows[wanted]
        trend_scores = rng.standard_normal((n_draws, len(near.design)))
        if effects is not None:
            of_coefficients = effects.root @ rng.standard_normal((len(effects.root), n_draws))
        for part in blocks(len(rows), self.batch_size):
            batch = self._batch(rows[part])
            errors[:, part] *= np.sqrt(batch.scale)
            errors[:, part] += trend_scores @ batch.kriged.trend_error
            if effects is not None and batch.lasting is not None:
                weights = batch.kriged.weights
                errors[:, part] += effects.error(batch.lasting, weights, of_coefficients).T
        if effects is not None:
            errors += effects.draw_unexplained(rows.points, n_draws, rng, n_jobs)
        return np.sqrt(near.total) * errors
