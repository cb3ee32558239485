"""The distribution of the mean over each of some polygons."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from .._inputs.checks import check_count, show_rows
from .._inputs.crs import degrees_per_unit, is_geographic, wkt_of
from .._inputs.pipelines import final_model
from .._inputs.point_column import check_shapes
from .._inputs.tables import holds_geometry
from .._runtime.extras import require
from .._runtime.messages import warn
from .._runtime.parallel import blocks
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ._extent import check_near_data
from ._pieces import cut_up
from ._statistics import RequestedStatistics
from ._tables import stacked
from ._times import MapSeries

_USUAL_TOTAL = 16_384  # points in all polygons together, which take seconds to draw
_USUAL_POINTS = (32, 1024)  # the fewest and the most in one polygon
_MOST_VALUES = 2**23  # drawn at once; the sampler holds several arrays of this size
# Of a mean's variance. The estimate is 1 for unrelated points, and too high for related ones.
_MOST_COARSENESS = 0.5


def predict_polygons(
    model: Any,
    polygons: Any,
    covariates: Any = None,
    quantiles: Any = (),
    thresholds: Any = (),
    *,
    times: Any = None,
    n_samples: int = 1000,
    n_points: int | None = None,
    noise: bool = False,
    random_state: RandomLike = None,
) -> Any:
    """Predict the mean over each polygon, from joint draws at points in all of them.

    The draws are averaged on the scale of `y`, so this is block kriging for warped and skewed
    models too. See :doc:`/gis`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A kriging or network model.
    polygons : GeoDataFrame or GeoSeries
        Polygons or multi-polygons, in any CRS. They may overlap.
    covariates : dict, xarray.Dataset or None, default=None
        As in :func:`predict_grid`. Parts of a polygon without them are left out, with a warning.
    quantiles : array-like of float in (0, 1), default=()
        The probabilities of the quantiles of each mean.
    thresholds : array-like of float, default=()
        The values whose chance of being exceeded by each mean is wanted.
    times : array-like, dict or None, default=None
        As in :func:`predict_grid`. The draws are joint across them.
    n_samples : int, default=1000
        The number of draws.
    n_points : int or None, default=None
        The points that stand for each polygon. None is between 32 and 1,024, fewer the more
        polygons and times there are. A warning says if they are too few.
    noise : bool, default=False
        The nugget averages out over an area. True gives the mean of `n_points` new observations.
    random_state : int, RandomState, Generator or None, default=None
        None uses the model's own, if it has one.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`predict_grid` along "polygon", which has the index of `polygons`.
        "draws" holds the means themselves, joint across polygons, and "coverage" the share of each
        area that had covariates. Without any, a polygon's values are NaN.

    Examples
    --------
    >>> import geopandas
    >>> from skewspatial import GaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> points = geopandas.GeoSeries.from_xy(*meuse.data[:, :2].T, crs="EPSG:28992")
    >>> model = GaussianKriging().fit(points, meuse.target)
    >>> plots = points[:3].buffer(100)
    >>> predict_polygons(model, plots, n_points=64, random_state=0)["draws"].shape
    (1000, 3)
    """
    require("xarray", "gis")
    statistics = RequestedStatistics.of(quantiles, thresholds)
    count = check_count(n_samples, "n_samples", 2)
    shapes = _read_polygons(polygons)
    series = MapSeries.of(model, covariates, times)
    n_times = len(series.makers)
    if n_points is None:
        n_points = int(np.clip(_USUAL_TOTAL // (n_times * len(shapes)), *_USUAL_POINTS))
    tables = series.makers[0]
    crs = wkt_of(shapes.crs)
    if crs is None and tables.model.crs_ is None:
        crs = tables.crs
    makers = [maker.for_places_in(crs, "the polygons") for maker in series.makers]
    check_near_data(makers[0], shapes.total_bounds, crs, "The polygons")

    xy, areas = _discretise(shapes, crs, check_count(n_points, "n_points", 2))
    parts, is_known = zip(*(maker.at(xy, crs) for maker in makers), strict=True)
    if not np.any(is_known):
        raise ValueError(
            "No part of any polygon can be predicted: each has no value in some covariate, or lies "
            "outside the model's CRS. Check that they overlap, and their CRS."
        )
    table = stacked([part for part in parts if part is not None])
    areas = np.tile(areas, (n_times, 1))  # a polygon at another time is one more polygon
    averaging = _Averaging.of(areas, np.reshape(is_known, areas.shape))
    if random_state is None:
        random_state = getattr(tables.model, "random_state", None)
    draws, coarseness = averaging.draw(model, table, count, root_seed(random_state), noise)
    coverage = averaging.coverage.reshape(*series.shape, len(shapes))
    _review(coverage, None if noise else coarseness, draws, n_points)

    draws = draws.reshape(*draws.shape[:-1], *coverage.shape)
    dims = (*series.dims, "polygon")
    result = series.labelled(statistics.dataset(statistics.of_draws(draws), dims, tables.model))
    result["draws"] = ("draw", *result["mean"].dims), draws
    result["coverage"] = dims, coverage
    return result.assign_coords(polygon=shapes.index.to_flat_index().rename("polygon"))


def _read_polygons(polygons: Any) -> Any:
    shapes: Any = getattr(polygons, "geometry", None)
    if not holds_geometry(shapes):
        raise TypeError(
            f"polygons must be a GeoDataFrame or a GeoSeries; got {type(polygons).__name__}."
        )
    if not len(shapes):
        raise ValueError("polygons has no rows.")
    remedy = "Give lines a width with buffer, and pass points to the model's predict."
    check_shapes(shapes, ("Polygon", "MultiPolygon"), "`polygons`", remedy)
    is_invalid = ~np.asarray(shapes.is_valid)
    if is_invalid.any():
        raise ValueError(
            f"The polygons in rows {show_rows(is_invalid)} are invalid, so their area is not "
            "defined. Repair them with make_valid()."
        )
    return shapes


def _discretise(shapes: Any, crs: str | None, n_points: int) -> tuple[Array, Array]:
    """Return all polygons' points, and the areas that they stand for, with a row per polygon."""
    points, areas = map(np.array, zip(*(cut_up(shape, n_points) for shape in shapes), strict=True))
    if is_geographic(crs):
        areas = areas * np.cos(np.radians(points[..., 1] * degrees_per_unit(crs)))
    return points.reshape(-1, 2), areas


