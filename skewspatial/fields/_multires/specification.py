"""From an estimator's arguments to the regions and correlations that EM works on."""

from typing import Any

import numpy as np

from ..._numerics.points import distinct
from ..._runtime.duration import check_duration
from ..._runtime.memory import check_memory
from ..._typing import Array
from ...kernels import Matern
from .arguments import FieldArguments, RegionLayout, given_matrix
from .correlation import CorrelationStructure
from .region import Region
from .rows import FieldRows
from .structures import GivenCorrelation, ParametricCorrelation, UnstructuredCorrelation

_STD_PER_MEAN_DEVIATION = 1.25  # of a normal; the mean deviation stands up to heavy tails
_LARGE_SCALE_NUGGET = 1e-6  # keeps the precision usable when many centroids are close together

# How many square matrices exist at once, for the checks of memory.
_M_STEP_MATRICES = 30
_MATRICES_PER_REGION = 3
_LARGE_SCALE_MATRICES = 20
_BYTES_PER_ENTRY = 8.0
_SECONDS_PER_CUBED_SITE = 1e-8  # of a region, in a whole fit


def specify_regions(
    arguments: FieldArguments, layout: RegionLayout, data: FieldRows
) -> list[Region]:
    """Describe each region, and refuse any that the data cannot determine."""
    fixed = arguments.fixed_parameters(layout)
    sizes = layout.sizes
    n_entries = _M_STEP_MATRICES * sizes.max() ** 2 + _MATRICES_PER_REGION * sizes @ sizes
    largest = int(sizes.max())
    work = f"A region of {largest:,} sites"
    check_memory(_BYTES_PER_ENTRY * n_entries, work, "Use more regions.")
    check_duration(_SECONDS_PER_CUBED_SITE * largest**3, work, "Use more regions.")
    nuggets = arguments.nuggets(len(sizes))
    matrix = given_matrix(arguments.kernel, "kernel", layout.mask.n_sites)

    regions = []
    for r, members in enumerate(layout.members()):
        sites = layout.mask.active[members]
        points = None if layout.points is None else layout.points[members]
        if matrix is None:
            correlation = _structure(
                arguments.kernel,
                name="kernel",
                size=len(sites),
                points=points,
                metric=arguments.metric,
                nugget=nuggets[r],
            )
        else:
            correlation = GivenCorrelation(matrix[np.ix_(sites, sites)], nuggets[r] or 0.0)
        if isinstance(correlation, ParametricCorrelation) and nuggets[r] == 0:
            assert points is not None
            _refuse_coincident(points, sites)

        values = data.columns(sites)
        centre = np.nanmean(values, axis=0)
        spread = _STD_PER_MEAN_DEVIATION * np.nanmean(np.abs(values - centre), axis=0)
        region = Region(sites, centre, spread, correlation, fixed[r])
        _refuse_too_few_values(region, values)
        regions.append(region)
    return regions


def specify_large_scale(arguments: FieldArguments, layout: RegionLayout) -> CorrelationStructure:
    """Describe the correlation between regions; a kernel acts on their centroids."""
    sizes = layout.sizes
    n_regions = len(sizes)
    n_bytes = _BYTES_PER_ENTRY * _LARGE_SCALE_MATRICES * n_regions**2
    check_memory(n_bytes, f"Linking {n_regions:,} regions", "Use fewer regions.")
    kernel = arguments.large_scale_kernel
    matrix = given_matrix(kernel, "large_scale_kernel", n_regions)
    if matrix is not None:
        return GivenCorrelation(matrix)

    centroids = None
    if layout.points is not None:
        sums = [np.bincount(layout.codes, weights=axis) for axis in layout.points.T]
        centroids = np.column_stack(sums) / sizes[:, None]
    is_unstructured = centroids is None or isinstance(kernel, str)
    return _structure(
        kernel,
        name="large_scale_kernel",
        size=n_regions,
        points=centroids,
        metric=arguments.metric,
        nugget=0.0 if is_unstructured else _LARGE_SCALE_NUGGET,
    )


def _structure(
    kernel: Any, *, name: str, size: int, points: Array | None, metric: str, nugget: float | None
) -> CorrelationStructure:
    if kernel is None:
        kernel = "unstructured" if points is None else Matern(nu=1.5)
    if isinstance(kernel, str) and kernel == "unstructured":
        if nugget:
            raise ValueError("An unstructured correlation includes any nugget; use nugget=None.")
        return UnstructuredCorrelation(size)
    if points is None:
        raise ValueError(f'{name}={kernel!r} needs coordinates. Pass sites, or use "unstructured".')
    if size == 1:
        return GivenCorrelation(np.eye(1), nugget or 0.0)
    return ParametricCorrelation(kernel, points, metric, nugget)


def _refuse_coincident(points: Array, sites: Array) -> None:
    _, place = distinct(points)
    counts = np.bincount(place)
    if counts.max() > 1:
        raise ValueError(
            f"Sites {sites[place == counts.argmax()].tolist()} are at the same place, which a zero "
            "nugget cannot explain. Use nugget=None or a positive nugget."
        )


def _refuse_too_few_values(region: Region, values: Array) -> None:
    n_rows, n_sites = values.shape
    n_values = np.count_nonzero(~np.isnan(values))
    is_singular = isinstance(region.correlation, UnstructuredCorrelation) and n_rows <= n_sites
    if is_singular or n_values < region.n_parameters:
        raise ValueError(
            f"A region of {n_sites} sites has {region.n_parameters} parameters but "
            f"only {n_values} values in {n_rows} rows. Give more rows, use more regions or a "
            "kernel, or fix some parameters."
        )
