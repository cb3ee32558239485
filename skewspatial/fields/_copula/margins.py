"""Skew-t margins, fitted by matching four L-moments as in Hosking, *L-Moments*.

The L-skewness and the L-kurtosis depend on the shape alone, so a look-up in a catalogue gives the
skew and the df. The mean and the L-scale then give the location and the scale.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.spatial import KDTree

from ..._runtime.parallel import parallel_map
from ..._typing import Array
from .._sites import column_blocks, order_statistics, series
from .tables import GRID, MarginTables, TabulatedShapes, tabulate_log_odds

# The catalogue's grid is far finer than a shape's standard error, yet lets sites share tables.
# Skewness grows with the cube of δ, and δ ends at ±0.995; the df run from 1000 to 2.5.
_SKEWS = np.sin(1.47 * np.cbrt(np.linspace(-1, 1, 301)))
_DFS = 1 / np.linspace(1e-3, 0.4, 101)
_COARSE = slice(None, None, 10)  # L-moments are smooth, so those between these are interpolated

# The sampling variances under normality, times the number of values.
_L_SKEWNESS_VARIANCE = 0.19
_L_KURTOSIS_VARIANCE = 0.09
_LARGEST_NOISE = 4.0  # standard errors
_HARMLESS_MISFIT = 0.1  # in L-moment ratios; daily wind reaches the bounds but stays within this
# The weights of the probability-weighted moments b₁, b₂, b₃ in the L-moments λ₂, λ₃, λ₄.
_SHIFTED_LEGENDRE = np.array([[2, 0, 0], [-6, 6, 0], [12, -30, 20]])


class LMoments(NamedTuple):
    """The mean λ₁, the L-scale λ₂, the L-skewness λ₃ / λ₂ and the L-kurtosis λ₄ / λ₂."""

    mean: Array
    scale: Array
    skewness: Array
    kurtosis: Array


def _shape_moments(skew: Array, df: Array) -> LMoments:
    """Integrate the values of standard skew-t distributions against Legendre polynomials of F."""
    shapes = TabulatedShapes.of(skew, df)
    p = shapes.cdf
    weighted = shapes.mass * GRID
    second = (weighted * (2 * p - 1)).sum(axis=1)
    third = (weighted * (6 * p * (p - 1) + 1)).sum(axis=1)
    fourth = (weighted * (((20 * p - 30) * p + 12) * p - 1)).sum(axis=1)
    return LMoments(weighted.sum(axis=1), second, third / second, fourth / second)


def _all_pairs(skews: Array, dfs: Array) -> tuple[Array, Array]:
    return np.repeat(skews, len(dfs)), np.tile(dfs, len(skews))


def _interpolated_moments() -> LMoments:
    """Return the L-moments of all pairs of `_SKEWS` and `_DFS`."""
    skews = _SKEWS[_COARSE]
    dfs = _DFS[_COARSE]

    def refine(coarse: Array) -> Array:
        surface = RectBivariateSpline(skews, 1 / dfs, coarse.reshape(len(skews), len(dfs)))
        return surface(_SKEWS, 1 / _DFS).ravel()

    return LMoments(*map(refine, _shape_moments(*_all_pairs(skews, dfs))))


@dataclass
class ShapeCatalogue:
    """The admissible shapes with their L-moments, and a `tree` of L-skewness and L-kurtosis."""

    skew: Array
    df: Array
    moments: LMoments
    tree: KDTree


@lru_cache(maxsize=8)
def _catalogue(fixed_skew: float | None, fixed_df: float | None) -> ShapeCatalogue:
    skews = _SKEWS if fixed_skew is None else np.array([fixed_skew])
    dfs = _DFS if fixed_df is None else np.array([fixed_df])
    skew, df = _all_pairs(skews, dfs)
    if fixed_skew is None and fixed_df is None:
        moments = _interpolated_moments()
    else:
        moments = _shape_moments(skew, df)
    tree = KDTree(np.column_stack([moments.skewness, moments.kurtosis]))
    return ShapeCatalogue(skew=skew, df=df, moments=moments, tree=tree)


def _sample_moments(X: Array, sites: Array, n_jobs: int | None) -> tuple[LMoments, Array]:
    """Return each site's unbiased L-moments, and its number of values."""
    mean = np.empty(len(sites))
    higher = np.empty((len(sites), 3))  # λ₂, λ₃, λ₄
    n_values = np.empty(len(sites))

    def measure(part: slice) -> None:
        values = series(X, sites[part])
        mean[part] = np.nanmean(values, axis=1)
        # With the mean removed, the moment b₀ drops out.
        for rows, ordered in order_statistics(values - mean[part, None]):
            count = ordered.shape[1]
            factors = [(np.arange(count) - k) / max(count - 1 - k, 1) for k in range(3)]
            weights = _SHIFTED_LEGENDRE @ np.cumprod(factors, axis=0)
            higher[part.start + rows] = ordered @ weights.T / count
            n_values[part.start + rows] = count

    parallel_map(measure, [(part,) for part in column_blocks(len(X), len(sites))], n_jobs)
    second, third, fourth = higher.T
    skewness = np.clip(third / second, -1, 1)
    kurtosis = np.clip(fourth / second, -1, 1)
    return LMoments(mean, second, skewness, kurtosis), n_values


