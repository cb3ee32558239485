"""Finite mixtures of warped Student-t distributions, one mixture per row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import (
    log_ndtr,
    logsumexp,
    ndtr,
    ndtri,
    roots_hermitenorm,
    roots_legendre,
    stdtr,
    stdtrit,
)

from .._numerics.floats import TINY
from .._numerics.variates import LOG_2PI
from .._typing import Array
from ..warps import Identity, Warp
from ._student import log_cdf, log_density

# These keep a score and its square finite where a prediction is exact.
_LEAST_SCALE = 1e-150
_LARGEST_SCORE = 1e100

_N_MOMENT_NODES = 32
_FARTHEST_NODE = 11.0  # those of a longer rule have no weight beyond it
_QUANTILE_TOLERANCE = 1e-11  # as a share of the range of the components' quantiles
CRPS_TAIL = 1e-5  # the integrand is its square, so the tails beyond are negligible
_CRPS_NODES, _CRPS_WEIGHTS = roots_legendre(40)  # for each side of the observation
_LEAST_CRPS_WIDTH = 1e-6  # as a share of the range, for a distribution that is nearly an atom


@cache
def moment_rule(df: float, n_nodes: int = _N_MOMENT_NODES) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes carried over to a Student-t, and their weights."""
    nodes, weights = roots_hermitenorm(n_nodes)
    is_kept = np.abs(nodes) < _FARTHEST_NODE
    nodes = nodes[is_kept]
    weights = weights[is_kept]
    if np.isfinite(df):  # through the lower tail, where probabilities keep their accuracy
        nodes = -np.sign(nodes) * stdtrit(df, ndtr(-np.abs(nodes)))
    return nodes, weights / weights.sum()


