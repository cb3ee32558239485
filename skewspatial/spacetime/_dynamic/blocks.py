"""Blocks of times, each of which leaves out the points that it never sees.

The fields are new at each time, so a point that a block leaves out is integrated out exactly. The
gaps that remain inside a block are drawn as unknowns. One block for the whole panel makes a step
cheapest, and one for each time makes the chains mix fastest.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from ..._typing import Array

# A step's cost, in about nanoseconds. Only the proportions matter.
_COST_OF_A_STEP = 3e6
_COST_OF_A_BLOCK = 5e3
_COST_PER_ENTRY = 300.0  # of a block's matrices, which a step decomposes several times
_COST_PER_CELL = 600.0
_COST_PER_PAIR_OF_CELLS = 6.0  # at one time
_COST_OF_GATHERING = 1.15  # a factor, unless the block is the whole panel
_STATION_SHARE_OF_DELAY = 0.25  # one station's own weights mix about four times as fast as the rest
_MOST_PADDING = 4  # a layout's rows over its real times; one with more is never the cheapest


class Blocks:
    """Arrays in blocks have the axes block, time and member, and are padded with zeros.

    `times` holds each block's rows of the panel, and then −1. `members` holds its columns in
    order. The first `lengths` and `sizes` of those are real.
    """

    def __init__(self, times: Array, is_needed: Array) -> None:
        """`is_needed` tells the cells of the panel that their time's block must hold."""
        is_time = times >= 0
        is_held = _held_points(times, is_needed)
        self.times = times
        self.lengths = is_time.sum(axis=1)
        self.sizes = is_held.sum(axis=1)
        width = self.sizes.max()
        self.members = np.argsort(~is_held, axis=1, kind="stable")[:, :width].copy()
        self.is_member = np.arange(width) < self.sizes[:, None]
        self.is_pair = self.is_member[:, :, None] & self.is_member[:, None]
        self.is_cell = is_time[:, :, None] & self.is_member[:, None]
        self.n_times_by_member = self.is_cell.sum(axis=1, keepdims=True).astype(float)

        n_times, self.n_points = is_needed.shape
        self.is_whole = len(times) == 1 and times.size == n_times and width == self.n_points
        self._cells = np.maximum(times, 0)[:, :, None] * self.n_points + self.members[:, None]
        self._pairs = self.members[:, :, None] * self.n_points + self.members[:, None]
        positions = np.full(is_needed.shape, -1)
        positions.flat[self._cells[self.is_cell]] = np.flatnonzero(self.is_cell)
        self._positions = positions
        self.is_held = positions >= 0

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> Self:
        """Return one block of every time and point."""
        return cls(np.arange(shape[0])[None], np.ones(shape, bool))

    def gather(self, panel: Array) -> Array:
        """Put an array whose last axes are time and point into blocks; it may be a view."""
        if self.is_whole:
            return panel[..., None, :, :]
        return panel.reshape(*panel.shape[:-2], -1).take(self._cells, axis=-1) * self.is_cell

    def scatter(self, values: Array) -> Array:
        """Undo `gather`, with zeros in the cells that no block holds."""
        if self.is_whole:
            return values[..., 0, :, :]
        return values.reshape(*values.shape[:-3], -1).take(self._positions, axis=-1) * self.is_held

    def by_time(self, values: Array) -> Array:
        """Return the rows of all blocks in the order of time, with zeros for those in none."""
        rows = np.zeros((len(self.is_held), self.members.shape[1]))
        is_time = self.times >= 0
        rows[self.times[is_time]] = (values * self.is_cell)[is_time]
        return rows

    def submatrices(self, matrix: Array) -> Array:
        """Return each block's part of an array whose last axes are both of the points."""
        if self.is_whole:
            return matrix[..., None, :, :]
        flat = matrix.reshape(*matrix.shape[:-2], self.n_points**2)
        return flat.take(self._pairs, axis=-1) * self.is_pair

    def add_up(self, matrices: Array) -> Array:
        """Return the sum of the blocks' matrices, as one among all points."""
        if self.is_whole:
            return matrices[0]
        sums = np.bincount(self._pairs.ravel(), matrices.ravel(), self.n_points**2)
        return sums.reshape(self.n_points, self.n_points)


def choose_blocks(is_seen: Array) -> Blocks:
    """Return the blocks that promise the most effective draws in a second."""
    if is_seen.all():
        return Blocks.whole(is_seen.shape)

    def cost_of(times: Array) -> float:
        return _COST_OF_GATHERING * _cost_of_a_draw(times, is_seen)

    best = min(_layouts(is_seen), key=cost_of)
    if _cost_of_a_draw(np.arange(len(is_seen))[None], is_seen) < cost_of(best):
        return Blocks.whole(is_seen.shape)
    return Blocks(best, is_seen)


def _layouts(is_seen: Array) -> Iterator[Array]:
    """Yield ways to put the times that have a value into blocks."""
    # Stations that come and go suit the order of time.
    in_time = np.flatnonzero(is_seen.any(axis=1))
    yield from _cuts(in_time, group=np.zeros(len(in_time)))

    # Others suit the order of their gaps, and the rarest may need blocks to themselves.
    rarest_first = is_seen[in_time][:, np.argsort(is_seen.sum(axis=0), kind="stable")]
    order = np.lexsort(rarest_first.T[::-1])
    patterns = rarest_first[order]
    is_changed = patterns != np.roll(patterns, 1, axis=0)
    for n_rarest in [0, *_halvings(is_seen.shape[1])]:
        yield from _cuts(in_time[order], group=is_changed[:, :n_rarest].any(axis=1).cumsum())


def _halvings(count: int) -> Array:
    """Return the count, its half, its quarter and so on, rounded up."""
    return np.unique(np.ceil(count / 2 ** np.arange(count.bit_length() + 1)).astype(int))


def _cuts(times: Array, group: Array) -> Iterator[Array]:
    """Yield the times in padded runs of several lengths, each within one ascending `group`."""
    rank_in_group = np.arange(len(times)) - np.searchsorted(group, group)
    for length in _halvings(int(rank_in_group.max()) + 1):
        position = rank_in_group % length
        block = np.cumsum(position == 0) - 1
        n_blocks = block[-1] + 1
        if n_blocks * length <= _MOST_PADDING * len(times):
            layout = np.full((n_blocks, length), -1)
            layout[block, position] = times
            yield layout


def _cost_of_a_draw(times: Array, is_seen: Array) -> float:
    """Estimate a step's cost, times the factor by which the drawn gaps slow the chains."""
    is_time = times >= 0
    is_held = _held_points(times, is_seen)
    width = is_held.sum(axis=1).max()
    cost = _COST_OF_A_STEP + len(times) * (_COST_OF_A_BLOCK + _COST_PER_ENTRY * width**2)
    cost += times.size * width * (_COST_PER_CELL + _COST_PER_PAIR_OF_CELLS * width)

    # A Gibbs sampler that draws g gaps for each value takes about 1 + 2 g times as many steps.
    n_values = is_seen.sum(axis=0)
    n_gaps = is_time.sum(axis=1) @ is_held - n_values
    at_worst_point = _STATION_SHARE_OF_DELAY * np.max(n_gaps / n_values)
    return float(cost * (1 + 2 * max(n_gaps.sum() / n_values.sum(), at_worst_point)))


def _held_points(times: Array, is_needed: Array) -> Array:
    """Tell the points that each block needs at any of its times."""
    return np.any(is_needed[times] & (times >= 0)[:, :, None], axis=1)
