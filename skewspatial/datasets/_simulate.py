"""Simulated fields. They share no code with the estimators, so they can check them."""

from typing import Any

import numpy as np
from scipy import fft
from sklearn.utils import Bunch

from .._inputs.checks import check_count, check_number, check_range
from .._inputs.geometry import embed_sites
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ..kernels import Matern

# The climate model's grid, in degrees of longitude and latitude.
_GRID_ORIGIN = np.array([45.0, 20.26])
_GRID_STEP = np.array([1.25, 0.945])
_STUDY_SKEWS = (0.453, 0.754)  # the paper's least and greatest δ

_PADDING = 4  # length scales, which keep the opposite edges of a periodic field apart
_PREVAILING_WIND = 1.5  # in standard deviations of a component
_MEAN_EXPOSURE = 3.0  # a site's factor on the speed lies within one of this
_SEASONAL_AMPLITUDE = 0.2  # as a share of the speed
_DAYS_PER_YEAR = 365.25
_FIRST_DAY = np.datetime64("2000-01-01")


def make_multiresolution_skew_t(
    n_times: int = 1000,
    *,
    n_regions: int = 2,
    side: int = 3,
    skew: Any = None,
    loading: Any = 0.2,
    df: Any = 3.0,
    length_scale: float = 90 * 3**0.5,
    large_scale_correlation: float = 0.9,
    random_state: RandomLike = None,
) -> Bunch:
    """Simulate equation (4) of Tagle, Castruccio and Genton; the defaults are their study.

    The regions are square blocks of a climate model's grid, side by side from west to east.

    Parameters
    ----------
    n_times : int, default=1000
        Independent rows.
    n_regions, side : int, default=2 and 3
        The number of regions, and of sites along the edge of each.
    skew : float or array of shape (n_sites,), default=None
        The paper's δ, of which it gives only the range. None runs evenly from 0.453 to 0.754 in
        each region.
    loading : float or array of shape (n_sites,), default=0.2
        The paper's ζ.
    df : float or array of shape (n_regions,), default=3
        The paper's ν.
    length_scale : float, default=90√3
        In km, of the Matérn kernel with smoothness 1.5. The default is the paper's φ = 90.
    large_scale_correlation : float, default=0.9
        Between adjacent regions; it falls geometrically with further steps.
    random_state : int, RandomState, Generator or None, default=None
        The seed.

    Returns
    -------
    Bunch
        `data`, `sites` (longitude, latitude), `regions`, and `parameters`: the arguments that fix
        a :class:`~skewspatial.MultiResolutionSkewT` at the truth.

    Examples
    --------
    >>> make_multiresolution_skew_t(random_state=0).data.shape
    (1000, 18)
    """
    rng = stream(root_seed(random_state))
    region_size = check_count(side, "side") ** 2
    n_regions = check_count(n_regions, "n_regions")
    n_sites = n_regions * region_size
    regions = np.repeat(np.arange(n_regions), region_size)
    cells = np.column_stack(np.divmod(np.arange(n_sites), side))
    sites = _GRID_ORIGIN + _GRID_STEP * cells

    if skew is None:
        skew = np.tile(np.linspace(*_STUDY_SKEWS, region_size), n_regions)
    skew = np.full(n_sites, check_range(skew, "skew", -1, 1))
    loading = np.full(n_sites, check_range(loading, "loading", -1, 1))
    df = np.full(n_regions, check_range(df, "df", 0))
    adjacent = check_number(large_scale_correlation, "large_scale_correlation", -1, 1)
    steps_apart = np.abs(np.subtract.outer(np.arange(n_regions), np.arange(n_regions)))
    between_regions = adjacent**steps_apart
    kernel = Matern(length_scale, nu=1.5)
    within_region = kernel(embed_sites(sites[:region_size], "lonlat"))

    per_region = (check_count(n_times, "n_times"), n_regions)
    fine_scale = _correlated_normals(rng, within_region, per_region).reshape(n_times, n_sites)
    large_scale = _correlated_normals(rng, between_regions, (n_times,))[:, regions]
    half_normal = np.abs(rng.standard_normal(per_region))[:, regions]
    mixing = (rng.chisquare(df, per_region) / df)[:, regions]
    skew_normal = skew * half_normal + np.sqrt(1 - skew**2) * fine_scale
    data = (loading * large_scale + np.sqrt(1 - loading**2) * skew_normal) / np.sqrt(mixing)

    parameters = {
        "loc": 0.0,
        "scale": 1.0,
        "skew": skew,
        "loading": loading,
        "df": df,
        "nugget": 0.0,
        "kernel": kernel,
        "large_scale_kernel": between_regions,
        "sites": sites,
        "metric": "lonlat",
        "regions": regions,
    }
    return Bunch(data=data, sites=sites, regions=regions, parameters=parameters)


