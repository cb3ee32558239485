"""What a fitted model implies: draws, the covariance, and conditional means in gaps."""

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import HALF_NORMAL_MEAN, fill_normal
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._runtime.random import stream
from ..._typing import Array
from ...distributions._student import mixing_draws, mixing_moment
from .law import FieldLaw, RegionLaw
from .rows import FieldRows
from .summary import ON_S, ON_X, residuals

# A task draws a tile of the field. Each has its own stream, so these sizes decide the draws.
_VALUES_PER_REGION = 2**15  # whose noise stays in the cache
_FEWEST_ROWS = 256  # for a fast product with the factor
_SITES_PER_TASK = 4096


@compiled
def _assemble(
    out: Array,
    sites: Array,
    loc: Array,
    x_weights: Array,
    u_weights: Array,
    noise: Array,
    latent: Array,
) -> None:
    """Apply equation (4) in one pass; the rows of `latent` are X, U and 1/s."""
    for t in range(len(noise)):
        x = latent[0, t]
        u = latent[1, t]
        inverse_s = latent[2, t]
        for j in range(len(sites)):
            deviation = x_weights[j] * x + u_weights[j] * u + noise[t, j]
            out[t, sites[j]] = loc[j] + deviation * inverse_s


def _draw_tile(out: Array, regions: list[RegionLaw], x: Array, rng: np.random.Generator) -> None:
    u = np.abs(rng.standard_normal(x.shape))
    inverse_s = mixing_draws(rng, np.array([law.df for law in regions]), x.shape)
    by_region = np.array([x, u, inverse_s]).transpose(2, 0, 1).copy()
    for law, latent in zip(regions, by_region, strict=True):
        noise = np.empty((len(out), len(law.sites)))
        fill_normal(rng, noise.ravel())
        linalg.colour(law.noise_factor, noise, overwrite=True)
        _assemble(out, law.sites, law.loc, law.x_weights, law.u_weights, noise, latent)


def draw(out: Array, law: FieldLaw, seed: int, n_jobs: int | None) -> None:
    """Fill the regions' columns of `out` with independent rows."""
    n_rows, n_sites = out.shape
    n_regions = len(law.regions)
    normals = stream(seed).standard_normal((n_rows, n_regions))
    x = linalg.colour(law.large_scale_factor, normals, overwrite=True)
    region_size = n_sites // n_regions
    tasks = [
        (out[rows], law.regions[group], x[rows, group], stream(seed, rows.start, group.start))
        for rows in blocks(n_rows, max(_FEWEST_ROWS, _VALUES_PER_REGION // region_size))
        for group in blocks(n_regions, _SITES_PER_TASK // region_size)
    ]
    parallel_map(_draw_tile, tasks, n_jobs)


def add_covariance(out: Array, law: FieldLaw) -> None:
    """Add the covariance of the regions' sites to `out`.

    Between regions it is that of the terms ``x_weights X E[1/s]``. Within one, s is shared.
    """
    if min(region.df for region in law.regions) <= 2:
        raise ValueError("The covariance is infinite, because a region has df <= 2.")
    large_scale_root = np.zeros((len(out), len(law.regions)))
    for region, factor_row in zip(law.regions, law.large_scale_factor, strict=True):
        mean = mixing_moment(region.df, 1)  # of 1/s
        mean_square = mixing_moment(region.df, 2)
        large_scale_root[region.sites] = np.outer(mean * region.x_weights, factor_row)
        u_variance = mean_square - (mean * HALF_NORMAL_MEAN) ** 2  # of U/s
        block = mean_square * region.noise_factor @ region.noise_factor.T
        block += (mean_square - mean**2) * np.outer(region.x_weights, region.x_weights)
        block += u_variance * np.outer(region.u_weights, region.u_weights)
        out[np.ix_(region.sites, region.sites)] += block
    out += large_scale_root @ large_scale_root.T


def fill_region(X: Array, law: RegionLaw, ratios: Array) -> None:
    """Replace a region's gaps in `X` by their conditional means, given E[X/s] and E[U/s]."""
    _, gaps = residuals(law, FieldRows(X))
    if gaps is None:
        return
    from_latent = np.einsum("tk,tkj->tj", ratios[gaps.rows], gaps.weights[:, ON_X:])
    mean = law.loc + (gaps.weights[:, ON_S] + from_latent)
    cells = np.ix_(gaps.rows, law.sites)
    X[cells] = np.where(np.isnan(X[cells]), mean, X[cells])
