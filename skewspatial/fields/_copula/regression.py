"""The network's regressions, from local correlations shrunk towards a kernel."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

from ..._numerics import linalg
from ..._numerics.lags import GroupLags
from ..._numerics.neighbors import snap
from ..._numerics.ordering import Ordering
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from ...kernels._family import KernelFamily
from .._local import local_correlations, repair, spread_sites
from .network import Network

_N_TRIALS, _N_FOLDS = 250, 5  # sites and folds that choose the kernel and the shrinkage
_LEAST_SHRINKAGE = 1e-5


@dataclass
class Graph:
    """Each site's group: its parents, padded with −1, and last the site itself."""

    points: Array
    order: Array
    groups: Array
    nearby: Array

    @classmethod
    def of(cls, points: Array, count: int, n_jobs: int | None) -> Self:
        """Order the sites by maximin distance and find their nearest earlier ones."""
        found = Ordering.of(snap(points), count, n_jobs)
        # Parents stay first, and consecutive sites share theirs, which suits the cache.
        depth = _generations(found.groups, found.order)[found.nearby]
        return cls(
            points, found.nearby[np.argsort(depth, kind="stable")], found.groups, found.nearby
        )

    def trials(self) -> Array:
        """Return the groups of a few sites from all over the field."""
        return self.groups[spread_sites(len(self.groups), _N_TRIALS)]


@compiled
def _generations(groups: Array, order: Array) -> Array:
    depth = np.zeros(len(order), np.intp)
    for site in order:
        for parent in groups[site, :-1]:
            depth[site] = max(depth[site], depth[parent] + 1 if parent >= 0 else 0)
    return depth


@compiled
def _regress(correlations: Array) -> tuple[Array, Array]:
    """Regress each group's last member on the others; return the weights and residual variance."""
    count, size = len(correlations), correlations.shape[1]
    weights, variance, row = np.empty((count, size - 1)), np.empty(count), np.empty((1, size))
    for g in range(count):
        factor = correlations[g].copy()
        valid = linalg.factor_in_place(factor)
        variance[g] = factor[-1, -1] ** 2 if valid else np.nan
        for k in range(size):
            row[0, k] = factor[-1, -1] * (k == size - 1)
        linalg.apply_factor(factor, row, True, True)
        for k in range(size - 1):
            weights[g, k] = -row[0, k]
    return weights, variance


def _loss(model: Array, sample: Array) -> float:
    """Return the Gaussian loss on `sample` of the regressions that `model` implies."""
    weights, variance = _regress(model)
    contrast = np.column_stack([-weights, np.ones(len(weights))])
    error = np.einsum("gi,gi->g", contrast, (sample @ contrast[:, :, None])[..., 0])
    return float(np.nan_to_num(np.mean(np.log(variance) + error / variance), nan=1e10))


def _sample(scores: Array, groups: Array, gappy: bool) -> Array:
    correlations = local_correlations(scores, groups.astype(np.intp))
    return repair(correlations) if gappy else correlations


@dataclass
class Target:
    """A kernel with a nugget; `theta` ends with the nugget's logit."""

    family: KernelFamily
    theta: Array

    @classmethod
    def fit(cls, kernel: Any, metric: str, graph: Graph, scores: Array, gappy: bool) -> Self:
        """Maximise the Gaussian likelihood of some sites given their parents."""
        family, groups = KernelFamily(kernel, graph.points, metric), graph.trials()
        # Ten parents tell as much about a kernel as thirty.
        groups = np.column_stack([groups[:, :-1][:, :10], groups[:, -1]])
        sample, lags = _sample(scores, groups, gappy), GroupLags(graph.points, groups)

        def loss(theta: Array) -> float:
            return _loss(cls(family, theta).matrices(lags), sample)

        start = min((np.append(start, -3.0) for start in family.starts()), key=loss)
        bounds = [*family.bounds.T, (-12, 8)]
        best = minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-7)
        return cls(family, best.x)

    @property
    def nugget(self) -> float:
        """The share of independent variation."""
        return float(expit(self.theta[-1]))

    def matrices(self, lags: GroupLags) -> Array:
        """Return each group's correlation matrix."""
        return lags.matrices((1 - self.nugget) * self.family.evaluate(self.theta[:-1], lags))


