"""Simulated fields. They share no code with the estimators, so they can check them."""

from typing import Any

import numpy as np
from scipy import fft
from sklearn.utils import Bunch

from .._inputs.checks import check_count, check_number, check_range
from .._inputs.geometry import embed_sites
from .._runtime.random import root_seed, stream
from .._typing import RandomLike
from ..kernels import Matern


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
        δ. The paper gives only its range, so None runs evenly from 0.453 to 0.754 in each region.
    loading : float or array of shape (n_sites,), default=0.2
        ζ.
    df : float or array of shape (n_regions,), default=3
        ν.
    length_scale : float
        In km, of the Matérn kernel with smoothness 1.5. The default is the paper's φ = 90.
    large_scale_correlation : float, default=0.9
        Between adjacent regions; it falls geometrically with further steps.
    random_state : int, RandomState, Generator or None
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
    size = check_count(side, "side") ** 2
    regions = np.repeat(np.arange(check_count(n_regions, "n_regions")), size)
    column, row = np.divmod(np.arange(len(regions)), side)
    sites = np.column_stack([45 + 1.25 * column, 20.26 + 0.945 * row])
    if skew is None:
        skew = np.tile(np.linspace(0.453, 0.754, size), n_regions)
    skew = np.full(len(regions), check_range(skew, "skew", -1, 1))
    loading = np.full(len(regions), check_range(loading, "loading", -1, 1))
    df = np.full(n_regions, check_range(df, "df", 0))
    steps = np.abs(np.subtract.outer(np.arange(n_regions), np.arange(n_regions)))
    between = check_number(large_scale_correlation, "large_scale_correlation", -1, 1) ** steps

    kernel = Matern(length_scale, nu=1.5)
    within = np.linalg.cholesky(kernel(embed_sites(sites[:size], "lonlat")))
    shape = (check_count(n_times, "n_times"), n_regions)
    fine = (rng.standard_normal((*shape, size)) @ within.T).reshape(n_times, -1)
    large = (rng.standard_normal(shape) @ np.linalg.cholesky(between).T)[:, regions]
    half = np.abs(rng.standard_normal(shape))[:, regions]
    mixing = (rng.chisquare(df, shape) / df)[:, regions]
    skewed = skew * half + np.sqrt(1 - skew**2) * fine
    data = (loading * large + np.sqrt(1 - loading**2) * skewed) / np.sqrt(mixing)

    parameters = {"loc": 0.0, "scale": 1.0, "skew": skew, "loading": loading, "df": df}
    parameters |= {"nugget": 0.0, "kernel": kernel, "large_scale_kernel": between}
    parameters |= {"sites": sites, "metric": "lonlat", "regions": regions}
    return Bunch(data=data, sites=sites, regions=regions, parameters=parameters)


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
    random_state : int, RandomState, Generator or None
        The seed.

    Returns
    -------
    Bunch
        `data` (times × cells, the grid in row order), `times` and `sites` (planar, in cells).
    """
    rng = stream(root_seed(random_state))
    length_scale = check_number(length_scale, "length_scale", 0)
    persistence = check_number(persistence, "persistence", -1, 1)
    # The padding keeps opposite edges of the periodic field apart.
    padded = [fft.next_fast_len(check_count(n, "shape") + int(4 * length_scale)) for n in shape]
    frequency = np.hypot(*np.meshgrid(*map(fft.fftfreq, padded), indexing="ij"))
    amplitude = (3 + (2 * np.pi * length_scale * frequency) ** 2) ** -1.25
    amplitude /= np.sqrt((amplitude**2).sum())
    y, x = np.indices(shape).reshape(2, -1)
    exposure = 3 + np.sin(x / (2 * length_scale)) * np.cos(y / (3 * length_scale))

    data = np.empty((check_count(n_times, "n_times"), len(x)), dtype)
    state = np.zeros(len(x), complex)
    for day in range(n_times):
        noise = rng.standard_normal((*padded, 2)).view(complex)[..., 0]
        fresh = fft.fft2(amplitude * noise)[: shape[0], : shape[1]].ravel()
        state = persistence * state + np.sqrt(1 - persistence**2) * fresh if day else fresh
        data[day] = exposure * (1 + 0.2 * np.cos(2 * np.pi * day / 365.25)) * np.abs(1.5 + state)
    times = np.datetime64("2000-01-01") + np.arange(n_times)
    return Bunch(data=data, times=times, sites=np.column_stack([x, y]).astype(np.float64))