def _shrink(estimates: Array, noise: Array) -> Array:
    """Move estimates towards their mean by the share of their variance that is `noise`."""
    centre = np.average(estimates, weights=1 / noise)
    between_sites = np.average((estimates - centre) ** 2 - noise, weights=1 / noise)
    between_sites = max(between_sites, noise.min())
    return centre + (estimates - centre) * between_sites / (between_sites + noise)


@dataclass
class SkewTMargins:
    """Each site's parameters. Sites with the same `catalogue_entry` have the same shape.

    `is_beyond_bounds` marks the sites whose shape is on a bound and still far from their data's.
    """

    loc: Array
    scale: Array
    skew: Array
    df: Array
    catalogue_entry: Array
    is_beyond_bounds: Array

    @classmethod
    def fit(
        cls, X: Array, sites: Array, *, skew: float | None, df: float | None, n_jobs: int | None
    ) -> Self:
        """Fit the columns `sites` of `X`; a `skew` or a `df` that is not None is fixed."""
        sample, n_values = _sample_moments(X, sites, n_jobs)
        skewness = _shrink(sample.skewness, _L_SKEWNESS_VARIANCE / n_values)
        kurtosis = _shrink(sample.kurtosis, _L_KURTOSIS_VARIANCE / n_values)
        catalogue = _catalogue(skew, df)
        misfit, nearest = catalogue.tree.query(np.column_stack([skewness, kurtosis]))
        is_on_bound = np.zeros(len(sites), bool)
        if skew is None:
            is_on_bound |= np.abs(catalogue.skew[nearest]) >= _SKEWS[-2]
        if df is None:
            is_on_bound |= catalogue.df[nearest] <= _DFS[-1]
        noise = _LARGEST_NOISE * np.sqrt(_L_SKEWNESS_VARIANCE / n_values)
        scale = sample.scale / catalogue.moments.scale[nearest]
        return cls(
            loc=sample.mean - scale * catalogue.moments.mean[nearest],
            scale=scale,
            skew=catalogue.skew[nearest],
            df=catalogue.df[nearest],
            catalogue_entry=nearest,
            is_beyond_bounds=is_on_bound & (misfit > np.maximum(noise, _HARMLESS_MISFIT)),
        )

    def tables(self, sites: Array | slice = slice(None)) -> MarginTables:
        """Tabulate the margins of some sites, each distinct shape once."""
        entries = self.catalogue_entry[sites]
        _, first, site_shapes = np.unique(entries, return_index=True, return_inverse=True)
        log_odds, log_slope = tabulate_log_odds(self.skew[sites][first], self.df[sites][first])
        return MarginTables(
            log_odds=log_odds,
            log_slope=log_slope,
            site_shapes=site_shapes,
            loc=self.loc[sites],
            scale=self.scale[sites],
        )
