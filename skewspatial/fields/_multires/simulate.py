"""What a fitted model implies: draws, the covariance, and conditional means in gaps."""

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import HALF_NORMAL_MEAN, fill_normal
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_fill
from ..._runtime.random import stream
from ..._typing import Array
from ...distributions._student import mixing_draws, mixing_moment
from .law import RegionLaw, residuals


@compiled
def _assemble(
    out: Array, sites: Array, loc: Array, common: Array, half: Array, noise: Array, latent: Array
) -> None:
    for t in range(len(noise)):
        x, u, inverse_s = latent[0, t], latent[1, t], latent[2, t]
        for j in range(len(sites)):
            out[t, sites[j]] = loc[j] + (common[j] * x + half[j] * u + noise[t, j]) * inverse_s


def _draw_block(
    out: Array, laws: list[RegionLaw], effects: Array, rng: np.random.Generator
) -> None:
    df = np.array([law.df for law in laws])
    halves = np.abs(rng.standard_normal(effects.shape))
    mixing = mixing_draws(rng, df, effects.shape)
    latent = np.array([effects, halves, mixing]).transpose(2, 0, 1).copy()
    for law, own in zip(laws, latent, strict=True):
        noise = np.empty((len(out), len(law.sites)))
        fill_normal(rng, noise.ravel())
        linalg.colour(law.factor, noise, overwrite=True)
        _assemble(out, law.sites, law.loc, law.common, law.half, noise, own)


def draw(out: Array, laws: list[RegionLaw], factor: Array, seed: int, n_jobs: int | None) -> None:
    """Fill the regions' columns of `out` with independent rows."""
    effects = linalg.colour(factor, stream(seed).standard_normal((len(out), len(laws))), True)
    typical = out.shape[1] // len(laws)
    tasks = [
        (out[rows], laws[group], effects[rows, group], stream(seed, rows.start, group.start))
        for rows in blocks(len(out), max(256, 2**15 // typical))
        for group in blocks(len(laws), 4096 // typical)
    ]
    parallel_fill(_draw_block, tasks, n_jobs)


def covariance(out: Array, laws: list[RegionLaw], factor: Array) -> None:
    """Add the covariance of the regions' sites to `out`."""
    if min(law.df for law in laws) <= 2:
        raise ValueError("The covariance is infinite, because a region has df <= 2.")
    loadings = np.zeros((len(out), len(laws)))
    for r, law in enumerate(laws):
        first, second = mixing_moment(law.df, 1), mixing_moment(law.df, 2)
        loadings[law.sites] = np.outer(first * law.common, factor[r])
        block = second * law.factor @ law.factor.T
        block += (second - first**2) * np.outer(law.common, law.common)
        block += (second - (first * HALF_NORMAL_MEAN) ** 2) * np.outer(law.half, law.half)
        out[np.ix_(law.sites, law.sites)] += block
    out += loadings @ loadings.T


def fill_gaps(X: Array, law: RegionLaw, ratios: Array) -> None:
    """Replace a region's gaps in `X` by their conditional means, given E[X/s] and E[U/s]."""
    gaps = residuals(law, X)[1]
    if gaps is not None:
        cells = np.ix_(gaps.rows, law.sites)
        mean = gaps.weights[:, 0] + np.einsum("tk,tkj->tj", ratios[gaps.rows], gaps.weights[:, 1:])
        X[cells] = np.where(np.isnan(X[cells]), law.loc + mean, X[cells])
