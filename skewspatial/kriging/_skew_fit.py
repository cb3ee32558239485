"""Monte Carlo EM for the skew-Gaussian model."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.likelihood import Likelihood
from .._core.optimize import scoring_direction
from .._core.typing import Array
from ..kernels._covariance import Covariance
from ._chains import Chains, Target
from ._half_normal import absolute_covariance, absolute_moment
from ._posterior import Posterior

# The prior of log(power). Powers below one would make the skew smaller, which a smaller scale does.
_POWER_CENTRE, _POWER_WIDTH, POWER_BOUNDS = np.log(1.5), 0.4, (0.7, 4.0)
_BOUNDARY_PENALTY = 3.0  # degrees of freedom that keep W from vanishing


@dataclass
class Parameters:
    """The model's parts. `field` and `noise` are the two covariances' vectors."""

    weights: Array
    scale: float
    power: float
    total: float
    field: Array
    noise: Array


@dataclass
class SkewProblem:
    """The EM step on one vector; `scale` and `power` are None if free.

    The vector holds the mean's coefficients over `unit`, the signed standard deviation of the
    skew part over `unit`, the logarithms of the power and of W's deviation, and the covariances.
    """

    gaussian: Likelihood
    field: Covariance
    scale: float | None
    power: float | None
    unit: float
    chains: Chains
    n_draws: int
    every: int

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        free = np.tile([[-np.inf], [np.inf]], len(self.gaussian.design) + 1)
        own = np.log([POWER_BOUNDS if self.power is None else (1e-9, 1e9), (1e-9, 1e9)]).T
        return np.hstack([free, own, self.field.bounds, self.gaussian.covariance.bounds])

    def _level(self, scale: float, power: float) -> Array:
        """Return the coefficients that the skew part's mean stands for."""
        return scale * absolute_moment(0.0, 1.0, power) * self.gaussian.design.mean(axis=1)

    def pack(self, given: Parameters) -> Array:
        """Return the vector of `given`."""
        mean = (given.weights + self._level(given.scale, given.power)) / self.unit
        spread = given.scale * np.sqrt(absolute_covariance(1.0, given.power)) / self.unit
        logs = np.log([given.power, np.sqrt(given.total) / self.unit])
        return np.concatenate([mean, [spread], logs, given.field, given.noise])

    def unpack(self, theta: Array) -> Parameters:
        """Undo `pack`, and impose the fixed values."""
        p, covariance = len(self.gaussian.design), self.gaussian.covariance
        mean, (spread, log_power, log_std), field, noise = np.split(
            theta, [p, p + 3, p + 3 + self.field.size]
        )
        power = self.power or float(np.exp(log_power))
        scale = self.scale or float(self.unit * spread / np.sqrt(absolute_covariance(1.0, power)))
        total = (
            (self.unit * np.exp(log_std)) ** 2
            if covariance.free_total
            else covariance.total(noise)[0]
        )
        return Parameters(
            self.unit * mean - self._level(scale, power), scale, power, total, field, noise
        )

    def target(self, given: Parameters) -> Target:
        """Return the latent field's conditional law."""
        problem = self.gaussian
        correlations = (
            self.field.correlation(given.field),
            problem.covariance.correlation(given.noise),
        )
        field, noise = map(problem.solver.factor, correlations)
        values = problem.y - given.weights @ problem.design
        return Target(field, noise, given.total, values, given.scale, given.power)

    def start(self, fitted: Posterior, noise: Array) -> Array:
        """Split the Gaussian fit's variance by the skewness of its residuals."""
        residual, power = fitted.vectors[-1], self.power or np.exp(_POWER_CENTRE)
        skewness = np.mean((residual - residual.mean()) ** 3) / residual.std() ** 3
        first = absolute_moment(0.0, 1.0, power)
        variance = absolute_covariance(1.0, power)
        third = absolute_moment(0.0, 1.0, 3 * power)
        most = (third - 3 * first * variance - first**3) / variance**1.5
        share = np.clip(np.abs(skewness / most) ** (2 / 3), 0.2, 0.8)
        scale = self.scale or np.copysign(np.sqrt(share * residual.var() / variance), skewness)
        weights = (
            fitted.weights
            + residual.mean() * self.gaussian.design.mean(axis=1)
            - self._level(scale, power)
        )
        rough = self.field.with_free_total(0.1)
        probe = replace(
            self.gaussian, covariance=rough, design=self.gaussian.design[:0], y=residual[None]
        )
        field = max(self.field.family.starts(7), key=probe.value)
        total = (1 - share) * residual.var()
        return np.clip(
            self.pack(Parameters(weights, scale, power, total, field, noise)), *self.bounds
        )

    def step(self, theta: Array) -> Array:
        """Draw the latent field, then improve the regression and each covariance in turn."""
        given, problem = self.unpack(theta), self.gaussian
        target = self.target(given)
        x = self.chains.draw(target, self.n_draws, self.every)
        new = self._regress(given, target, x)
        residuals = problem.y - new.weights @ problem.design - new.scale * np.abs(x) ** new.power
        plain = replace(problem, design=problem.design[:0], penalised=True)
        lost = min(_BOUNDARY_PENALTY, len(problem.y) / 3)
        new.noise, new.total = _improve(replace(plain, y=residuals, lost=lost), given.noise)
        # Parameter expansion: X's variance is freed, then moved into the scale.
        covariance = self.field if self.scale else self.field.with_free_total()
        new.field, stretch = _improve(replace(plain, y=x, covariance=covariance), given.field)
        if not self.scale:
            new.scale *= stretch ** (new.power / 2)
            self.chains.states = self.chains.states / np.sqrt(stretch)
        return self.pack(new)

    def _regress(self, given: Parameters, target: Target, x: Array) -> Parameters:
        """Take a Gauss-Newton step in the trend, the scale and log(power)."""
        size, p = np.abs(x) + 1e-300, len(given.weights)
        raised = size**given.power
        columns = [raised] * (not self.scale) + [given.scale * raised * np.log(raised)] * (
            not self.power
        )
        design = target.noise.whiten(self.gaussian.design)
        whitened = np.array([target.noise.whiten(rows) for rows in [*columns, target.residuals(x)]])
        flat, cross = whitened.reshape(len(whitened), -1), design @ whitened.mean(axis=1).T
        gram = (
            np.block([[design @ design.T, cross], [cross.T, flat @ flat.T / len(x)]]) / given.total
        )
        if not self.power:
            gram[-2, -2] += _POWER_WIDTH**-2
            gram[-2, -1] -= (np.log(given.power) - _POWER_CENTRE) / _POWER_WIDTH**2
        change = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        power = self.power or float(np.clip(given.power * np.exp(change[-1]), *POWER_BOUNDS))
        scale = self.scale or given.scale + change[p]
        return replace(given, weights=given.weights + change[:p], scale=scale, power=power)


def _improve(problem: Likelihood, theta: Array) -> tuple[Array, float]:
    """Take one scoring step; return the new vector and the total variance that goes with it."""
    _, gradient, information, total, by_total = problem.evaluate(theta, True)
    step = np.clip(scoring_direction(theta, gradient, information, problem.bounds), -0.5, 0.5)
    step = np.clip(theta + step, *problem.bounds) - theta
    return theta + step, total * float(np.exp(by_total @ step))