@dataclass(frozen=True)
class _Averaging:
    """Sparse maps from values at the known points to the polygons.

    `weights` give the means. `contrasts` give the weighted differences of neighbouring points, and
    `pair_owners` sum their squares: the variance of a mean that comes from having few points.
    """

    weights: csr_array
    contrasts: csr_array
    pair_owners: csr_array
    coverage: Array

    @classmethod
    def of(cls, areas: Array, is_known: Array) -> Self:
        known_areas = np.where(is_known, areas, 0).sum(axis=1)
        owners, _ = np.nonzero(is_known)
        shares = areas[is_known] / known_areas[owners]
        shape = len(areas), len(owners)
        weights = csr_array((shares, (owners, np.arange(len(owners)))), shape)

        first = np.flatnonzero(owners[:-1] == owners[1:])
        pairs = np.arange(len(first))
        # Each point is in two pairs, and a difference has twice the variance of a point.
        scale = np.sqrt(shares[first] * shares[first + 1] / 2)
        shape = len(first), len(owners)
        contrasts = csr_array((scale, (pairs, first)), shape)
        contrasts = contrasts - csr_array((scale, (pairs, first + 1)), shape)
        shape = len(areas), len(first)
        pair_owners = csr_array((np.ones(len(first)), (owners[first], pairs)), shape)
        return cls(weights, contrasts, pair_owners, known_areas / areas.sum(axis=1))

    def draw(
        self, estimator: Any, table: Any, count: int, seed: int, noise: bool
    ) -> tuple[Array, Array]:
        """Return draws of the means, with the polygons last, and the variance from coarseness."""
        model, rows = final_model(estimator, table)
        means = []
        squares = []
        for number, part in enumerate(blocks(count, max(_MOST_VALUES // len(table), 1))):
            draws = model.sample(rows, part.stop - part.start, stream(seed, number), noise=noise)
            draws = np.moveaxis(draws, 1, -1)
            flat = draws.reshape(-1, len(table)).T
            shape = (*draws.shape[:-1], -1)
            means.append((self.weights @ flat).T.reshape(shape))
            squares.append((self.pair_owners @ np.square(self.contrasts @ flat)).T.reshape(shape))
        all_means = np.where(self.coverage > 0, np.concatenate(means), np.nan)
        return all_means, np.concatenate(squares).mean(axis=0)


def _review(coverage: Array, coarseness: Array | None, draws: Array, n_points: int) -> None:
    """Warn of polygons that the points do not represent."""
    n_polygons = coverage.shape[-1]
    is_partial = coverage.reshape(-1, n_polygons).min(axis=0) < 1
    if is_partial.any():
        warn(
            f"The polygons in rows {show_rows(is_partial)} lack covariates in part or in whole. "
            'Their means are over the rest, whose share is in "coverage".'
        )
    if coarseness is None:
        return
    is_coarse = coarseness > _MOST_COARSENESS * draws.var(axis=0)
    is_coarse = is_coarse.reshape(-1, n_polygons).any(axis=0)
    if is_coarse.any():
        warn(
            f"{n_points} points are too few for the polygons in rows {show_rows(is_coarse)}, so "
            "their means are less exact than the model allows. Raise n_points."
        )
