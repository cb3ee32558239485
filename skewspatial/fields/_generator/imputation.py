"""Drawing the anomalies behind the values on a bound, by stochastic EM.

The working model is a normal one that is sparse in space and time: each anomaly is regressed on
its own past, and on the present and the last step of some sites that come earlier in maximin
order. Gibbs sweeps under it alternate with refits of it. The cost is linear in the values.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.variates import positive_normal
from ..._runtime.compile import compiled
from ..._runtime.random import stream
from ..._typing import Array
from .._copula.graph import VariableGraphs
from .._variables import FieldColumns

_N_PARENTS = 8
_SWEEPS_PER_ROUND = 2
# EM is the slower the more is hidden. So the rounds grow with the share of values on a bound.
_FEWEST_ROUNDS = 4
_ROUNDS_IF_ALL_HIDDEN = 60
_INDEPENDENT_ROWS = 2.0  # added to each regression, so that a few rows cannot fix it
_LARGEST_DRAW = 6.0  # nothing else holds a long gap, should the working model be unstable
_GAP = 2  # beside the sides −1, 0 and 1


class _EquationTerms(NamedTuple):
    """The terms of all equations: site `equation` is regressed on `site`, `lag` steps earlier.

    Each equation's terms are consecutive, and begin with its own response.
    """

    equation: Array
    site: Array
    lag: Array


def _list_terms(columns: FieldColumns, n_lags: int) -> _EquationTerms:
    terms = []
    for site, group in enumerate(VariableGraphs.of(columns, _N_PARENTS, n_jobs=None).joint.groups):
        parents = [parent for parent in group[:-1] if parent >= 0]
        terms += [(site, site, lag) for lag in range(n_lags + 1)]
        terms += [(site, parent, lag) for parent in parents for lag in (0, 1)]
    return _EquationTerms(*np.array(terms, np.intp).T.copy())


def _fit_equations(latent: Array, is_seen: Array, terms: _EquationTerms, residuals: Array) -> Array:
    """Return each term's weight in its equation's standardised residual, and write these."""
    n_lags = terms.lag.max()
    n_times = latent.shape[1]
    weights = np.empty(len(terms.site))
    starts = np.searchsorted(terms.equation, np.arange(len(latent) + 1))
    for site in range(len(latent)):
        own = slice(starts[site], starts[site + 1])
        pairs = zip(terms.site[own], terms.lag[own], strict=True)
        design = np.array([latent[other, n_lags - lag : n_times - lag] for other, lag in pairs])
        used = design * is_seen[site, n_lags:]
        gram = used @ used.T + _INDEPENDENT_ROWS * np.eye(len(design))
        precisions = np.linalg.inv(gram)[0] * (is_seen[site].sum() + _INDEPENDENT_ROWS)
        weights[own] = precisions / np.sqrt(precisions[0])
        residuals[site, n_lags:] = weights[own].astype(design.dtype) @ design
    return weights


@compiled
def _draw(rng: np.random.Generator, mean: float, std: float, side: int, edge: float) -> float:
    """Draw a normal value beyond `edge` on this side, or anywhere in a gap."""
    if side == _GAP:
        return min(max(mean + std * rng.standard_normal(), -_LARGEST_DRAW), _LARGEST_DRAW)
    return edge + side * std * positive_normal(rng, side * (mean - edge) / std)


@compiled
def _draw_independently(rng: np.random.Generator, latent: Array, sides: Array) -> None:
    """Overwrite edges and gaps with standard normal draws."""
    for site in range(len(latent)):
        for t in range(latent.shape[1]):
            if sides[site, t] != 0:
                latent[site, t] = _draw(rng, 0.0, 1.0, sides[site, t], latent[site, t])


@compiled
def _redraw_site(
    rng: np.random.Generator,
    latent: Array,
    sides: Array,
    edges: Array,
    residuals: Array,
    offsets: Array,
    weights: Array,
    n_lags: int,
) -> None:
    """Redraw one site's hidden values in turn; each enters the flat `residuals` at `offsets`."""
    variance = 1.0 / np.sum(weights**2)
    std = math.sqrt(variance)
    for t in range(n_lags, len(latent) - n_lags):
        if sides[t] != 0:
            gradient = 0.0
            for k in range(len(weights)):
                gradient += weights[k] * residuals[np.uint64(offsets[k] + t)]
            draw = _draw(rng, latent[t] - variance * gradient, std, sides[t], edges[t])
            change = draw - latent[t]
            latent[t] = draw
            for k in range(len(weights)):
                residuals[np.uint64(offsets[k] + t)] += weights[k] * change


def _padded(grid: Array, n_steps: int, n_lags: int, fill: float) -> Array:
    """Return one row per site, with a gap of `n_lags` steps before and after each member."""
    by_member = grid.T.reshape(grid.shape[1], -1, n_steps)
    padded = np.pad(by_member, [(0, 0), (0, 0), (n_lags, n_lags)], constant_values=fill)
    return np.ascontiguousarray(padded.reshape(len(padded), -1))


def impute_censored(
    anomalies: Array, sides: Array, *, columns: FieldColumns, n_steps: int, n_lags: int
) -> None:
    """Overwrite the edges of the values on a bound with draws, and standardise; gaps stay.

    A new member starts every `n_steps` rows. The seed is fixed, so a fit can be repeated.
    """
    n_sites = anomalies.shape[1]
    edges = _padded(anomalies, n_steps, n_lags, np.nan)
    is_seen = ~np.isnan(edges)
    hidden_sides = _padded(sides, n_steps, n_lags, 0)
    hidden_sides[~is_seen] = _GAP
    rng = stream(0)
    latent = edges.copy()
    _draw_independently(rng, latent, hidden_sides)

    terms = _list_terms(columns.placed_by(latent.T), n_lags)
    offsets = terms.equation * latent.shape[1] + terms.lag
    terms_of_sites = np.split(
        np.argsort(terms.site, kind="stable"), np.bincount(terms.site).cumsum()[:-1]
    )
    residuals = np.zeros_like(latent)
    hidden_share = max(
        np.count_nonzero(sides[:, block]) / np.count_nonzero(is_seen[block])
        for block in columns.blocks
    )
    for _ in range(_FEWEST_ROUNDS + round(_ROUNDS_IF_ALL_HIDDEN * hidden_share)):
        weights = _fit_equations(latent, is_seen, terms, residuals)
        for _ in range(_SWEEPS_PER_ROUND):
            for site, own in enumerate(terms_of_sites):
                series = (latent[site], hidden_sides[site], edges[site])
                _redraw_site(rng, *series, residuals.ravel(), offsets[own], weights[own], n_lags)

    # A working model that fits loosely lets the draws drift, but the chances are those of a
    # standard anomaly.
    latent -= latent.mean(axis=1, where=is_seen, keepdims=True, dtype=np.float64)
    latent /= latent.std(axis=1, where=is_seen, keepdims=True, dtype=np.float64)
    latent[~is_seen] = np.nan
    by_member = latent.reshape(n_sites, -1, n_steps + 2 * n_lags)[..., n_lags:-n_lags]
    drawn = by_member.reshape(n_sites, -1).T
    for block in columns.blocks:
        if sides[:, block].any():  # the other variables only inform the draws
            anomalies[:, block] = drawn[:, block]
