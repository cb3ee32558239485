"""One region's parameters as a vector: their start and their M-step.

The vector holds four blocks with one entry per site (location and log-scale in units of the
data's spread, then artanh of the skew and of the loading), the correlation's parameters, and
log df.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import digamma, zeta

from ..._numerics import linalg
from ..._numerics.scoring import climb, scoring_direction
from ..._numerics.variates import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE
from ..._typing import Array
from ...distributions._student import log_density, mixing_moment
from .._sites import columns
from .correlation import Correlation, UnstructuredCorrelation, unbounded, with_nugget
from .law import RegionLaw, second_moments

BLOCKS = ("loc", "scale", "skew", "loading")
DF_BOUNDS = (2.1, 1000.0)  # an estimate keeps the variance finite
SHARE_BOUND = 7.0  # of artanh(skew) and artanh(loading)
_FLOOR = 1e-8  # added to standardised variances, so that identical series stay finite
# Where the 3 × 3 second moments of (s, X, U) sit in a row of latent moments; log s comes last.
_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@dataclass
class Region:
    """The sites of a region and what is known about them; `fixed` is in the user's units."""

    sites: Array
    centre: Array
    spread: Array
    correlation: Correlation
    fixed: dict[str, Array]
    df: float | None
    shared_loading: bool

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        free = len(self.sites) * (4 - len(self.fixed) - self.shared_loading) + self.shared_loading
        return free + self.correlation.n_parameters + (self.df is None)

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        size = len(self.sites)
        shares = np.repeat([[-SHARE_BOUND], [SHARE_BOUND]], 2 * size, axis=1)
        df = np.log(DF_BOUNDS)[:, None] if self.df is None else unbounded(1)
        return np.hstack([unbounded(2 * size), shares, self.correlation.bounds, df])

    @property
    def regressors(self) -> list[int] | None:
        """Which of (s, X, U) the M-step regresses on; None if constraints tie the coefficients."""
        if self.shared_loading or "scale" in self.fixed:
            return None
        if any(np.any(self.fixed.get(name, 0)) for name in ("skew", "loading")):
            return None
        return [k for k, name in enumerate(["loc", "loading", "skew"]) if name not in self.fixed]

    def alone(self) -> Self:
        """Return the region with a free loading held at zero."""
        fixed = {"loading": np.zeros(len(self.sites))} | self.fixed
        return replace(self, fixed=fixed, shared_loading=False)

    def split(self, theta: Array) -> tuple[Array, Array]:
        """Return views of the four blocks and of the correlation's parameters."""
        size = 4 * len(self.sites)
        return theta[:size].reshape(4, -1), theta[size:-1]

    def _join(self, blocks: Array, own: Array, log_df: float) -> Array:
        if "loc" in self.fixed:
            blocks[0] = (self.fixed["loc"] - self.centre) / self.spread
        if "scale" in self.fixed:
            blocks[1] = np.log(self.fixed["scale"] / self.spread)
        for row in (2, 3):
            if BLOCKS[row] in self.fixed:
                blocks[row] = np.arctanh(self.fixed[BLOCKS[row]])
        return np.clip(np.concatenate([blocks.ravel(), own, [log_df]]), *self.bounds)

    def parameters(self, theta: Array) -> dict[str, Array]:
        """Return the per-site parameters in the user's units."""
        loc, log_scale, skew, loading = self.split(theta)[0]
        values = [self.centre + self.spread * loc, self.spread * np.exp(log_scale)]
        return dict(zip(BLOCKS, [*values, *np.tanh([skew, loading])], strict=True)) | self.fixed

    def law(self, theta: Array) -> RegionLaw:
        """Return the distribution at `theta`."""
        blocks, own = self.split(theta)
        coefficients, log_noise = _to_regression(blocks)
        loc, common, half = coefficients * self.spread
        factor = self.correlation.factor(own)
        factor *= (self.spread * np.exp(log_noise))[:, None]
        df = float(np.exp(theta[-1])) if self.df is None else self.df
        return RegionLaw(self.sites, self.centre + loc, common, half, factor, df)

    def start(self, X: Array) -> Array:
        """Return rough moment estimates."""
        values = (columns(X, self.sites) - self.centre) / self.spread
        values = np.nan_to_num(np.clip(values, -6, 6))
        mean = values.mean(axis=0)
        values -= mean
        covariance = values.T @ values / len(values)
        std = np.sqrt(covariance.diagonal())
        sample = covariance / np.outer(std, std)
        df = self.df or _start_df(values / std, sample)
        # All skew comes from one variable, so look for it in the most skewed combination.
        score = values @ np.einsum("ij,ij,ij->j", values, values, values)
        score /= score.std() + 1e-300
        strength = np.clip(np.cbrt(np.mean(score**3)), 0.5, 0.9)
        half = strength * (score @ values) / len(values) / np.sqrt(HALF_NORMAL_VARIANCE)
        half *= "skew" not in self.fixed
        scale = np.sqrt(std**2 + half**2 * (1 - HALF_NORMAL_VARIANCE))
        skew = self.fixed.get("skew", half / scale)
        rest = covariance - HALF_NORMAL_VARIANCE * np.outer(half, half)
        own = self.correlation.start(rest / np.sqrt(np.outer(rest.diagonal(), rest.diagonal())))
        first, second = (mixing_moment(max(df, 4), order) for order in (1, 2))
        scale /= np.sqrt(second)
        loc = mean - HALF_NORMAL_MEAN * first * scale * skew
        blocks = np.array([loc, np.log(scale), np.arctanh(skew), np.zeros_like(loc)])
        return self._join(blocks, own, np.log(min(df, 1e30)))

    def with_loading(self, theta: Array, loading: float) -> Array:
        """Give a free loading this value, keeping each site's margin as far as possible."""
        blocks, own = self.split(theta.copy())
        if "loading" not in self.fixed:
            skew = np.tanh(blocks[2])
            loading *= np.sqrt(1 - np.mean(skew**2))
            limit = np.maximum(np.abs(skew), 0.95)
            blocks[2] = np.arctanh(np.clip(skew / np.sqrt(1 - loading**2), -limit, limit))
            blocks[3] = np.arctanh(loading)
        return self._join(blocks, own, theta[-1])

    def update(
        self, theta: Array, law: RegionLaw, X: Array, latent: Array, stretch: float
    ) -> Array:
        """Take the M-step from the rows' latent moments.

        The scales of s, U and X (`stretch`) are freed and then absorbed, as in Liu, Rubin and Wu,
        "Parameter expansion to accelerate EM".
        """
        blocks, own = self.split(theta)
        square, cross = second_moments(law, X, latent[:, _SQUARE])
        square /= np.outer(self.spread, self.spread)
        square.flat[:: len(square) + 1] += _FLOOR
        means = latent.mean(axis=0)
        moments = _Moments(square, cross / self.spread[:, None], means[_SQUARE], blocks[0])
        if (free := self.regressors) is None:
            blocks, own = self._scoring_step(blocks, own, moments)
        else:
            coefficients, log_noise = _to_regression(blocks)
            coefficients[0] = 0.0
            system = moments.latent[np.ix_(free, free)]
            coefficients[free] = np.linalg.solve(system, moments.cross[:, free].T)
            coefficients[0] += blocks[0]
            own, log_noise = self.correlation.update(own, log_noise, moments.residual(coefficients))
            coefficients[1:] *= [[stretch], [np.sqrt(moments.latent[2, 2])]]
            blocks = _from_regression(coefficients, log_noise)
        log_mixing = 0.0 if "scale" in self.fixed else np.log(means[0])
        blocks[1] -= log_mixing / 2
        if self.df is None:
            gap = (means[0] - 1 if "scale" in self.fixed else log_mixing) - 2 * means[6]
            return self._join(blocks, own, np.log(_solve_df(gap)))
        return self._join(blocks, own, theta[-1])

    def _scoring_step(self, blocks: Array, own: Array, moments: "_Moments") -> tuple[Array, Array]:
        """Improve all free parameters together, when some are fixed or shared."""
        size, correlation = len(self.sites), self.correlation
        coefficients, log_noise = _to_regression(blocks)
        value, by_noise, noise_information, precision = correlation.scoring_terms(
            own, log_noise, moments.residual(coefficients)
        )
        precision *= np.exp(-np.add.outer(log_noise, log_noise))
        n_scored = len(by_noise) - size
        free = [row for row in range(4) if BLOCKS[row] not in self.fixed]
        of_coefficients, of_noise = _jacobians(blocks)
        # One column per moving entry of the vector: the site that it acts on, and how.
        site = np.tile(np.arange(size), len(free))
        along = of_coefficients[free].transpose(1, 0, 2).reshape(3, -1)
        index = np.append(site, size + np.arange(n_scored))
        chain = np.append(of_noise[free], np.ones(n_scored))
        gradient = by_noise[index] * chain
        information = noise_information[np.ix_(index, index)] * np.outer(chain, chain)
        pull = precision @ moments.unexplained(coefficients)
        gradient[: len(site)] += (pull[site].T * along).sum(axis=0)
        information[: len(site), : len(site)] += precision[np.ix_(site, site)] * (
            along.T @ moments.latent @ along
        )

        moving = np.append(np.repeat(free, size) * size + site, 4 * size + np.arange(n_scored))
        moving = moving.astype(np.intp)
        group = np.where(self.shared_loading & (moving // size == 3), 3 * size, moving)
        heads, first, member = np.unique(group, return_index=True, return_inverse=True)
        theta, bounds = np.append(blocks, own), self.bounds[:, :-1]
        direction = np.zeros_like(theta)
        if len(heads):
            information = np.add.reduceat(np.add.reduceat(information, first), first, axis=1)
            gradient = np.add.reduceat(gradient, first)
            step = scoring_direction(theta[heads], gradient, information, bounds[:, heads])
            direction[moving] = step[member]

        def objective(trial: Array) -> float:
            coefficients, log_noise = _to_regression(trial[: 4 * size].reshape(4, -1))
            return correlation.objective(
                trial[4 * size :], log_noise, moments.residual(coefficients)
            )

        theta = climb(objective, theta, value, direction, bounds).copy()
        blocks, own = theta[: 4 * size].reshape(4, -1), theta[4 * size :]
        if isinstance(correlation, UnstructuredCorrelation):
            coefficients, log_noise = _to_regression(blocks)
            scaled = moments.residual(coefficients) * np.exp(-np.add.outer(log_noise, log_noise))
            own = correlation.update_unscaled(own, scaled)
        return blocks, own


@dataclass
class _Moments:
    """Mean products of ``v = s (y − origin)`` and (s, X, U), in standardised units."""

    square: Array
    cross: Array
    latent: Array
    origin: Array

    def _centred(self, coefficients: Array) -> Array:
        return np.array([coefficients[0] - self.origin, *coefficients[1:]])

    def unexplained(self, coefficients: Array) -> Array:
        """Return the mean product of the residual with (s, X, U)."""
        return self.cross - self._centred(coefficients).T @ self.latent

    def residual(self, coefficients: Array) -> Array:
        """Return the residual's second moments."""
        half = (self.cross + self.unexplained(coefficients)) @ (self._centred(coefficients) / 2)
        return self.square - (half + half.T)


def _to_regression(blocks: Array) -> tuple[Array, Array]:
    """Return the coefficients of (s, X, U), and the log standard deviation of the rest."""
    loc, log_scale, skew, loading = blocks
    scale, kept = np.exp(log_scale), 1 / np.cosh(loading)
    coefficients = np.array([loc, scale * np.tanh(loading), scale * kept * np.tanh(skew)])
    return coefficients, log_scale + np.log(kept / np.cosh(skew))


def _from_regression(coefficients: Array, log_noise: Array) -> Array:
    (loc, common, half), noise = coefficients, np.exp(log_noise)
    fine = np.hypot(half, noise)
    shares = np.arcsinh([half / noise, common / fine])
    return np.array([loc, np.log(np.hypot(common, fine)), *shares])


def _jacobians(blocks: Array) -> tuple[Array, Array]:
    """Differentiate both results of `_to_regression` in each block."""
    (_, common, half), scale = _to_regression(blocks)[0], np.exp(blocks[1])
    skew, loading = np.tanh(blocks[2:])
    zero, one = np.zeros_like(skew), np.ones_like(skew)
    of_coefficients = [
        [one, zero, zero],
        [zero, common, half],
        [zero, zero, scale * np.sqrt(1 - loading**2) * (1 - skew**2)],
        [zero, scale * (1 - loading**2), -loading * half],
    ]
    return np.array(of_coefficients), np.array([zero, one, -skew, -loading])


def _solve_df(gap: float) -> float:
    """Solve ``log(df/2) − ψ(df/2) = gap`` by Newton's method in 1/df."""
    gap = max(gap, 1e-6)
    half = 1 / (2 * gap)
    for _ in range(3):
        half = 1 / (
            1 / half + (np.log(half) - digamma(half) - gap) / (half - half**2 * zeta(2, half))
        )
    return 2 * half


def _start_df(values: Array, sample: Array) -> float:
    """Choose the df of the symmetric t that best explains the Mahalanobis radii."""
    n_rows, size = values.shape
    # Few rows make the radii too alike, so look at a part of the sites.
    part = slice(None, None, -(-10 * size // n_rows))
    factor = linalg.cholesky(with_nugget(sample[part, part], 0.01))
    radius = np.square(linalg.whiten(factor, values[:, part])).sum(axis=1) + 1e-12
    size, df = len(factor), np.array([3, 4.5, 7, 11, 18, 30, 60, 150])[:, None]
    scale = np.full_like(df, np.median(radius) / size)
    for _ in range(4):
        weight = 1 / (df + radius / scale)
        scale = (weight @ radius / weight.sum(axis=1))[:, None] / size
    fit = log_density(radius / scale, df, size).mean(axis=1) - size / 2 * np.log(scale[:, 0])
    return float(df[fit.argmax(), 0])