def _correlated_normals(
    rng: np.random.Generator, correlation: Array, size: tuple[int, ...]
) -> Array:
    """Draw vectors with this `correlation`, along a last axis that follows `size`."""
    return rng.standard_normal((*size, len(correlation))) @ np.linalg.cholesky(correlation).T


def make_wind_field(
    n_times: int = 1000,
    shape: tuple[int, int] = (10, 10),
    *,
    length_scale: float = 5.0,
    persistence: float = 0.6,
    dtype: Any = np.float64,
    random_state: RandomLike = None,
) -> Bunch:
    """Simulate positive, skewed, seasonal daily wind on a grid of any size.

    The speed is the length of a vector whose two components are autoregressive Gaussian fields
    around a prevailing wind, so no estimator of this library is the true model.

    Parameters
    ----------
    n_times : int, default=1000
        Days, from 1 January 2000.
    shape : (int, int), default=(10, 10)
        Rows and columns of the grid.
    length_scale : float, default=5
        The reach of the components' correlation, in cells.
    persistence : float, default=0.6
        Their correlation from one day to the next.
    dtype : float32 or float64, default=float64
        The type of `data`.
    random_state : int, RandomState, Generator or None, default=None
        The seed.

    Returns
    -------
    Bunch
        `data` (times × cells, the grid in row order), `times` and `sites` (planar, in cells).

    Examples
    --------
    >>> make_wind_field(365, shape=(4, 5), random_state=0).data.shape
    (365, 20)
    """
    rng = stream(root_seed(random_state))
    length_scale = check_number(length_scale, "length_scale", 0)
    persistence = check_number(persistence, "persistence", -1, 1)
    n_rows, n_columns = shape
    amplitudes = _matern_amplitudes(shape, length_scale)
    y, x = np.indices(shape).reshape(2, -1)
    exposure = _MEAN_EXPOSURE + np.sin(x / (2 * length_scale)) * np.cos(y / (3 * length_scale))

    def draw_components() -> Array:
        """Return two independent fields, as the real and the imaginary part of one."""
        noise = rng.standard_normal((*amplitudes.shape, 2)).view(complex)[..., 0]
        return fft.fft2(amplitudes * noise)[:n_rows, :n_columns].ravel()

    data = np.empty((check_count(n_times, "n_times"), len(x)), dtype)
    anomaly = draw_components()
    for day in range(n_times):
        if day > 0:
            anomaly = persistence * anomaly + np.sqrt(1 - persistence**2) * draw_components()
        season = 1 + _SEASONAL_AMPLITUDE * np.cos(2 * np.pi * day / _DAYS_PER_YEAR)
        data[day] = exposure * season * np.abs(_PREVAILING_WIND + anomaly)
    sites = np.column_stack([x, y]).astype(np.float64)
    return Bunch(data=data, times=_FIRST_DAY + np.arange(n_times), sites=sites)


def _matern_amplitudes(shape: tuple[int, int], length_scale: float) -> Array:
    """Return the root of the spectrum of a Matérn field with ν = 1.5, on a padded periodic grid."""
    padding = int(_PADDING * length_scale)
    lengths = [fft.next_fast_len(check_count(length, "shape") + padding) for length in shape]
    frequency = np.hypot(*np.meshgrid(*map(fft.fftfreq, lengths), indexing="ij"))
    # In the plane the spectrum is (2ν + (2π ℓ f)²)^−(ν + 1).
    amplitudes = (3 + (2 * np.pi * length_scale * frequency) ** 2) ** -1.25
    return amplitudes / np.sqrt((amplitudes**2).sum())
