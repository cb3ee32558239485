"""Fitting and predicting with any Gaussian process on a panel."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._estimator.report import kernel_estimates
from .._inputs.checks import check_choice
from .._inputs.columns import Rows
from .._numerics.optimize import maximise
from .._numerics.points import distinct
from .._numerics.stopping import Stop
from .._process.families import CovarianceFamily
from .._runtime.parallel import blocks, serial_blas
from .._typing import Array
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ._base import LikelihoodNetwork, residual_variance
from ._likelihood import PanelLikelihood, Process, Solution


class _Predictor:
    """Universal kriging at some rows, on the warped scale."""

    def __init__(
        self, problem: PanelLikelihood, theta: Array, weights: Array, root: Array, table: Rows
    ) -> None:
        self.problem = problem
        self.theta = theta
        self.weights = weights
        self.root = root
        self.table = table
        steps, n_steps = problem.panel.steps(table), len(problem.panel.missing)
        problem.process.check_steps(steps, n_steps)
        self.padding = max(-int(steps.min()), 0), max(int(steps.max()) + 1 - n_steps, 0)
        self.steps, self.station = steps + self.padding[0], problem.panel.find(table.points)
        self.own, self.batch_size = problem.own(theta), max(64, 2**19 // len(problem.panel.station))
        self.engine = problem.engine(theta, problem.vectors(), self.padding)

    def _links(self, part: slice) -> Any:
        points, which = distinct(self.table.points[part])
        links = self.problem.process.links(self.own, points)
        return type(links)(links.loadings[which], links.cross[which], links.own[which])

    def moments(self, part: slice) -> tuple[Array, Array, Array]:
        """Return the mean, the signal's variance given the weights, and the weights' effect."""
        problem, design = self.problem, self.table.design[:, part]
        values, variance = self.engine.interpolate(self.steps[part], self._links(part))
        effects = np.arange(problem.n_effects)[:, None] == self.station[part]
        left = (
            np.vstack([design, np.zeros((problem.process.n_initial, design.shape[1])), effects])
            - values[:-1]
        )
        variance = np.maximum(variance, 0) + problem.effect_variance(self.theta) * (
            self.station[part] < 0
        )
        return problem.plain @ design + values[-1] + self.weights @ left, variance, self.root @ left

    def draw(self, count: int, rng: np.random.Generator, conditional: bool) -> Array:
        """Return draws of the signal: free ones, corrected by kriging if `conditional`."""
        problem, panel, process = self.problem, self.problem.panel, self.problem.process
        points, where = panel.places(self.table.points)
        p, n_steps = len(problem.design), len(panel.missing) + sum(self.padding)
        initial = np.sqrt(problem.unit) * self.weights[p : problem.n_fixed] * (not conditional)
        effects = np.sqrt(problem.effect_variance(self.theta)) * rng.standard_normal(
            (count, len(points))
        )
        if conditional:
            effects[:, : len(panel.stations)] = 0.0
        result, parts = effects[:, where], blocks(len(self.table), self.batch_size)
        for draws in blocks(count, min(2**22 // (n_steps * len(points)), 64)):
            signal = process.simulate(
                self.own, points, initial, (n_steps, draws.stop - draws.start), rng
            )
            result[draws] += signal[self.steps, :, where].T
            if conditional:
                seen = signal[self.padding[0] : n_steps - self.padding[1], :, panel.station]
                seen += np.sqrt(process.nugget(self.own)) * rng.standard_normal(seen.shape)
                engine = problem.engine(
                    self.theta, seen * ~panel.missing[:, None], self.padding, False
                )
                for part in parts:
                    result[draws, part] -= engine.interpolate(self.steps[part], self._links(part))[
                        0
                    ]
        if not conditional:
            return result + (problem.plain + self.weights[:p]) @ self.table.design
        shifts = rng.standard_normal((count, len(self.root)))
        for part in parts:
            mean, _, trend = self.moments(part)
            result[:, part] += mean + shifts @ trend
        return result


class GaussianNetwork(LikelihoodNetwork):
    """A Gaussian process on the warped scale, with optional random site effects."""

    site_effects: bool
    verbose: int
    _theta: Array

    @abstractmethod
    def _process(
        self, covariance: CovarianceFamily, residuals: Array, unit: float
    ) -> tuple[Process, Array]:
        """Return the process and a start, given the trend's residuals with NaN in the gaps."""

    @abstractmethod
    def _describe(self, process: Any, theta: Array, solution: Solution) -> list[str]:
        """Set the model's own attributes; return the estimates that are on a bound."""

    def _approach(self, problem: PanelLikelihood, theta: Array) -> tuple[Array, int]:
        """Return a better start, and the iterations that it took."""
        return theta, 0

    def _fit(self, covariance: CovarianceFamily, design: Array, z: Array, again: bool) -> list[str]:
        check_choice(self.site_effects, "site_effects", (True, False))
        rest = z - (design @ z / len(z)) @ design
        unit, exact = residual_variance(rest, z)
        residuals = np.where(self._panel.missing, np.nan, self._panel.spread(rest[None])[:, 0])
        process, theta = self._process(covariance, residuals, unit)
        problem = PanelLikelihood(process, self._panel, design, z, self.site_effects, unit)
        theta = np.clip(np.append(theta, [-2.5] * self.site_effects), *problem.bounds)
        self._require_values(problem.n_fixed + len(theta))
        self.n_iter_, self.converged_ = 1, True
        if not exact:
            theta, n_iter = self._approach(problem, self._theta if again else theta)
            best = maximise(
                problem,
                theta,
                tol=self.tol * len(z),
                max_iter=self.max_iter,
                verbose=self.verbose,
                memory=20,
            )
            theta, self.n_iter_, self.converged_ = (
                best.theta,
                n_iter + best.n_iter,
                best.stop is Stop.CONVERGED,
            )
        solution = problem.solve(theta)
        problem.release()
        self._problem = problem
        self._theta = theta
        self._weights = solution.weights
        self._root = solution.root
        intercept, self.coef_ = self._columns.design.coefficients(
            problem.plain + solution.weights[: len(design)]
        )
        self.intercept_, self.log_likelihood_ = float(intercept), solution.value
        self.site_variance_ = problem.effect_variance(theta)
        on_bounds = self._describe(process, problem.own(theta), solution)
        return [] if exact else on_bounds

    def _residual_gram(self, design: Array, vectors: Array) -> Array:
        problem = self._problem
        vectors = vectors - (vectors @ design.T / vectors.shape[1]) @ design
        engine = problem.engine(self._theta, problem.vectors(vectors))
        precision = problem.precision(self._theta, engine)
        cross = engine.gram[: len(precision), len(precision) :]
        return engine.gram[len(precision) :, len(precision) :] - cross.T @ np.linalg.solve(
            precision, cross
        )

    def _predictor(self, rows: Rows) -> _Predictor:
        with serial_blas():
            return _Predictor(self._problem, self._theta, self._weights, self._root, rows)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        predictor, nugget, warp = self._predictor(rows), self.nugget_ * noise, self.warp_

        def batch(part: slice) -> Mixture:
            mean, variance, trend = predictor.moments(part)
            return Mixture(
                mean, np.sqrt(variance + np.square(trend).sum(axis=0) + nugget), warps=[warp]
            )

        return PredictiveDistribution(len(rows), batch, predictor.batch_size)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        draws = self._predictor(rows).draw(count, rng, conditional)
        return self.warp_.inverse(
            draws + np.sqrt(self.nugget_ * noise) * rng.standard_normal(draws.shape)
        )

    def _estimates(self) -> dict[str, float]:
        own = {"variance": self.variance_, "nugget": self.nugget_} | kernel_estimates(
            self.kernel_, "kernel"
        )
        own |= {"site_variance": self.site_variance_} if self.site_effects else {}
        return self._columns.named(self.intercept_, self.coef_) | own | self._warp_estimates()
