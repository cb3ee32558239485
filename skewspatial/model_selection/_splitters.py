"""Cross-validation that respects space and time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit

from .._inputs.checks import check_count, check_number
from .._inputs.geometry import Geometry
from .._inputs.places import find_coordinates, merge_named, merge_near, number_stations
from .._inputs.point_column import PointColumn, fit_geometry, read_columns
from .._inputs.tables import as_table, positions
from .._numerics.points import distinct
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ._timeline import Timeline

_BLOCKS_PER_FOLD = 4  # enough to even out the folds' sizes
_BLOCKS_ACROSS = np.unique(np.geomspace(1, 1e4, 60).round())  # the counts tried, fewest first
_EDGE_MARGIN = 1 + 1e-9  # keeps the farthest place from starting a block of its own
_NEAR = 1e-3  # of the longest side; no fold is the better for parting two such places
_MOST_MOVED = 1e-2  # of a given block_size, when places are merged


def _label_cells(points: Array, side: float) -> Array:
    """Number the occupied cells of a square grid; return each point's number."""
    cells = np.floor((points - points.min(axis=0)) / side)
    _, labels = distinct(cells)
    return labels


class _TableSplitter(BaseCrossValidator):
    """A splitter with a set number of folds, which reads all that it needs from `X`."""

    n_splits: int

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : object, default=None
            Not used.

        Returns
        -------
        int
            `n_splits`.
        """
        return self.n_splits


class SpatialBlockKFold(_TableSplitter):
    """Hold out whole square blocks, dealt at random into folds of similar size.

    Random folds test a model next to its data. Blocks test it as far away as a map needs it. A
    station stays whole, even if some rows have its coordinates rounded or in single precision.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    block_size : float or None, default=None
        The side of a block, in km with ``metric="lonlat"`` or a geographic CRS. None gives at
        least four occupied blocks per fold, if there are that many places.
    buffer : float, default=0
        Training rows within this distance of a test row are dropped.
    coords : list of names or positions, or None, default=None
        The coordinates. None takes a GeoDataFrame's points, or the columns named lon and lat, x
        and y (and z), or easting and northing; failing that, the two columns that repeat as
        scattered stations do; and failing that, all columns of numbers but `time` and `station`.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        As in :class:`~skewspatial.GaussianKriging`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the dealing.
    time : name, position or None, default=None
        A time column, which is no coordinate; None finds it as the estimators do.
    station : name, position or None, default=None
        A column of stations' names. A station's rows stay together even if it has moved.

    Examples
    --------
    >>> from skewspatial.datasets import load_meuse
    >>> from skewspatial.model_selection import SpatialBlockKFold
    >>> folds = SpatialBlockKFold(3, coords=[0, 1]).split(load_meuse().data)
    >>> sum(len(test) for _, test in folds)
    155
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        block_size: float | None = None,
        buffer: float = 0.0,
        coords: Any = None,
        metric: str = "euclidean",
        random_state: RandomLike = 0,
        time: Any = None,
        station: Any = None,
    ) -> None:
        self.n_splits = n_splits
        self.block_size = block_size
        self.buffer = buffer
        self.coords = coords
        self.metric = metric
        self.random_state = random_state
        self.time = time
        self.station = station

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            A table that holds the coordinates.
        y, groups : object, default=None
            Not used.

        Yields
        ------
        train : ndarray of int
            The positions of the training rows.
        test : ndarray of int
            The positions of the test rows.
        """
        n_folds = check_count(self.n_splits, "n_splits", 2)
        buffer = check_number(self.buffer, "buffer", 0, closed=True)
        table, names = as_table(X, mixed=True)
        point_column = PointColumn.find(table)
        columns = self._find_coords(table, names, point_column)
        coordinates = read_columns(table, names, columns, point_column)
        geometry = fit_geometry(coordinates, self.metric, [names[k] for k in columns], point_column)
        points = geometry.embed(coordinates)

        places = self._merge_roundings(points, geometry)
        if self.station is not None:
            places = merge_named(places, number_stations(table, names, self.station))
        folds = self._deal(self._label_blocks(places), n_folds)
        for fold in range(n_folds):
            test = np.flatnonzero(folds == fold)
            train = np.flatnonzero(folds != fold)
            if buffer > 0:
                distance_to_test, _ = KDTree(points[test]).query(points[train])
                train = train[distance_to_test > buffer]
            if not train.size:
                raise ValueError(
                    f"buffer={buffer:g} leaves fold {fold} no training rows. Lower it."
                )
            yield train, test

    def _find_coords(self, table: Any, names: list[Any], points: PointColumn | None) -> list[int]:
        if points is not None:
            return points.among(self.coords, names)
        if self.coords is not None:
            return positions(self.coords, names, "coords")
        return find_coordinates(table, names, time=self.time, station=self.station)

    def _merge_roundings(self, points: Array, geometry: Geometry) -> Array:
        """Give each station one point, so that no block's border runs between its roundings."""
        farthest = np.inf
        if self.block_size is not None:
            farthest = _MOST_MOVED * check_number(self.block_size, "block_size", 0)
        places, place = distinct(points)
        longest_side = np.ptp(places, axis=0).max() or 1.0
        places = merge_near(places, min(geometry.precision(places), farthest))
        coarser = merge_near(places, min(_NEAR * longest_side, farthest))
        # Surveys of a few small plots, far apart, must still be cut within the plots.
        is_enough = len(distinct(coarser)[0]) >= self.n_splits
        return (coarser if is_enough else places)[place]

    def _label_blocks(self, points: Array) -> Array:
        """Return each row's block; without a `block_size`, the largest blocks that are enough."""
        if self.block_size is not None:
            return _label_cells(points, check_number(self.block_size, "block_size", 0))
        longest_side = np.ptp(points, axis=0).max() or 1.0
        for n_across in _BLOCKS_ACROSS:
            labels = _label_cells(points, longest_side * _EDGE_MARGIN / n_across)
            n_occupied = labels.max() + 1
            if n_occupied >= _BLOCKS_PER_FOLD * self.n_splits:
                break
        return labels

    def _deal(self, blocks: Array, n_folds: int) -> Array:
        """Return each row's fold. In random order, each block joins the fold with fewest rows."""
        block_sizes = np.bincount(blocks)
        n_blocks = len(block_sizes)
        if n_blocks < n_folds:
            raise ValueError(
                f"{n_blocks} blocks cannot fill {n_folds} folds. Lower block_size or n_splits."
            )
        fold_of_block = np.empty(n_blocks, np.intp)
        fold_sizes = np.zeros(n_folds)
        rng = stream(root_seed(self.random_state))
        for block in rng.permutation(n_blocks):
            smallest = fold_sizes.argmin()
            fold_of_block[block] = smallest
            fold_sizes[smallest] += block_sizes[block]
        return fold_of_block[blocks]


