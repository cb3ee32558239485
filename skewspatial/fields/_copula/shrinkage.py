"""Blending the sample's local correlations with the kernel's, and choosing the blend."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from .._local import local_correlations
from .graph import ParentGraph
from .joint_target import JointTarget
from .law import SparseTCopula
from .regression import INVALID_KERNEL, GroupRegressions
from .search import SearchEnd, minimise_between
from .variances import with_unit_variances

_N_FOLDS = 5
FEWEST_TIMES = 2 * _N_FOLDS  # for cross-validation, in which a fold needs two
_LEAST_SHRINKAGE = 1e-5  # keeps a singular sample's correlations positive definite
_LOGIT_BOUNDS = (np.log(_LEAST_SHRINKAGE), 7.0)  # up to a share of 0.999
_LOGIT_RESOLUTION = 0.05  # the held-out deviance is flat on this scale
_INVALID_DEVIANCE = 1e10  # finite, so that the search can back away from it
_TINY = 1e-30  # guards a division in single precision
_GROUPS_PER_COPY = 32  # bounds the copies of the series that cross-validation makes
_ENTRIES_PER_TASK = 2**18  # of correlation matrices: two megabytes


@dataclass
class ShrunkRegressions:
    """The regressions that `graph` and `target` give for any scores and shrinkage."""

    graph: ParentGraph
    target: JointTarget
    n_jobs: int | None

    def fit(self, scores: Array, *, shrinkage: float, df: float) -> SparseTCopula:
        """Fit every site's regression; `scores` must be complete unless `shrinkage` is one."""
        graph = self.graph
        shrinkage = max(shrinkage, _LEAST_SHRINKAGE)
        n_sites, group_size = graph.groups.shape
        coefficients = np.empty((n_sites, group_size - 1))
        variance = np.empty(n_sites)

        def regress(sites: Array) -> None:
            groups = graph.groups[sites]
            correlations = shrinkage * self.target.matrices(groups)
            if shrinkage < 1:
                correlations += (1 - shrinkage) * local_correlations(scores, groups)
            regressions = GroupRegressions.of(correlations)
            if not regressions.is_valid:
                raise ValueError(INVALID_KERNEL)
            coefficients[sites] = regressions.coefficients
            variance[sites] = regressions.variance

        # Near sites go together, since their groups share series.
        parts = blocks(n_sites, _ENTRIES_PER_TASK // group_size**2)
        parallel_map(regress, [(graph.nearby[part],) for part in parts], self.n_jobs)
        copula = SparseTCopula.of(
            order=graph.order,
            parents=graph.groups[:, :-1],
            coefficients=coefficients,
            residual_scale=np.sqrt(variance),
            df=df,
        )
        return with_unit_variances(copula, graph.nearby, self.n_jobs)

    def cross_validate(self, scores: Array) -> tuple[float, SearchEnd]:
        """Return the shrinkage that predicts held-out times best; `scores` must be complete."""
        groups = self.graph.trial_groups()
        folds = _folds(scores, groups, self.n_jobs)
        kernel = self.target.matrices(groups)

        def held_out_deviance(logit: float) -> float:
            tasks = [(fold, kernel, expit(logit)) for fold in folds]
            return sum(parallel_map(TimeFold.deviance, tasks, self.n_jobs))

        logit, search = minimise_between(
            held_out_deviance, *_LOGIT_BOUNDS, resolution=_LOGIT_RESOLUTION
        )
        # The kernel is worth a fixed number of times, and the whole fit has more than a fold's.
        return float(expit(logit + np.log(1 - 1 / _N_FOLDS))), search


@dataclass
class TimeFold:
    """The groups' correlations without some times (`training`), and their covariances in them."""

    training: Array
    held_out: Array

    def deviance(self, kernel: Array, shrinkage: float) -> float:
        """Return the held-out deviance of the regressions with this `shrinkage`."""
        regressions = GroupRegressions.of(self.training + shrinkage * (kernel - self.training))
        deviance = regressions.deviance(self.held_out)
        return _INVALID_DEVIANCE if np.isnan(deviance) else deviance


def _folds(scores: Array, groups: Array, n_jobs: int | None) -> list[TimeFold]:
    """Hold out each of some blocks of consecutive times."""
    n_groups, group_size = groups.shape
    shape = (n_groups, group_size, group_size)
    folds = [TimeFold(np.empty(shape), np.empty(shape)) for _ in range(_N_FOLDS)]
    n_times = scores.shape[1]
    fold_of_time = np.arange(n_times) * _N_FOLDS // n_times

    def fill(part: slice) -> None:
        sites, rows = np.unique(groups[part], return_inverse=True)
        members = np.where(groups[part] < 0, -1, rows.reshape(-1, group_size))
        values = scores[sites]
        for number, fold in enumerate(folds):
            split = _split(values, members, is_held_out=fold_of_time == number)
            fold.training[part] = split.training
            fold.held_out[part] = split.held_out

    parallel_map(fill, [(part,) for part in blocks(n_groups, _GROUPS_PER_COPY)], n_jobs)
    return folds


def _split(scores: Array, groups: Array, is_held_out: Array) -> TimeFold:
    # Centred on all times, the held-out ones would be partly known from the others.
    centred = scores - scores[:, ~is_held_out].mean(axis=1, keepdims=True)
    training = np.ascontiguousarray(centred[:, ~is_held_out])
    held_out = np.ascontiguousarray(centred[:, is_held_out])
    variance_ratio = np.mean(held_out**2, axis=1) / (np.mean(centred**2, axis=1) + _TINY)
    # Padding is independent and has no coefficient, so its variance does not matter.
    std = np.sqrt(variance_ratio[groups], dtype=np.float64)
    return TimeFold(
        training=local_correlations(training, groups),
        held_out=local_correlations(held_out, groups) * std[:, :, None] * std[:, None, :],
    )
