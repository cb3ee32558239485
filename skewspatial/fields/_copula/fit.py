"""The copula's fit, given the margins."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree

from ..._numerics.neighbors import snap
from ..._runtime.parallel import parallel_fill
from ..._runtime.random import stream
from ..._typing import Array
from .._local import spread_sites
from .._sites import column_blocks, series
from .._spline import Splines
from .gaps import Proposal, batches
from .margins import Margins
from .network import Network, log_density
from .regression import Graph, Target, choose_shrinkage, fit_network

DF_BOUNDS = (3.0, 300.0)
_PATCH, _N_PATCHES, _MOST_ROWS = 200, 3, 3000  # of the pilot fit that finds df
_N_IMPUTATIONS = 12


@dataclass
class Dependence:
    """The fitted copula."""

    network: Network
    target: Target
    shrinkage: float
    n_iter: int


@dataclass
class Settings:
    """What the user chose; `shrinkage` may be None."""

    kernel: Any
    metric: str
    n_neighbors: int
    shrinkage: float | None
    seed: int
    n_jobs: int | None


def all_scores(X: Array, sites: Array, splines: Splines, n_jobs: int | None) -> Array:
    """Return one row per site, in single precision to save memory."""
    scores = np.empty((len(sites), len(X)), np.float32)

    def convert(part: slice) -> None:
        values = series(X, sites[part])
        splines[part].to_scores(values)
        scores[part] = values

    parallel_fill(convert, [(part,) for part in column_blocks(len(X), len(sites))], n_jobs)
    return scores


def _impute(
    scores: Array, missing: Array, network: Network, key: tuple[int, int], n_jobs: int | None
) -> None:
    whitening = network.whitening()

    def redraw(rows: Array) -> None:
        known = np.where(missing[:, rows], np.nan, scores[:, rows].astype(np.float64))
        scores[:, rows] = Proposal(network, whitening, known).impute(stream(*key, rows[0]))

    parallel_fill(redraw, [(rows,) for rows in batches(missing)], n_jobs)


def fit_dependence(scores: Array, points: Array, df: float, settings: Settings) -> Dependence:
    """Fit the regressions, by stochastic EM if there are gaps; these are left filled."""
    n_jobs, graph = settings.n_jobs, Graph.of(points, settings.n_neighbors, settings.n_jobs)
    missing = np.isnan(scores) if np.isnan(scores.min()) else None
    target = Target.fit(settings.kernel, settings.metric, graph, scores, missing is not None)
    n_iter, shrinkage = 1 if missing is None else _N_IMPUTATIONS, 1.0
    for step in range(n_iter):
        if missing is not None:
            network = fit_network(graph, target, shrinkage, scores, df, n_jobs)
            _impute(scores, missing, network, (settings.seed, step), n_jobs)
        chosen = settings.shrinkage
        shrinkage = choose_shrinkage(graph, target, scores) if chosen is None else chosen
    return Dependence(
        fit_network(graph, target, shrinkage, scores, df, n_jobs), target, shrinkage, n_iter
    )


def _pilot_sites(points: Array) -> Array:
    """Return all sites of a small field, or a few compact patches of a large one."""
    if len(points) <= _PATCH * _N_PATCHES:
        return np.arange(len(points))
    centres = spread_sites(len(points), _N_PATCHES)
    points = snap(points)
    return np.unique(KDTree(points).query(points[centres], _PATCH)[1])


def choose_df(X: Array, sites: Array, points: Array, margins: Margins, settings: Settings) -> float:
    """Maximise the likelihood over the copula's df, on part of a large field."""
    some = _pilot_sites(points)
    X, tables = X[:: -(-len(X) // _MOST_ROWS), sites[some]], margins.tables(some)
    first = tables.splines(10.0)
    scores = all_scores(X, np.arange(len(some)), first, settings.n_jobs)
    pilot = fit_dependence(scores, points[some], 10.0, settings)
    graph, imputed = Graph.of(points[some], settings.n_neighbors, None), np.isnan(X).any()
    values = first.to_values(scores.astype(np.float64))

    def loss(inverse_df: float) -> float:
        trial, network = values.copy(), pilot.network._replace(df=1 / inverse_df)
        jacobian = tables.splines(network.df).to_scores(trial)
        if not imputed:
            single = trial.astype(np.float32)
            network = fit_network(
                graph, pilot.target, pilot.shrinkage, single, network.df, settings.n_jobs
            )
        return -float(np.mean(log_density(network, trial) + jacobian))

    limits = 1 / DF_BOUNDS[1], 1 / DF_BOUNDS[0]
    return float(
        1 / minimize_scalar(loss, bounds=limits, method="bounded", options={"xatol": 3e-3}).x
    )