@dataclass
class Mixture:
    """Component k of row i is ``warps[k].inverse(loc[k, i] + scale[k, i] T)``, T Student-t.

    T is called the score. Without `warps` they are identities, a single warp serves all components,
    and without `weights` the components are equally likely.
    """

    loc: Array
    scale: Array
    df: float = np.inf
    warps: list[Warp] = field(default_factory=list)
    weights: Array | None = None

    def __post_init__(self) -> None:
        self.loc = np.atleast_2d(self.loc)
        self.scale = np.broadcast_to(np.maximum(self.scale, _LEAST_SCALE), self.loc.shape)
        if all(type(warp) is Identity for warp in self.warps):
            self.warps = []

    @property
    def n_components(self) -> int:
        """The number of components of each row."""
        return len(self.loc)

    @property
    def shares(self) -> Array:
        """The components' probabilities."""
        if self.weights is None:
            return np.full(self.n_components, 1 / self.n_components)
        return self.weights

    @property
    def _has_normal_scores(self) -> bool:
        return not np.isfinite(self.df)

    @property
    def _warp_of_each(self) -> list[Warp]:
        return self.warps * self.n_components if len(self.warps) == 1 else self.warps

    def select(self, rows: Any) -> Self:
        """Return the mixtures of some rows."""
        return replace(self, loc=self.loc[:, rows], scale=self.scale[:, rows])

    def average(self, values: Array) -> Array:
        """Average over the components, which are the first axis."""
        return values.mean(axis=0) if self.weights is None else self.weights @ values

    def _values_at(self, score: Any) -> Array:
        """Return each component's value at a score."""
        warped = self.loc + self.scale * score
        if not self.warps:
            return warped
        if len(self.warps) == 1:
            return self.warps[0].inverse(warped)
        return np.array([warp.inverse(z) for warp, z in zip(self.warps, warped, strict=True)])

    def scores_of(self, y: Array, rows: Any = slice(None)) -> tuple[Array, Array | float]:
        """Return each component's score for `y` at some rows, and the log-slope of its warp."""
        warped = y
        log_slope: Array | float = 0.0
        if self.warps:
            warped, log_slope = np.stack([warp.forward(y) for warp in self.warps], axis=1)
        scores = (warped - self.loc[:, rows]) / self.scale[:, rows]
        return np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE), log_slope

    def score_cdf(self, score: Array) -> Array:
        """Return the distribution function of T."""
        return ndtr(score) if self._has_normal_scores else stdtr(self.df, score)

    def score_log_density(self, score: Array) -> Array:
        """Return the log-density of T."""
        if self._has_normal_scores:
            return -(score**2 + LOG_2PI) / 2
        return log_density(score**2, self.df)

    def score_ppf(self, q: Any) -> Array:
        """Return the quantile of T."""
        score = ndtri(q)
        if not self._has_normal_scores:
            # At zero and one, stdtrit does not give the right infinity in every release of SciPy.
            score = np.where((q == 0) | (q == 1), score, stdtrit(self.df, q))
        return score

    def _component_quantiles(self, q: Any) -> Array:
        return self._values_at(self.score_ppf(q))

    def values_at_nodes(self, scores: Array) -> Array:
        """Return each component's values, at scores that have one more axis, last."""
        warped = self.loc[..., None] + self.scale[..., None] * scores
        if not self.warps:
            return warped
        pairs = zip(self._warp_of_each, warped, strict=True)
        return np.array([warp.inverse(z) for warp, z in pairs])

    def spread(self) -> Array:
        """Return a typical component's width, over one unit of its score."""
        return np.median(self._values_at(0.5) - self._values_at(-0.5), axis=0)

    def _component_moments(self) -> tuple[Array, Array]:
        if not self.warps:
            score_variance = 1 + 2 / max(self.df - 2, TINY)  # df / (df − 2), also at infinity
            return self.loc, self.scale**2 * score_variance
        nodes, weights = moment_rule(self.df)
        means, variances = np.empty((2, *self.loc.shape))
        for k, warp in enumerate(self._warp_of_each):  # one at a time stays in the cache
            values = warp.inverse(self.loc[k, :, None] + self.scale[k, :, None] * nodes)
            means[k] = values @ weights
            values -= means[k, :, None]
            variances[k] = np.square(values, out=values) @ weights
        return means, variances

    def moments(self) -> Array:
        """Return the means and the variances, as two rows."""
        means, variances = self._component_moments()
        mean = self.average(means)
        variance = self.average(variances + np.square(means - mean))
        return np.array([mean, variance])

    def cdf(self, y: Array, rows: Any = slice(None)) -> Array:
        """Return the probability of at most `y`, perhaps at some rows only."""
        scores, _ = self.scores_of(y, rows)
        return self.average(self.score_cdf(scores))

    def sf(self, y: Array) -> Array:
        """Return the probability of more than `y`."""
        scores, _ = self.scores_of(y)
        return self.average(self.score_cdf(-scores))

    def logpdf(self, y: Array) -> Array:
        """Return the log-density."""
        scores, log_slope = self.scores_of(y)
        return self._log_average(self.score_log_density(scores) + log_slope - np.log(self.scale))

    def _log_average(self, logarithms: Array) -> Array:
        weights = 1 / self.n_components if self.weights is None else self.weights[:, None]
        return logsumexp(logarithms, axis=0, b=weights)

    def _score_log_cdf(self, score: Array) -> Array:
        return log_ndtr(score) if self._has_normal_scores else log_cdf(score, self.df)

    def logcdf(self, y: Array) -> Array:
        """Return the logarithm of `cdf`, also where that underflows."""
        scores, _ = self.scores_of(y)
        return self._log_average(self._score_log_cdf(scores))

    def logsf(self, y: Array) -> Array:
        """Return the logarithm of `sf`, also where that underflows."""
        scores, _ = self.scores_of(y)
        return self._log_average(self._score_log_cdf(-scores))

    def mass(self, y: Array) -> Array:
        """Return the probability of exactly `y`."""
        return np.zeros(len(y))

    def bracket(self, q: Array) -> Array:
        """Return the least and the greatest of the components' quantiles, as two rows."""
        quantiles = self._component_quantiles(q)
        return np.array([quantiles.min(axis=0), quantiles.max(axis=0)])

    def ppf(self, q: Array) -> Array:
        """Return the quantile."""
        return quantile_between(self.cdf, q, *self.bracket(q))

    def crps(self, y: Array, start: Array | float = -np.inf, stop: float = np.inf) -> Array:
        """Return the integral of ``cdf²`` below `y` plus that of ``sf²`` above it, in a range."""
        is_normal = self.n_components == 1 and not self.warps and self._has_normal_scores
        if is_normal and np.all(np.isinf(start)) and np.isinf(stop):
            (score,), _ = self.scores_of(y)
            return self.scale[0] * standard_normal_crps(score)
        low = self._component_quantiles(CRPS_TAIL).min(axis=0)
        high = self._component_quantiles(1 - CRPS_TAIL).max(axis=0)
        rule = SinhRule.around(self._values_at(0.0), self.spread(), high - low)
        y, low, high = np.clip([y, low, high], start, stop)
        inside = np.clip(y, low, high)
        below = rule.integrate_square(self.cdf, low, inside)
        above = rule.integrate_square(self.sf, inside, high)
        return np.abs(y - inside) + below + above  # between y and the range the integrand is one


