"""The empirical Bayes fit of the hierarchy, by EM with a variational E-step for the gaps.

The variational bound is the likelihood itself when there are no gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._numerics.em import Iterate, run_em
from ..._numerics.gaps import fill_noisy
from ..._numerics.optimize import Maximum, maximise
from ..._numerics.stopping import Stop, first_failure
from ..._numerics.variates import LOG_2PI
from ..._typing import Array
from .._data import PanelData
from .._panel import Panel
from .hierarchy import MatrixT, ResidualScatter, WishartPosterior
from .likelihood import HierarchyFamily, HierarchyLikelihood

CYCLE = 4  # rounds to each M-step, which is the dear part and moves slowly
_M_STEP_TOL = 0.1  # as a share of the rounds' tolerance
_M_STEP_ITERATIONS = 50
_M_STEP_MEMORY = 1  # secants; the information is exact, so older ones only mislead


@dataclass
class HierarchyMaximum(Maximum):
    """The hyperparameters after a round, with the bound as their value, and all that they imply.

    `trend_changes` are the design's weights less those of least squares.
    """

    trend_changes: Array
    scatter: ResidualScatter
    posterior: WishartPosterior

    def cell_residuals(self, data: PanelData) -> Array:
        """Return each cell's value less the trend and its series' level."""
        _, series = data.panel.cells
        return data.residuals() - self.trend_changes @ data.design - self.posterior.levels[series]


class GapExpectation(NamedTuple):
    """An E-step. The `entropy` includes the expected log-density of any noise in the cells.

    `shifts` remove that noise, and leave the `variances`; they are over the times with values.
    """

    trend_changes: Array
    scatter: ResidualScatter
    entropy: float
    shifts: Array
    variances: Array

    def at_cells(self, panel: Panel) -> tuple[Array, Array]:
        """Return the shift and the variance of each cell."""
        steps, series = panel.cells
        times = np.cumsum(panel.has_values)[steps] - 1
        return self.shifts[times, series], self.variances[times, series]


class GappyResiduals:
    """The design and the least-squares residuals, at the times that have any value."""

    def __init__(self, data: PanelData) -> None:
        panel = data.panel
        self._missing = panel.missing[panel.has_values]
        self._vectors = panel.spread(np.vstack([data.design, data.residuals()]))[panel.has_values]
        self._n_regressors = len(data.design)
        noise = data.noise_grid()
        self._noise = None if noise is None else noise[panel.has_values]

    def expect(self, posterior: WishartPosterior, strength: float) -> GapExpectation:
        """Fill the gaps under the expected precision, and fit the trend along with them."""
        n_times = len(self._missing)
        regressors = slice(self._n_regressors)
        values = self._n_regressors
        precision = posterior.df * posterior.inverse_scale()
        filled = self._vectors.copy()
        filled[:, values] -= posterior.levels
        filling = fill_noisy(precision, self._missing, self._noise, filled)
        gap_covariance = filling.covariance_sum
        filled[:, values] += posterior.levels

        # Generalised least squares, with the levels integrated out.
        means = filled.mean(axis=0)
        centred = filled - means
        gram = np.tensordot(centred @ precision, centred, ([0, 2], [0, 2]))
        gram += strength * n_times / (strength + n_times) * means @ precision @ means.T
        if self._noise is not None:
            changes = filled - self._vectors
            ridges = np.divide(1, self._noise, np.zeros_like(self._noise), where=self._noise > 0)
            gram += np.tensordot(changes * ridges[:, None], changes, ([0, 2], [0, 2]))
        trend_changes = np.linalg.solve(gram[regressors, regressors], gram[regressors, values])

        combination = np.append(-trend_changes, 1.0)
        residuals = combination @ centred
        mean = combination @ means
        scatter = ResidualScatter(
            mean=mean,
            mean_product=np.outer(mean, mean) + gap_covariance / n_times**2,
            squares=residuals.T @ residuals + gap_covariance * (1 - 1 / n_times),
            count=n_times,
        )
        entropy = (self._missing.sum() * (LOG_2PI + 1) - filling.log_det.sum()) / 2
        shifts = np.zeros(self._missing.shape)
        if self._noise is not None:
            shifts = combination @ changes
            entropy += (
                np.count_nonzero(ridges) - np.vdot(ridges, shifts**2 + filling.variances)
            ) / 2
        return GapExpectation(trend_changes, scatter, float(entropy), shifts, filling.variances)


def fit_hierarchy(
    family: HierarchyFamily,
    data: PanelData,
    theta: Array,
    *,
    tol: float,
    max_iter: int,
    verbose: int,
) -> HierarchyMaximum:
    """Run until the rounds from one M-step to the next gain less than `tol` each.

    The fit has converged only if the last M-step has too.
    """

    def has_converged(estimate: HierarchyMaximum, bounds: list[float]) -> bool:
        ends_cycle = len(bounds) > CYCLE and (len(bounds) - 1) % CYCLE == 0
        if not ends_cycle or estimate.stop is Stop.OUT_OF_ITERATIONS:
            return False
        return bounds[-1] - bounds[-1 - CYCLE] < CYCLE * tol

    iterates = hierarchy_rounds(family, GappyResiduals(data), theta, tol=tol)
    result = run_em(iterates, has_converged, max_iter=max_iter, verbose=verbose)
    stop = first_failure(result.stop, result.estimate.stop)
    return replace(result.estimate, n_iter=result.n_iter, stop=stop)


def hierarchy_rounds(
    family: HierarchyFamily,
    residuals: GappyResiduals,
    theta: Array,
    *,
    tol: float,
    posterior: WishartPosterior | None = None,
) -> Iterator[Iterate[HierarchyMaximum]]:
    """Yield each round's estimate, with the `n_iter` and the `stop` of the latest M-step."""
    hierarchy = family.at(theta)
    if posterior is None:  # the first E-step takes Σ to be its prior mean
        posterior = WishartPosterior(
            np.zeros(len(hierarchy.prior_mean)), hierarchy.prior_mean, df=1.0
        )
    m_step = Maximum(theta, np.nan, np.eye(family.size), n_iter=0, stop=Stop.CONVERGED)
    for round_number in count():
        expected = residuals.expect(posterior, hierarchy.strength)
        if family.size and round_number % CYCLE == 0:
            m_step = maximise(
                HierarchyLikelihood(family, expected.scatter),
                m_step.theta,
                tol=_M_STEP_TOL * tol,
                max_iter=_M_STEP_ITERATIONS,
                memory=_M_STEP_MEMORY,
            )
            hierarchy = family.at(m_step.theta)
        law = MatrixT(hierarchy, expected.scatter)
        posterior = law.posterior
        estimate = HierarchyMaximum(
            theta=m_step.theta,
            value=law.log_likelihood() + expected.entropy,
            information=m_step.information,
            n_iter=m_step.n_iter,
            stop=m_step.stop,
            trend_changes=expected.trend_changes,
            scatter=expected.scatter,
            posterior=posterior,
        )
        yield Iterate(estimate, estimate.value)
