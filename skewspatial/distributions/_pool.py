"""Weighted averages of predictive distributions, whatever models they come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._runtime.parallel import blocks, parallel_map
from .._typing import Array
from ._measured import Law
from ._mixture import CRPS_TAIL, SinhRule, quantile_between
from ._predictive import PredictiveDistribution

_MIDDLE = (0.3, 0.7)  # about one standard deviation lies between these quantiles


@dataclass
class PooledLaw:
    """The mixture of several laws of the same rows."""

    members: list[Law]
    weights: Array

    @property
    def n_components(self) -> int:
        """The components of all members."""
        return sum(member.n_components for member in self.members)

    def select(self, rows: Array) -> PooledLaw:
        """Return the laws of the rows at these positions."""
        return PooledLaw([member.select(rows) for member in self.members], self.weights)

    def _each(self, method: str, *vectors: Array) -> Array:
        return np.array([member.call(method, *vectors) for member in self.members])

    def call(self, method: str, *vectors: Array) -> Any:
        """Call a method of `Mixture`. Its arguments and its result have the rows last."""
        if method in ("cdf", "sf", "mass"):
            return self.weights @ self._each(method, *vectors)
        if method == "logcdf":
            return self._log_average(self._each(method, *vectors))
        return getattr(self, method)(*vectors)

    def _log_average(self, logarithms: Array) -> Array:
        return logsumexp(logarithms, axis=0, b=self.weights[:, None])

    def logpdf(self, y: Array) -> Array:
        """Return the log-density or, where any member has a mass, the log-probability."""
        has_mass = self._each("mass", y) > 0
        counts = has_mass | ~has_mass.any(axis=0)
        return self._log_average(np.where(counts, self._each("logpdf", y), -np.inf))

    def moments(self) -> Array:
        """Return the means and the variances, as two rows."""
        means, variances = self._each("moments").transpose(1, 0, 2)
        mean = self.weights @ means
        return np.array([mean, self.weights @ (variances + np.square(means - mean))])

    def bracket(self, q: Array) -> Array:
        """Return two values between which the quantile lies, as two rows."""
        brackets = self._each("bracket", q)
        return np.array([brackets.min(axis=(0, 1)), brackets.max(axis=(0, 1))])

    def ppf(self, q: Array) -> Array:
        """Return the quantile."""
        low, high = self.bracket(q)

        def cdf(y: Array, rows: Array) -> Array:
            return self.select(rows).call("cdf", y) if rows.size else np.empty(0)

        # A search would only come near a mass on the ceiling.
        mass = self.call("mass", high)
        piled = np.flatnonzero(mass > 0)
        on_ceiling = piled[cdf(high[piled], piled) - mass[piled] < q[piled]]
        low[on_ceiling] = high[on_ceiling]
        return quantile_between(cdf, q, low, high)

    def crps(self, y: Array, start: Array) -> Array:
        """Return the integral of ``cdf²`` below `y` plus that of ``sf²`` above it, from `start`."""
        return np.einsum("j,jki,k->i", self.weights, self.error_products(y, start), self.weights)

    def error_products(self, y: Array, start: Array) -> Array:
        """Integrate the products of two members' errors ``cdf(x) − [x ≥ y]``, from `start`.

        The axes are member, member and row. With any weights, the CRPS is their quadratic form.
        """
        ones = np.ones(len(y))
        low, _ = self.bracket(CRPS_TAIL * ones)
        _, high = self.bracket((1 - CRPS_TAIL) * ones)
        lower, upper = (self._each("bracket", q * ones).mean(axis=1) for q in _MIDDLE)
        rule = SinhRule.around((lower + upper) / 2, np.min(upper - lower, axis=0), high - low)

        y, low, high = np.maximum([y, low, high], start)
        inside = np.clip(y, low, high)
        products = np.zeros((len(self.members), len(self.members), len(y)))
        products += np.abs(y - inside)  # between y and the range, every error is one
        for method, ends in [("cdf", (low, inside)), ("sf", (inside, high))]:
            for x, weight in rule.nodes(*ends):
                errors = self._each(method, x)
                products += weight * errors[:, None] * errors
        return products


def pool(
    members: Sequence[PredictiveDistribution], weights: Array, n_jobs: int | None = None
) -> PredictiveDistribution:
    """Return the weighted average of distributions of the same rows."""
    if len(members) == 1:
        return members[0]

    def batch(rows: slice) -> PooledLaw:
        return PooledLaw([member.law(rows) for member in members], weights)

    batch_size = min(member.batch_size for member in members)
    pooled = PredictiveDistribution(len(members[0]), batch, batch_size, n_jobs)
    pooled.censored = members[0].censored
    return pooled


def error_products(
    members: Sequence[PredictiveDistribution], y: Array, n_jobs: int | None = None
) -> Array:
    """Return `PooledLaw.error_products` for all rows; a censored one counts from its limit."""
    start = np.where(members[0].censored, y, -np.inf)
    equal_weights = np.full(len(members), 1 / len(members))

    def of_batch(rows: slice) -> Array:
        law = PooledLaw([member.law(rows) for member in members], equal_weights)
        return law.error_products(y[rows], start[rows])

    batches = blocks(len(y), min(member.batch_size for member in members))
    return np.concatenate(parallel_map(of_batch, [(rows,) for rows in batches], n_jobs), axis=-1)
