"""Gibbs sweeps over anomalies that are known only to lie in intervals.

The working model is a normal one that is sparse in space and time: each anomaly is regressed on
its own past, and on the present and the last step of some sites that come earlier in maximin
order. Sweeps under it alternate with refits of it. The cost is linear in the values.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._numerics.variates import positive_normal
from ...._runtime.compile import compiled
from ...._typing import Array
from ..._copula.graph import VariableGraphs
from ..._variables import FieldColumns

_N_PARENTS = 8
_SWEEPS_PER_ROUND = 2
_INDEPENDENT_ROWS = 2.0  # added to each regression, so that a few rows cannot fix it
_LARGEST_DRAW = 6.0  # nothing else holds a long gap, should the working model be unstable
# Up to this fall of the log-density over an interval, uniform proposals are the quicker.
_LARGEST_FALL = 1.5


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
def _standard_between(rng: np.random.Generator, lower: float, upper: float) -> float:
    """Draw a standard normal value in an interval whose lower end is the nearer to zero."""
    peak = max(lower, 0.0) ** 2 / 2
    is_flat = upper**2 / 2 - peak < _LARGEST_FALL
    while True:
        if is_flat:
            draw = lower + (upper - lower) * rng.random()
            is_rejected = rng.standard_exponential() < draw**2 / 2 - peak
        else:
            draw = lower + positive_normal(rng, -lower)
            is_rejected = draw > upper
        if not is_rejected:  # testing for rejection lets a NaN leave the loop
            return draw


@compiled
def _draw(rng: np.random.Generator, mean: float, std: float, lower: float, upper: float) -> float:
    """Draw a normal value between two ends, which are NaN in a gap."""
    if math.isnan(lower):
        return min(max(mean + std * rng.standard_normal(), -_LARGEST_DRAW), _LARGEST_DRAW)
    if lower + upper > 2 * mean:
        return mean + std * _standard_between(rng, (lower - mean) / std, (upper - mean) / std)
    return mean - std * _standard_between(rng, (mean - upper) / std, (mean - lower) / std)


@compiled
def _draw_start(rng: np.random.Generator, lower: Array, upper: Array) -> Array:
    """Return the middle of each finite interval, and standard normal draws in the others."""
    latent = lower + upper
    latent /= 2
    for site in range(len(latent)):
        for t in range(latent.shape[1]):
            if not math.isfinite(latent[site, t]):
                latent[site, t] = _draw(rng, 0.0, 1.0, lower[site, t], upper[site, t])
    return latent


@compiled
def _redraw_site(
    rng: np.random.Generator,
    latent: Array,
    lower: Array,
    upper: Array,
    residuals: Array,
    offsets: Array,
    weights: Array,
    n_lags: int,
) -> None:
    """Redraw one site's hidden values in turn; each enters the flat `residuals` at `offsets`."""
    variance = 1.0 / np.sum(weights**2)
    std = math.sqrt(variance)
    for t in range(n_lags, len(latent) - n_lags):
        is_known = lower[t] >= upper[t]
        if not is_known:
            gradient = 0.0
            for k in range(len(weights)):
                gradient += weights[k] * residuals[np.uint64(offsets[k] + t)]
            draw = _draw(rng, latent[t] - variance * gradient, std, lower[t], upper[t])
            change = draw - latent[t]
            latent[t] = draw
            for k in range(len(weights)):
                residuals[np.uint64(offsets[k] + t)] += weights[k] * change


def _padded(grid: Array, n_steps: int, n_lags: int) -> Array:
    """Return one row per site, with a gap of `n_lags` steps before and after each member."""
    by_member = grid.T.reshape(grid.shape[1], -1, n_steps)
    padded = np.pad(by_member, [(0, 0), (0, 0), (n_lags, n_lags)], constant_values=np.nan)
    return np.ascontiguousarray(padded.reshape(len(padded), -1))


class IntervalSampler:
    """Draws anomalies that are known, beyond an edge, in a finite interval or missing.

    `lower` and `upper` have one row per time. A known value is both ends of its interval, and
    those of a gap are NaN. A new member starts every `n_steps` rows.
    """

    def __init__(self, lower: Array, upper: Array, *, n_steps: int, n_lags: int) -> None:
        self._lower = _padded(lower, n_steps, n_lags)
        self._upper = _padded(upper, n_steps, n_lags)
        self._n_steps = n_steps
        self._n_lags = n_lags

    def draw(self, columns: FieldColumns, n_rounds: int, rng: np.random.Generator) -> Array:
        """Return the last draw of stochastic EM, with one row per time and NaN in the gaps."""
        n_lags = self._n_lags
        is_seen = ~np.isnan(self._lower)
        latent = _draw_start(rng, self._lower, self._upper)
        terms = _list_terms(columns.placed_by(latent.T), n_lags)
        offsets = terms.equation * latent.shape[1] + terms.lag
        terms_of_sites = np.split(
            np.argsort(terms.site, kind="stable"), np.bincount(terms.site).cumsum()[:-1]
        )
        residuals = np.zeros_like(latent)
        flat = residuals.ravel()
        for _ in range(n_rounds):
            weights = _fit_equations(latent, is_seen, terms, residuals)
            for _ in range(_SWEEPS_PER_ROUND):
                for site, own in enumerate(terms_of_sites):
                    series = (latent[site], self._lower[site], self._upper[site])
                    _redraw_site(rng, *series, flat, offsets[own], weights[own], n_lags)
        latent[~is_seen] = np.nan
        by_member = latent.reshape(len(latent), -1, self._n_steps + 2 * n_lags)[..., n_lags:-n_lags]
        return by_member.reshape(len(latent), -1).T