def _fold_correlations(scores: Array, groups: Array) -> Array:
    """Return, for each fold, the groups' correlations without it and their covariances in it."""
    needed, position = np.unique(groups, return_inverse=True)
    local = np.where(groups < 0, -1, position.reshape(groups.shape))
    values, folds = scores[needed], np.arange(scores.shape[1]) * _N_FOLDS // scores.shape[1]
    pairs = []
    for fold in range(_N_FOLDS):
        # Centred on all times, the held-out ones would be partly known from the others.
        centred = values - values[:, folds != fold].mean(axis=1, keepdims=True)
        fitted, held = (
            np.ascontiguousarray(centred[:, (folds == fold) == side]) for side in (0, 1)
        )
        ratio = np.mean(held**2, axis=1) / (np.mean(centred**2, axis=1) + 1e-30)
        std = np.sqrt(ratio[position], dtype=np.float64).reshape(groups.shape)
        checked = local_correlations(held, local) * std[:, :, None] * std[:, None, :]
        pairs.append((local_correlations(fitted, local), checked))
    return np.array(pairs)


def choose_shrinkage(graph: Graph, target: Target, scores: Array) -> float:
    """Return the kernel's share that predicts held-out times best."""
    groups = graph.trials()
    if scores.shape[1] < 2 * _N_FOLDS:
        return 1.0
    parts = blocks(len(groups), 32)  # bounds the copies of the series
    pairs = np.concatenate([_fold_correlations(scores, groups[part]) for part in parts], axis=2)
    prior = target.matrices(GroupLags(graph.points, groups))

    def loss(logit: float) -> float:
        return sum(_loss(own + expit(logit) * (prior - own), checked) for own, checked in pairs)

    limits = np.log(_LEAST_SHRINKAGE), 7.0
    best = minimize_scalar(loss, bounds=limits, method="bounded", options={"xatol": 0.05}).x
    # The kernel is worth a fixed number of rows, and the whole fit has more rows than a fold's.
    return float(expit(best + np.log(1 - 1 / _N_FOLDS)))


def _fit_block(
    points: Array, groups: Array, target: Target, shrinkage: float, scores: Array
) -> tuple[Array, Array]:
    correlations = shrinkage * target.matrices(GroupLags(points, groups))
    if shrinkage < 1:
        correlations += (1 - shrinkage) * local_correlations(scores, groups.astype(np.intp))
    return _regress(correlations)


def fit_network(
    graph: Graph, target: Target, shrinkage: float, scores: Array, df: float, n_jobs: int | None
) -> Network:
    """Fit every site's regression; `scores` must be complete unless `shrinkage` is one."""
    share = max(shrinkage, _LEAST_SHRINKAGE)
    tasks = [
        (graph.points, graph.groups[graph.nearby[part]], target, share, scores)
        for part in blocks(len(graph.groups), 2**18 // graph.groups.shape[1] ** 2)
    ]
    parts, back = parallel_map(_fit_block, tasks, n_jobs), np.argsort(graph.nearby)
    weights, variance = (np.concatenate(part)[back] for part in zip(*parts, strict=True))
    if np.isnan(variance).any():
        raise ValueError(
            "The kernel is not positive definite at these sites. Use a valid correlation function."
        )
    parents = np.ascontiguousarray(graph.groups[:, :-1])
    counts = np.count_nonzero(parents >= 0, axis=1)
    network = Network(graph.order, parents, counts, weights, np.sqrt(variance), float(df))
    return network.standardised(graph.nearby, n_jobs)
