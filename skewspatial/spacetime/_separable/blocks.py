"""The autoregressive model with blocks of near stations taken as independent.

Its likelihood costs time in proportion to the stations, not to their cube, and its maximum is near
the exact one. So it serves for the long first part of a search.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .._gaussian.engine import PanelEngine, PanelVectors, RowLinks
from .engine import AutoregressiveEngine, FieldScores


def near_blocks(points: Array, n_blocks: int) -> Array:
    """Label the points by blocks of about one size, cutting each part across its widest axis."""
    labels = np.zeros(len(points), int)
    if n_blocks == 1:
        return labels
    order = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
    n_first = n_blocks // 2
    first, second = np.split(order, [len(points) * n_first // n_blocks])
    labels[first] = near_blocks(points[first], n_first)
    labels[second] = n_first + near_blocks(points[second], n_blocks - n_first)
    return labels


class _Block(NamedTuple):
    """A block's `stations` and `series`, and the `vectors` that are not zero on it, by position."""

    engine: AutoregressiveEngine
    stations: Array
    series: Array
    vectors: Array

    def own(self, combinations: Array) -> Array:
        """Return few combinations of the block's vectors that have the same products."""
        roots = np.linalg.qr(combinations[1:, self.vectors], mode="r")
        return np.vstack([combinations[0, self.vectors], roots])


class BlockEngine(PanelEngine):
    """An `AutoregressiveEngine` for each of the stations' `labels`."""

    def __init__(
        self,
        labels: Array,
        *,
        field: Array,
        persistence: float,
        nugget: float,
        station: Array,
        vectors: PanelVectors,
    ) -> None:
        self._n_stations = len(labels)
        self._shape = vectors.missing.shape
        self._blocks = []
        self.log_det = 0.0
        self.gram = np.zeros((vectors.count, vectors.count))
        noise = vectors.cell_noise
        for label in np.unique(labels):
            stations = np.flatnonzero(labels == label)
            series = np.flatnonzero(labels[station] == label)
            levels = np.flatnonzero(vectors.levels[:, series].any(axis=1))
            engine = AutoregressiveEngine(
                field=field[np.ix_(stations, stations)],
                persistence=persistence,
                nugget=nugget,
                station=np.searchsorted(stations, station[series]),
                vectors=PanelVectors(
                    levels=vectors.levels[np.ix_(levels, series)],
                    varying=vectors.varying[..., series],
                    missing=vectors.missing[:, series],
                    cell_noise=None if noise is None else noise[:, series],
                ),
            )
            positions = np.append(levels, np.arange(len(vectors.levels), vectors.count))
            self._blocks.append(_Block(engine, stations, series, positions))
            self.log_det += engine.log_det
            self.gram[np.ix_(positions, positions)] += engine.gram

    def gram_of(self, others: Array) -> Array:
        """Do as `AutoregressiveEngine.gram_of`."""
        grams = [block.engine.gram_of(others[..., block.series]) for block in self._blocks]
        return np.sum(grams, axis=0)

    def inner_products(self, others: Array) -> tuple[Array, Array]:
        n_others = others.shape[1]
        cross = np.zeros((len(self.gram), n_others))
        gram = np.zeros((n_others, n_others))
        for block in self._blocks:
            own_cross, own_gram = block.engine.inner_products(others[..., block.series])
            cross[block.vectors] += own_cross
            gram += own_gram
        return cross, gram

    def scores(self, combinations: Array) -> FieldScores:
        """Do as `AutoregressiveEngine.scores`."""
        in_field = np.zeros((self._n_stations, self._n_stations))
        in_persistence = 0.0
        in_nugget = 0.0
        weighted = np.empty(self._shape)
        for block in self._blocks:
            own = block.engine.scores(block.own(combinations))
            in_field[np.ix_(block.stations, block.stations)] = own.field
            in_persistence += own.persistence
            in_nugget += own.nugget
            weighted[:, block.series] = own.weighted
        return FieldScores(in_field, in_persistence, in_nugget, weighted)

    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        shifts, variances = np.empty((2, *self._shape))
        for block in self._blocks:
            series = block.series
            shifts[:, series], variances[:, series] = block.engine.denoise(block.own(combinations))
        return shifts, variances

    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        raise NotImplementedError("Blocks serve only the search; predictions are exact.")