class ForwardTimeSplit(_TableSplitter):
    """Train on the past and test on whole later times, for a long table in any order.

    Stamps that the network models put on one step are one time.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds; each trains on all times before its test times.
    time : name, position or None, default=None
        The time column; None finds it as the estimators do.
    test_size : int or None, default=None
        Distinct times in a test fold. None shares them evenly; 1 tests one-step forecasts.
    gap : int, default=0
        Distinct times left out between training and test.
    step, station
        As in :class:`~skewspatial.StateSpaceKriging`; pass those of the model.

    Examples
    --------
    >>> from skewspatial.model_selection import ForwardTimeSplit
    >>> X = [[3, 0.5], [1, 0.5], [2, 0.5], [1, 0.7], [3, 0.7]]
    >>> for train, test in ForwardTimeSplit(2, time=0).split(X):
    ...     print(train, test)
    [1 3] [2]
    [1 2 3] [0 4]
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        time: Any = None,
        test_size: int | None = None,
        gap: int = 0,
        step: Any = None,
        station: Any = None,
    ) -> None:
        self.n_splits = n_splits
        self.time = time
        self.test_size = test_size
        self.gap = gap
        self.step = step
        self.station = station

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            A table that holds the times.
        y, groups : object, default=None
            Not used.

        Yields
        ------
        train : ndarray of int
            The positions of the training rows.
        test : ndarray of int
            The positions of the test rows.
        """
        timeline = Timeline.of(X, self.time, self.step, self.station)
        distinct_times, ranks = np.unique(timeline.positions, return_inverse=True)
        splitter = TimeSeriesSplit(self.n_splits, test_size=self.test_size, gap=self.gap)
        for train_ranks, test_ranks in splitter.split(distinct_times):
            is_train = ranks <= train_ranks.max()
            is_test = (ranks >= test_ranks.min()) & (ranks <= test_ranks.max())
            yield np.flatnonzero(is_train), np.flatnonzero(is_test)
