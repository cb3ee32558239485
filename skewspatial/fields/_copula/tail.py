"""The copula's degrees of freedom, which set how strongly extremes cluster."""

import math

import numpy as np
from scipy.spatial import KDTree

from ..._numerics.neighbors import snap
from ..._typing import Array
from .._local import spread_sites
from .._variables import FieldColumns
from .fit import CopulaSettings, all_scores, fit_dependence
from .law import log_density
from .margins import SkewTMargins
from .search import SearchEnd, minimise_between

_LEAST_DF = 3.0  # the scores need a variance for their correlations
_MOST_DF = 300.0  # as good as Gaussian
_PILOT_DF = 10.0  # the kernel and the shrinkage hardly depend on it
_INVERSE_DF_RESOLUTION = 3e-3  # the search is in 1 / df, where the likelihood is nearly quadratic
_FEWEST_TIMES = 100  # to tell how extremes cluster
# One number needs no more data than this.
_N_PATCHES = 3
_SITES_PER_PATCH = 200
_MOST_TIMES = 3000


def choose_copula_df(
    X: Array, sites: Array, columns: FieldColumns, margins: SkewTMargins, settings: CopulaSettings
) -> tuple[float, list[SearchEnd]]:
    """Maximise the likelihood over the copula's df, on part of a large field.

    `columns` and `margins` belong to the positions `sites` of `X`.
    """
    chosen = _pilot_sites(columns.points)
    stride = math.ceil(len(X) / _MOST_TIMES)
    X = X[::stride, sites[chosen]]
    has_gaps = np.isnan(X).any()
    tables = margins.tables(chosen)
    pilot_splines = tables.splines(_PILOT_DF)
    pilot_scores = all_scores(X, np.arange(len(chosen)), pilot_splines, settings.n_jobs)
    pilot = fit_dependence(pilot_scores, columns[chosen], _PILOT_DF, settings)
    completed = pilot_splines.to_values(pilot_scores.astype(np.float64))

    def loss(inverse_df: float) -> float:
        df = 1 / inverse_df
        scores = completed.copy()
        log_jacobian = tables.splines(df).to_scores(scores)
        if has_gaps:  # the regressions stay those of the pilot, which drew the imputations
            copula = pilot.copula._replace(df=df)
        else:
            single = scores.astype(np.float32)
            copula = pilot.regressions.fit(single, shrinkage=pilot.shrinkage, df=df)
        return -float(np.mean(log_density(copula, scores) + log_jacobian))

    inverse_df, search = minimise_between(
        loss, 1 / _MOST_DF, 1 / _LEAST_DF, resolution=_INVERSE_DF_RESOLUTION
    )
    return 1 / inverse_df, [*pilot.searches, search]


def is_at_least_df(copula_df: float, n_times: int) -> bool:
    """Tell whether an estimate is on its lower bound, and not by chance; the upper is Gaussian."""
    return n_times >= _FEWEST_TIMES and 1 / _LEAST_DF - 1 / copula_df < 2 * _INVERSE_DF_RESOLUTION


def _pilot_sites(points: Array) -> Array:
    """Return all sites of a small field, or a few compact patches of a large one."""
    if len(points) <= _N_PATCHES * _SITES_PER_PATCH:
        return np.arange(len(points))
    centres = spread_sites(len(points), _N_PATCHES)
    points = snap(points)
    _, patches = KDTree(points).query(points[centres], _SITES_PER_PATCH)
    return np.unique(patches)
