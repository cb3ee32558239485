"""The EM algorithm of Fassò and Cameletti, Section 4.

The trend and the initial mean are maximised inside the filter at every step, in place of
equations 14 and 18.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics.em import Iterate, run_em
from ..._typing import Array
from .._gaussian.likelihood import PanelLikelihood
from .._gaussian.regression import PanelSolution
from .._gaussian.state_engine import SmoothedProducts, StateEngine
from .process import ThreeStageFamily

_PRECISION = 1e-3  # of the paper's stopping rule


class _PaperEstimate(NamedTuple):
    """The parameters after an iteration and, but for the start, before it."""

    theta: Array
    previous: Array | None


def run_paper_em(
    likelihood: PanelLikelihood, theta: Array, max_iter: int
) -> tuple[Array, list[float]]:
    """Iterate until the parameters and the likelihood both change by a small fraction.

    Returns the parameters, and the log-likelihood at the start and after each iteration.
    """
    # Relative to the count of values, because the likelihood's own size depends on the units.
    least_gain = _PRECISION * len(likelihood.regression.data)

    def has_converged(estimate: _PaperEstimate, log_likelihoods: list[float]) -> bool:
        if estimate.previous is None or log_likelihoods[-1] - log_likelihoods[-2] >= least_gain:
            return False
        change = np.linalg.norm(estimate.theta - estimate.previous)
        return bool(change <= _PRECISION * np.linalg.norm(estimate.previous))

    result = run_em(_iterates(likelihood, theta), has_converged, max_iter=max_iter + 1)
    return result.estimate.theta, result.log_likelihoods


def _iterates(likelihood: PanelLikelihood, theta: Array) -> Iterator[Iterate[_PaperEstimate]]:
    """Yield the start, and then each update for as long as it gains."""
    value = likelihood.solve(theta).log_likelihood
    yield Iterate(_PaperEstimate(theta, previous=None), value)
    while True:
        try:
            update = _update(likelihood, theta, likelihood.solve(theta))
        except np.linalg.LinAlgError:
            return
        updated_value = likelihood.value(update)
        if not updated_value >= value:  # the closed forms ignore a stationary start
            return
        yield Iterate(_PaperEstimate(update, previous=theta), updated_value)
        theta = update
        value = updated_value


def _update(likelihood: PanelLikelihood, theta: Array, solution: PanelSolution) -> Array:
    """Take the E-step and the M-step."""
    family = likelihood.family
    engine = solution.engine
    assert isinstance(family, ThreeStageFamily)
    assert isinstance(engine, StateEngine)
    products = engine.smoothed_products(solution.combinations)

    transition = _update_transition(family.equations.free_transition, engine, products)
    innovation = products.innovations(transition) / len(engine.missing)  # equation 17
    if not np.tril(family.equations.free_innovation, k=-1).any():
        innovation = np.diag(innovation.diagonal())
    # One scoring step on equation 12 stands in for equations 15 and 19.
    mean_products = products.noise / engine.n_observed_steps
    spatial_theta = family.spatial.improve(theta[: family.spatial.size], mean_products)
    effects_theta = theta[family.size :]
    if likelihood.effects:
        effect_products = likelihood.regression.effect_products(solution)
        effects_theta = likelihood.effects.improve(effects_theta, effect_products)
    return likelihood.pack(family.pack(spatial_theta, transition, innovation), effects_theta)


def _update_transition(is_free: Array, engine: StateEngine, products: SmoothedProducts) -> Array:
    """Return equation 16, or its counterpart for a diagonal G."""
    if is_free.all():
        return np.linalg.solve(products.earlier, products.lagged.T).T
    if not is_free.any():
        return engine.system.transition
    precision = engine.smoother.step_precision
    target = (precision @ products.lagged).diagonal()
    return np.diag(np.linalg.solve(precision * products.earlier, target))
