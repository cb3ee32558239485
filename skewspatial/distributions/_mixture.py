"""Finite mixtures of warped Student-t distributions, one mixture per row."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logsumexp, ndtr, ndtri, roots_hermitenorm, roots_legendre, stdtr, stdtrit

from .._numerics.variates import LOG_2PI
from .._typing import Array
from ..warps import Identity, Warp
from ._student import log_density

_SIDE, _SIDE_WEIGHTS = roots_legendre(40)


@cache
def _rule(df: float) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes carried over to a Student-t, and their weights."""
    nodes, weights = roots_hermitenorm(32)
    if np.isfinite(df):
        nodes = -np.sign(nodes) * stdtrit(df, ndtr(-np.abs(nodes)))
    return nodes, weights / weights.sum()


@dataclass
class Mixture:
    """Component k of row i is ``warps[k].inverse(loc[k, i] + scale[k, i] T)``, T Student-t.

    Without `warps` they are identities, and without `weights` the components are equally likely.
    """

    loc: Array
    scale: Array
    df: float = np.inf
    warps: list[Warp] = field(default_factory=list)
    weights: Array | None = None

    def __post_init__(self) -> None:
        self.loc = np.atleast_2d(self.loc)
        self.scale = np.broadcast_to(np.maximum(self.scale, 1e-150), self.loc.shape)
        self.warps = [] if all(type(warp) is Identity for warp in self.warps) else self.warps

    def _average(self, values: Array) -> Array:
        return values.mean(axis=0) if self.weights is None else self.weights @ values

    def _values(self, score: Any) -> Array:
        """Return each component's value at a standard score."""
        z = self.loc + self.scale * score
        if len(self.warps) < 2:
            return self.warps[0].inverse(z) if self.warps else z
        return np.array([warp.inverse(row) for warp, row in zip(self.warps, z, strict=True)])

    def _scores(self, y: Array, rows: Any = slice(None)) -> tuple[Array, Any]:
        z, log_slope = (
            np.stack([w.forward(y) for w in self.warps], axis=1) if self.warps else (y, 0.0)
        )
        return np.clip((z - self.loc[:, rows]) / self.scale[:, rows], -1e100, 1e100), log_slope

    def _standard_cdf(self, score: Array) -> Array:
        return stdtr(self.df, score) if np.isfinite(self.df) else ndtr(score)

    def moments(self) -> Array:
        """Return the means and the variances."""
        means, variances = self.loc, self.scale**2 * (1 + 2 / max(self.df - 2, 1e-300))
        if self.warps:
            nodes, weights = _rule(self.df)
            scores = self.loc[..., None] + self.scale[..., None] * nodes
            warps = self.warps * (len(scores) // len(self.warps))
            values = np.array([warp.inverse(z) for warp, z in zip(warps, scores, strict=True)])
            means = values @ weights
            variances = np.square(values - means[..., None]) @ weights
        mean = self._average(means)
        return np.array([mean, self._average(variances + np.square(means - mean))])

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most `y`."""
        return self._average(self._standard_cdf(self._scores(y)[0]))

    def sf(self, y: Array) -> Array:
        """Return the probability of more than `y`."""
        return self._average(self._standard_cdf(-self._scores(y)[0]))

    def logpdf(self, y: Array) -> Array:
        """Return the log-density."""
        score, log_slope = self._scores(y)
        own = log_density(score**2, self.df) if np.isfinite(self.df) else -(score**2 + LOG_2PI) / 2
        weights = 1 / len(score) if self.weights is None else self.weights[:, None]
        return logsumexp(own + log_slope - np.log(self.scale), axis=0, b=weights)

    def _quantiles(self, q: Any) -> Array:
        inner = stdtrit(self.df, q) if np.isfinite(self.df) else ndtri(q)
        return self._values(np.where((q == 0) | (q == 1), ndtri(q), inner))

    def ppf(self, q: Array) -> Array:
        """Return the quantile, which lies between the components' own."""
        own = self._quantiles(q)
        low, high = own.min(axis=0), own.max(axis=0)
        rows = np.flatnonzero(np.isfinite(low) & (high > low))

        def excess(share: Array, rows: Array) -> Array:
            score = self._scores(low[rows] + share * (high[rows] - low[rows]), rows)[0]
            return self._average(self._standard_cdf(score)) - q[rows]

        rows = rows[excess(np.zeros(len(rows)), rows) < 0]  # else there is an atom at zero
        if rows.size:
            found = find_root(excess, (0.0, 1.0), args=(rows,), tolerances={"xatol": 1e-11})
            low[rows] += np.nan_to_num(found.x, nan=1.0) * (high[rows] - low[rows])
        return low

    def crps(self, y: Array) -> Array:
        """Return the integral of the squared gap between the distribution and a step at `y`."""
        if len(self.loc) == 1 and not self.warps and not np.isfinite(self.df):
            z = self._scores(y)[0][0]
            shape = z * (2 * ndtr(z) - 1) + 2 * np.exp(-(z * z + LOG_2PI) / 2) - np.pi**-0.5
            return self.scale[0] * shape
        centre = np.median(self._values(0.0), axis=0)
        width = np.median(self._values(0.5) - self._values(-0.5), axis=0)
        low, high = self._quantiles(1e-5).min(axis=0), self._quantiles(1 - 1e-5).max(axis=0)
        width = np.maximum(
            width + np.median(np.abs(self._values(0.0) - centre), axis=0),
            1e-6 * (high - low) + 1e-300,
        )
        inside = np.clip(y, low, high)
        ends = np.arcsinh((np.array([low, inside, high]) - centre) / width)
        total = np.abs(y - inside)
        for start, stop, tail in [(ends[0], ends[1], self.cdf), (ends[1], ends[2], self.sf)]:
            for node, weight in zip((_SIDE + 1) / 2, _SIDE_WEIGHTS / 2, strict=True):
                u = start + node * (stop - start)
                total += (
                    weight
                    * (stop - start)
                    * width
                    * np.cosh(u)
                    * tail(centre + width * np.sinh(u)) ** 2
                )
        return total
