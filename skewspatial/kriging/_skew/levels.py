"""Reaching a large sample through ever denser subsets of it.

Dense data with little noise pin down the lines on which X changes sign, and a chain that starts
with the wrong ones never leaves them. Tempering the likelihood does not help, and EM then explains
the misfit by a smaller skew. On a sparse subset the chains move freely. Each further level adds
only the detail that its new rows show.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import qr

from ..._inputs.columns import Rows
from ..._numerics.neighbors import snap
from ..._numerics.ordering import build_tree, maximin_order
from ..._process.observations import Observations
from ..._process.posterior import Posterior, Trend
from ..._process.solvers.base import Solver
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from ...distributions._mixture import Mixture
from .chains import Chains
from .effort import Effort
from .em import SkewProblem
from .model import SkewModel
from .posterior import SkewPosterior

MOST_ROWS_AT_ONCE = 400  # a smaller sample is its own only level
_FEWEST_ROWS = 100  # of a level
_GROWTH = 1.4  # from one level to the next; new rows are then seldom each other's neighbours


@dataclass
class Level:
    """The `problem` on some `rows` of the sample, which are in order."""

    rows: Array
    problem: SkewProblem

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def sample(self) -> Observations:
        """The rows themselves."""
        return self.problem.gaussian.observations

    @property
    def solver(self) -> Solver:
        """The solver at their points."""
        return self.problem.gaussian.solver

    @property
    def chains(self) -> Chains:
        """The chains at their points."""
        return self.problem.chains

    def new_since(self, coarser: Level) -> Array:
        """Tell which rows a coarser level lacks."""
        return ~np.isin(self.rows, coarser.rows)

    def take_over(self, coarser: Level, model: SkewModel) -> None:
        """Start each chain where it is on a coarser level, with X kriged to the new rows."""
        is_new = self.new_since(coarser)
        latent = model.latent_posterior(coarser.solver, coarser.chains.states)
        points = self.sample.points[is_new]
        new = Rows(points, np.empty((0, len(points))))
        kriged = [latent.means(new[part]) for part in blocks(len(new), coarser.solver.batch_size)]
        states = np.empty((self.chains.n_chains, len(self)))
        states[:, ~is_new] = coarser.chains.states
        states[:, is_new] = np.hstack(kriged)
        self.chains.states = states


def nested_levels(problem: SkewProblem) -> list[Level]:
    """Return evenly spread subsets, each inside the next; the last is the whole sample."""
    sample = problem.gaussian.observations
    whole = Level(np.arange(len(sample)), problem)
    if len(sample) <= MOST_ROWS_AT_ONCE:
        return [whole]
    order = maximin_order(build_tree(snap(sample.points)))
    spanning = _spanning_rows(sample.design)
    levels = [whole]
    size = len(sample)
    while (size := int(size / _GROWTH)) >= _FEWEST_ROWS:
        rows = np.union1d(order[:size], spanning)
        levels.append(Level(rows, problem.restricted_to(rows, block=len(levels))))
    return levels[::-1]


def _spanning_rows(design: Array) -> Array:
    """Return rows that decide every coefficient, since a subset may miss a rare category."""
    if not len(design):
        return np.empty(0, np.intp)
    _, pivots = qr(design, mode="r", pivoting=True)
    return pivots[: len(design)]


def gain_by_levels(
    levels: list[Level], model: SkewModel, plain: Posterior, effort: Effort
) -> tuple[float, float]:
    """Return the log-likelihood less that of the Gaussian fit `plain`, and its error.

    The first level's is annealed. Then both models predict each level's new rows from the level
    before. No chain has seen those rows, so poor mixing can only lower the gain. The new rows are
    taken as independent in both models, and most of that error cancels. The error returned is the
    standard error of the sum. The chains are left on the last level, not yet settled.
    """
    first = levels[0]
    law = model.latent_law(first.solver, first.sample)
    n_steps = effort.on(len(first)).annealing_steps
    first.chains.anneal(law, n_steps, from_prior=True)
    log_likelihood, error = first.chains.log_likelihood(law, n_steps)
    without_skew = first.solver.factor(plain.covariance)
    gain = log_likelihood - without_skew.log_density(plain.residuals[:, first.rows], plain.total)
    variance = error**2
    for level, finer in pairwise(levels):
        law = model.latent_law(level.solver, level.sample)
        level.chains.draw(law, 1, thinning=effort.settling_sweeps(len(level)))
        x = level.chains.draw(law, *effort.scoring_draws(len(level)))
        skewed = model.posterior(level.solver, level.sample, x)
        ratios = _log_density_ratios(level, finer.sample[finer.new_since(level)], skewed, plain)
        gain += ratios.sum()
        variance += np.square(ratios - ratios.mean()).sum()
        finer.take_over(level, model)
    return float(gain), float(np.sqrt(variance))


def _log_density_ratios(
    level: Level, new: Observations, skewed: SkewPosterior, plain: Posterior
) -> Array:
    """Predict `new` rows from a level; return each log-density less that of the Gaussian fit."""
    gaussian = replace(
        plain,
        solver=level.solver,
        design=level.sample.design,
        values=level.sample.values[None],
        trend=Trend.known(plain.trend.weights),
        interpolator=None,
    ).prepared()
    rows = Rows(new.points, new.design)

    def log_density(means: Array, variances: Array, part: slice) -> Array:
        return Mixture(means, np.sqrt(variances)).logpdf(new.values[part])

    def ratios(part: slice) -> Array:
        with_skew = log_density(*skewed.components(rows[part], noise=True), part)
        return with_skew - log_density(*gaussian.predict(rows[part], noise=True), part)

    tasks = [(part,) for part in blocks(len(new), skewed.batch_size)]
    return np.concatenate(parallel_map(ratios, tasks, level.chains.n_jobs))
