"""Cross-validation that respects space and time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit

from ._inputs.checks import check_count, check_number
from ._inputs.geometry import Geometry
from ._inputs.tables import as_table, column, numeric_columns, positions, time_position
from ._inputs.times import read_times
from ._numerics.points import distinct
from ._runtime.random import root_seed, stream
from ._typing import Array, RandomLike

__all__ = ["ForwardTimeSplit", "SpatialBlockKFold"]


class SpatialBlockKFold(BaseCrossValidator):
    """Hold out whole square blocks, dealt at random into folds of similar size.

    Random folds test a model next to its data. Blocks test it as far away as a map needs it.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    block_size : float or None, default=None
        The side of a block, in km with ``metric="lonlat"``. None gives at least four occupied
        blocks per fold, if there are that many places.
    buffer : float, default=0
        Training rows within this distance of a test row are dropped.
    coords, metric
        As in :class:`~skewspatial.GaussianKriging`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the dealing.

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
    ) -> None:
        self.n_splits = n_splits
        self.block_size = block_size
        self.buffer = buffer
        self.coords = coords
        self.metric = metric
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def _blocks(self, points: Array) -> Array:
        def label(size: float) -> Array:
            cells = np.floor((points - points.min(axis=0)) / size)
            return distinct(cells)[1]

        if self.block_size is not None:
            return label(check_number(self.block_size, "block_size", 0))
        for count in np.unique(np.geomspace(1, 1e4, 60).round()):
            labels = label((np.ptp(points, axis=0).max() or 1.0) * (1 + 1e-9) / count)
            if labels.max() + 1 >= 4 * self.n_splits:
                break
        return labels

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the test rows of each fold."""
        count = check_count(self.n_splits, "n_splits", 2)
        buffer = check_number(self.buffer, "buffer", 0, closed=True)
        table, names = as_table(X, mixed=True)
        which = (
            list(range(len(names)))
            if self.coords is None
            else positions(self.coords, names, "coords")
        )
        places = numeric_columns(table, names, which)
        points = Geometry.fit(places, self.metric, [names[k] for k in which]).embed(places)
        labels = self._blocks(points)
        sizes = np.bincount(labels)
        if len(sizes) < count:
            raise ValueError(
                f"{len(sizes)} blocks cannot fill {count} folds. Lower block_size or n_splits."
            )
        fold, filled = np.empty(len(sizes), np.intp), np.zeros(count)
        for block in stream(root_seed(self.random_state)).permutation(len(sizes)):
            fold[block] = filled.argmin()
            filled[fold[block]] += sizes[block]
        for k in range(count):
            test, train = np.flatnonzero(fold[labels] == k), np.flatnonzero(fold[labels] != k)
            if buffer:
                train = train[KDTree(points[test]).query(points[train])[0] > buffer]
            if not train.size:
                raise ValueError(f"buffer={buffer:g} leaves fold {k} no training rows. Lower it.")
            yield train, test


class ForwardTimeSplit(BaseCrossValidator):
    """Train on the past and test on whole later times, for a long table in any order.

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
    """

    def __init__(
        self, n_splits: int = 5, *, time: Any = None, test_size: int | None = None, gap: int = 0
    ) -> None:
        self.n_splits = n_splits
        self.time = time
        self.test_size = test_size
        self.gap = gap

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the test rows of each fold."""
        table, names = as_table(X, mixed=True)
        position = time_position(self.time, table, names)
        if position is None:
            raise ValueError("X has no column of dates. Pass the time column as `time`.")
        times = read_times(column(table, position), f"column {names[position]!r}")
        distinct, rank = np.unique(
            times.clock if times.instant is None else times.instant, return_inverse=True
        )
        folds = TimeSeriesSplit(self.n_splits, test_size=self.test_size, gap=self.gap)
        for train, test in folds.split(distinct):
            yield (
                np.flatnonzero(rank <= train[-1]),
                np.flatnonzero((rank >= test[0]) & (rank <= test[-1])),
            )
