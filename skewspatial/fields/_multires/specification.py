"""From an estimator's arguments to the regions and correlations that EM works on."""

from typing import Any

import numpy as np

from ..._inputs.checks import check_range
from ..._numerics import linalg
from ..._numerics.points import distinct
from ..._runtime.memory import check_memory
from ..._typing import Array
from ...kernels import Matern
from .._sites import SiteMask, columns
from .correlation import Correlation, KernelCorrelation, UnstructuredCorrelation
from .region import Region

_LIMITS = {"loc": (-np.inf, np.inf), "scale": (0, np.inf), "skew": (-1, 1), "loading": (-1, 1)}


def _per_site(value: Any, name: str, mask: SiteMask, codes: Array) -> Array:
    """Return one checked value per active site, from a number or one per site or region."""
    n_columns, n_regions = len(mask.constant), codes.max() + 1
    if np.shape(value) == (n_columns,):
        value = np.asarray(value)[mask.active]
    elif np.shape(value) == (n_regions,):
        value = np.asarray(value)[codes]
    elif np.ndim(value):
        raise ValueError(
            f"{name} must be None, a number, or one number per site ({n_columns}) or per region "
            f"({n_regions}); got shape {np.shape(value)}."
        )
    return np.full(len(codes), check_range(value, name, *_LIMITS[name]))


def _per_region(value: Any, name: str, count: int) -> list[Any]:
    if np.shape(value) not in [(), (count,)]:
        raise ValueError(f"{name} must be None, a number, or one number per region ({count}).")
    if value is None:
        return [None] * count
    if name == "df":
        return np.full(
            count, value if np.all(value == np.inf) else check_range(value, name, 1)
        ).tolist()
    return np.full(count, check_range(value, name, 0, 1, closed=True)).tolist()


def _given_matrix(kernel: Any, name: str, size: int) -> Array | None:
    """Return `kernel` as a checked correlation matrix, if that is what it is."""
    if np.ndim(kernel) != 2:
        return None
    matrix = check_range(kernel, name)
    symmetric = matrix.shape == (size, size) and np.allclose(matrix, matrix.T)
    if symmetric and np.allclose(matrix.diagonal(), 1) and linalg.factor_in_place(matrix.copy()):
        return matrix
    raise ValueError(f"{name} as a matrix must be a positive-definite {size} × {size} correlation.")


def _correlation(
    kernel: Any, name: str, size: int, points: Array | None, metric: str, nugget: float | None
) -> Correlation:
    if kernel is None:
        kernel = "unstructured" if points is None else Matern(nu=1.5)
    if isinstance(kernel, str) and kernel == "unstructured":
        if nugget:
            raise ValueError("An unstructured correlation includes any nugget; use nugget=None.")
        return UnstructuredCorrelation(size)
    if points is None:
        raise ValueError(f'{name}={kernel!r} needs coordinates. Pass sites, or use "unstructured".')
    if size == 1:
        return Correlation(np.eye(1), nugget or 0.0)
    return KernelCorrelation(kernel, points, metric, nugget)


def _refuse_coincident(points: Array, sites: Array) -> None:
    place = distinct(points)[1]
    counts = np.bincount(place)
    if counts.max() > 1:
        raise ValueError(
            f"Sites {sites[place == counts.argmax()].tolist()} are at the same place, which a zero "
            "nugget cannot explain. Use nugget=None or a positive nugget."
        )


def specify_regions(
    arguments: dict[str, Any], X: Array, mask: SiteMask, codes: Array, points: Array | None
) -> list[Region]:
    """Describe each region; `codes` and `points` have one row per active site."""
    shared = isinstance(arguments["loading"], str)
    if shared and arguments["loading"] != "region":
        raise ValueError(
            f'loading must be None, "region" or numeric; got {arguments["loading"]!r}.'
        )
    fixed = {
        name: _per_site(arguments[name], name, mask, codes)
        for name in _LIMITS
        if arguments[name] is not None and not (shared and name == "loading")
    }
    sizes = np.bincount(codes)
    need = 8.0 * (30 * sizes.max() ** 2 + 3 * sizes @ sizes)
    check_memory(need, f"A region of {sizes.max():,} sites", "Use more regions.")
    dfs, nuggets = (_per_region(arguments[name], name, len(sizes)) for name in ("df", "nugget"))
    kernel, metric = arguments["kernel"], arguments["metric"]
    matrix = _given_matrix(kernel, "kernel", X.shape[1])

    regions = []
    for r, members in enumerate(np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])):
        sites, here = mask.active[members], None if points is None else points[members]
        if matrix is None:
            correlation = _correlation(kernel, "kernel", len(sites), here, metric, nuggets[r])
        else:
            correlation = Correlation(matrix[np.ix_(sites, sites)], nuggets[r] or 0.0)
        if here is not None and nuggets[r] == 0 and isinstance(correlation, KernelCorrelation):
            _refuse_coincident(here, sites)
        values = columns(X, sites)
        centre = np.nanmean(values, axis=0)
        spread = 1.25 * np.nanmean(np.abs(values - centre), axis=0)
        own = {name: value[members] for name, value in fixed.items()}
        regions.append(Region(sites, centre, spread, correlation, own, dfs[r], shared))
        n_values = np.count_nonzero(~np.isnan(values))
        singular = isinstance(correlation, UnstructuredCorrelation) and len(X) <= len(sites)
        if singular or n_values < regions[-1].n_parameters:
            raise ValueError(
                f"A region of {len(sites)} sites has {regions[-1].n_parameters} parameters but "
                f"only {n_values} values in {len(X)} rows. Give more rows, use more regions or a "
                "kernel, or fix some parameters."
            )
    return regions


def specify_large_scale(
    kernel: Any, codes: Array, points: Array | None, metric: str
) -> Correlation:
    """Describe the correlation between regions; a kernel acts on their centroids."""
    sizes = np.bincount(codes)
    check_memory(
        8.0 * 20 * len(sizes) ** 2, f"Linking {len(sizes):,} regions", "Use fewer regions."
    )
    matrix = _given_matrix(kernel, "large_scale_kernel", len(sizes))
    if matrix is not None:
        return Correlation(matrix)
    if points is not None:
        points = np.column_stack([np.bincount(codes, axis) / sizes for axis in points.T])
    # A trace of nugget keeps the precision usable when many centroids are close together.
    nugget = 0.0 if points is None or isinstance(kernel, str) else 1e-6
    return _correlation(kernel, "large_scale_kernel", len(sizes), points, metric, nugget)