def quantile_between(
    cdf: Callable[[Array, Array], Array], q: Array, low: Array, high: Array
) -> Array:
    """Invert ``cdf(y, rows)`` within each row's bracket."""

    def between(share: Array, rows: Array) -> Array:
        return low[rows] + share * (high[rows] - low[rows])

    def excess(share: Array, rows: Array) -> Array:
        return cdf(between(share, rows), rows) - q[rows]

    rows = np.flatnonzero(np.isfinite(low) & (high > low))
    rows = rows[cdf(low[rows], rows) < q[rows]]  # at the others, `low` is an atom
    quantile = low.copy()
    if rows.size:
        tolerances = {"xatol": _QUANTILE_TOLERANCE}
        root = find_root(excess, (0.0, 1.0), args=(rows,), tolerances=tolerances)
        # There is no root if rounding leaves the probability at `high` just short of q.
        quantile[rows] = between(np.nan_to_num(root.x, nan=1.0), rows)
    return quantile


def standard_normal_crps(z: Array) -> Array:
    """Return the CRPS of the standard normal distribution at `z`."""
    density = np.exp(-(z * z + LOG_2PI) / 2)
    return z * (2 * ndtr(z) - 1) + 2 * density - np.pi**-0.5


@dataclass
class SinhRule:
    """Gauss-Legendre in u, where ``x = centre + width · sinh(u)``, which shortens heavy tails."""

    centre: Array
    width: Array

    @classmethod
    def around(cls, medians: Array, spread: Array, extent: Array) -> Self:
        """Suit a mixture whose components have these `medians` and a typical `spread`."""
        centre = np.median(medians, axis=0)
        between = np.median(np.abs(medians - centre), axis=0)
        return cls(centre, np.maximum(spread + between, _LEAST_CRPS_WIDTH * extent + TINY))

    def nodes(self, low: Array, high: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each node's place and weight in an integral from `low` to `high`, row by row."""
        start = np.arcsinh((low - self.centre) / self.width)
        length = np.arcsinh((high - self.centre) / self.width) - start
        for node, weight in zip((_CRPS_NODES + 1) / 2, _CRPS_WEIGHTS / 2, strict=True):
            u = start + node * length
            yield self.centre + self.width * np.sinh(u), weight * length * self.width * np.cosh(u)

    def integrate_square(
        self, function: Callable[[Array], Array], low: Array, high: Array
    ) -> Array:
        """Return the integral of ``function(x)²`` from `low` to `high`, row by row."""
        total = np.zeros(len(low))
        for x, weight in self.nodes(low, high):
            total += weight * function(x) ** 2
        return total
