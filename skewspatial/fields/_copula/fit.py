"""The copula's regressions for given scores, by stochastic EM if there are gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.parallel import parallel_map
from ..._runtime.random import stream
from ..._typing import Array
from .._sites import column_blocks, series
from .._spline import Splines
from .._variables import FieldColumns
from .gaps import GapProposal, batches_with_gaps
from .graph import VariableGraphs
from .joint_target import JointTarget
from .law import SparseTCopula
from .search import SearchEnd
from .shrinkage import FEWEST_TIMES, ShrunkRegressions

# Stochastic EM has no stopping rule. It starts from a kernel that already fits the observed
# pairs, so a few rounds reach its stationary law.
_N_IMPUTATIONS = 12


@dataclass(frozen=True)
class CopulaSettings:
    """The estimator's parameters once checked; those that are None are to be estimated."""

    kernel: Any
    metric: str
    n_neighbors: int
    shrinkage: float | None
    skew: float | None
    df: float | None
    copula_df: float | None
    seed: int
    n_jobs: int | None


@dataclass
class DependenceFit:
    """The fitted `copula`, the `regressions` and `shrinkage` that gave it, and their searches."""

    copula: SparseTCopula
    regressions: ShrunkRegressions
    shrinkage: float
    n_rounds: int
    searches: list[SearchEnd]


def all_scores(X: Array, sites: Array, splines: Splines, n_jobs: int | None) -> Array:
    """Return the scores with one row per site, in single precision to save memory."""
    scores = np.empty((len(sites), len(X)), np.float32)

    def convert(part: slice) -> None:
        values = series(X, sites[part])
        splines[part].to_scores(values)
        scores[part] = values

    parallel_map(convert, [(part,) for part in column_blocks(len(X), len(sites))], n_jobs)
    return scores


def fit_dependence(
    scores: Array, columns: FieldColumns, df: float, settings: CopulaSettings
) -> DependenceFit:
    """Fit the kernel, the shrinkage and the regressions. Gaps in `scores` are left filled."""
    graphs = VariableGraphs.of(columns, settings.n_neighbors, settings.n_jobs)
    has_gaps = bool(np.isnan(scores.min()))  # without a mask as large as the field
    target = JointTarget.fit(
        settings.kernel,
        settings.metric,
        columns=columns,
        graphs=graphs,
        scores=scores,
        has_gaps=has_gaps,
    )
    regressions = ShrunkRegressions(graphs.joint, target, settings.n_jobs)

    if has_gaps:
        n_rounds = _N_IMPUTATIONS
        is_missing = np.isnan(scores)
        shrinkage = 1.0  # the kernel alone makes the first imputation
        for number in range(n_rounds):
            copula = regressions.fit(scores, shrinkage=shrinkage, df=df)
            _impute(scores, is_missing, copula, settings, round_number=number)
            shrinkage, searches = _choose_shrinkage(regressions, scores, settings)
    else:
        n_rounds = 1
        shrinkage, searches = _choose_shrinkage(regressions, scores, settings)

    return DependenceFit(
        copula=regressions.fit(scores, shrinkage=shrinkage, df=df),
        regressions=regressions,
        shrinkage=shrinkage,
        n_rounds=n_rounds,
        searches=[*(part.search for part in target.parts), *searches],
    )


def _choose_shrinkage(
    regressions: ShrunkRegressions, scores: Array, settings: CopulaSettings
) -> tuple[float, list[SearchEnd]]:
    """Return the kernel's share, with the search for it if there was one."""
    if settings.shrinkage is not None:
        return settings.shrinkage, []
    if scores.shape[1] < FEWEST_TIMES:
        return 1.0, []
    shrinkage, search = regressions.cross_validate(scores)
    return shrinkage, [search]


def _impute(
    scores: Array,
    is_missing: Array,
    copula: SparseTCopula,
    settings: CopulaSettings,
    round_number: int,
) -> None:
    """Overwrite the missing scores with a draw given the observed ones."""
    whitening = copula.whitening()

    def redraw(times: Array) -> None:
        observed = np.where(is_missing[:, times], np.nan, scores[:, times].astype(np.float64))
        rng = stream(settings.seed, round_number, times[0])
        scores[:, times] = GapProposal(copula, whitening, observed).impute(rng)

    parallel_map(redraw, [(times,) for times in batches_with_gaps(is_missing)], settings.n_jobs)
