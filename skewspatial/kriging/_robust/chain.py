"""A Markov chain over the parameters, and over the factor of each row's nugget.

Given the factors the model is Gaussian. Its field, trend and total variance are integrated out in
every step, so that no step has to wait for them.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..._process.covariance import KernelWithNugget, RowNoise
from ..._process.families import CovarianceFamily
from ..._process.likelihood import Likelihood
from ..._process.observations import detrended
from ..._process.search import Fit
from ..._runtime.compile import compiled
from ..._typing import Array
from ...distributions._nugget import NuggetLaw

_STEPS_PER_SWEEP = 3  # of the parameters, for each sweep of the factors
_STEP_LENGTH = 2.0  # in posterior standard deviations, over the root of the dimension
_LEAST_INFORMATION = 0.3  # keeps the steps finite along a flat direction


def with_factors(correlation: KernelWithNugget, factors: Array) -> KernelWithNugget:
    """Multiply the nugget of each observed row by its factor."""
    further = correlation.nugget_share * (factors - 1)
    return correlation.with_row_noise(RowNoise(further))


class FamilyGivenFactors(CovarianceFamily):
    """The covariances in which each row's nugget is multiplied by its factor; no derivatives."""

    factors: Array

    def given(self, factors: Array) -> Self:
        """Return the family with these factors."""
        family = copy.copy(self)
        family.factors = factors
        return family

    def at(self, theta: Array) -> KernelWithNugget:
        return with_factors(super().at(theta), self.factors)


class Draw(NamedTuple):
    """A state of the chain; `likelihood` is that given the `factors`."""

    theta: Array
    factors: Array
    likelihood: Likelihood


def run_chain(
    start: Fit, family: FamilyGivenFactors, law: NuggetLaw, rng: np.random.Generator
) -> Iterator[Draw]:
    """Yield one draw after each sweep, from the `start` that a normal nugget gives."""
    theta = start.theta
    information = start.maximum.information + _LEAST_INFORMATION * np.eye(len(theta))
    step_root = np.linalg.cholesky(np.linalg.inv(information)) * _STEP_LENGTH / len(theta) ** 0.5
    lower, upper = start.likelihood.bounds
    factors = np.ones(len(start.likelihood.observations))
    likelihood = replace(start.likelihood, covariances=family.given(factors))
    while True:
        factors = _draw_factors(Draw(theta, factors, likelihood), law, rng)
        likelihood = replace(likelihood, covariances=family.given(factors))
        value = likelihood.value(theta)
        for _ in range(_STEPS_PER_SWEEP):
            proposal = theta + step_root @ rng.standard_normal(len(theta))
            least_value = value - rng.standard_exponential()
            if np.all((lower <= proposal) & (proposal <= upper)):
                proposed_value = likelihood.value(proposal)
                if proposed_value > least_value:
                    theta, value = proposal, proposed_value
        yield Draw(theta, factors, likelihood)


def _draw_factors(current: Draw, law: NuggetLaw, rng: np.random.Generator) -> Array:
    theta, factors, likelihood = current
    design = likelihood.observations.design
    values, _ = likelihood.warp(theta).forward(likelihood.observations.values)
    covariance = likelihood.covariances.at(theta)
    precision = likelihood.solver.factor(covariance).solve(np.eye(len(values)))
    solved_design = design @ precision
    precision -= solved_design.T @ np.linalg.solve(solved_design @ design.T, solved_design)
    # The largest log-probability plus a Gumbel variate is a draw from the probabilities.
    priors = np.log(law.probabilities) + rng.gumbel(size=(len(values), len(law.factors)))
    chosen = _sweep(
        np.ascontiguousarray(precision),
        detrended(design, values),
        covariance.nugget_share * factors,
        covariance.nugget_share * np.array(law.factors),
        priors,
        float(likelihood.degrees_of_freedom),
    )
    return np.array(law.factors)[chosen]


@compiled
def _sweep(
    precision: Array, values: Array, nuggets: Array, options: Array, priors: Array, df: float
) -> Array:
    """Choose each row's nugget in turn among the `options`, and update `precision` in place.

    `precision` is P, that of the residuals. Adding d to a row's variance multiplies the
    determinant by ``1 + d P[i, i]``, and changes P by a matrix of rank one.
    """
    size = len(values)
    solved = np.zeros(size)
    for row in range(size):
        for column in range(size):
            solved[row] += precision[row, column] * values[column]
    quadratic = (solved * values).sum()
    chosen = np.zeros(size, np.intp)
    for row in range(size):
        best = -np.inf
        for option in range(len(options)):
            change = options[option] - nuggets[row]
            growth = 1 + change * precision[row, row]
            new_quadratic = quadratic - change / growth * solved[row] ** 2
            score = priors[row, option] - (np.log(growth) + df * np.log(new_quadratic)) / 2
            if score > best:
                best = score
                chosen[row] = option
        change = options[chosen[row]] - nuggets[row]
        if change == 0:
            continue
        gain = change / (1 + change * precision[row, row])
        quadratic -= gain * solved[row] ** 2
        for later in range(row + 1, size):  # the earlier rows are not read again
            weight = gain * precision[row, later]
            solved[later] -= weight * solved[row]
            for column in range(later, size):
                precision[later, column] -= weight * precision[row, column]
    return chosen
