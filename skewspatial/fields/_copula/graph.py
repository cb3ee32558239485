"""Which sites each site is regressed on: its parents, the nearest earlier ones in maximin order."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics.neighbors import snap
from ..._numerics.ordering import Ordering
from ..._runtime.compile import compiled
from ..._typing import Array
from .._local import spread_sites
from .._variables import FieldColumns

_N_TRIAL_SITES = 250  # enough for the few numbers that all sites share: kernel and shrinkage
# The earlier variables share this many times a column's own parents, which bounds its cost.
_OTHER_PARENTS_PER_OWN = 2


@dataclass
class ParentGraph:
    """The sites at `points`, with their parents.

    A site's row of `groups` holds its parents, nearest first and padded with −1, and then the
    site itself. In `order` every site follows its parents; in `nearby` near sites come together.
    """

    points: Array
    order: Array
    groups: Array
    nearby: Array

    @classmethod
    def of(cls, points: Array, n_parents: int, n_jobs: int | None) -> Self:
        """Order the sites by maximin distance and find their nearest earlier ones."""
        maximin = Ordering.of(snap(points), n_parents, n_jobs)
        # Any order with parents first gives the same law. Generation by generation, with near
        # sites together, consecutive sites share parents, whose series then stay in the cache.
        generation = _generations(maximin.groups, maximin.order)
        order = maximin.nearby[np.argsort(generation[maximin.nearby], kind="stable")]
        return cls(points=points, order=order, groups=maximin.groups, nearby=maximin.nearby)

    def trial_groups(self, most_parents: int | None = None) -> Array:
        """Return the groups of a few sites from all over the field, perhaps with fewer parents."""
        groups = self.groups[spread_sites(len(self.groups), _N_TRIAL_SITES)]
        parents = groups[:, :-1]
        sites = groups[:, -1]
        return np.column_stack([parents[:, :most_parents], sites])


@dataclass
class VariableGraphs:
    """The graph that each variable has on its `own`, and the `joint` one of all columns.

    In the latter the variables come one after the other. A column keeps its own parents, and gains
    the earlier variables at its site and at its parents' sites: it is their difference that counts.
    """

    own: list[ParentGraph]
    joint: ParentGraph

    @classmethod
    def of(cls, columns: FieldColumns, n_parents: int, n_jobs: int | None) -> Self:
        """Give each column up to `n_parents` in its own variable."""
        blocks = columns.blocks
        own = [ParentGraph.of(columns.points[block], n_parents, n_jobs) for block in blocks]
        if len(own) == 1:
            return cls(own, joint=own[0])
        parents = [
            _joint_parents(columns, number, graph, n_parents) for number, graph in enumerate(own)
        ]
        width = max(np.count_nonzero(part >= 0, axis=1).max() for part in parents)
        groups = np.full((len(columns), width + 1), -1, np.int32)
        for block, part in zip(blocks, parents, strict=True):
            used = part[:, :width]
            groups[block, : used.shape[1]] = used
        groups[:, -1] = np.arange(len(columns))
        pairs = list(zip(blocks, own, strict=True))
        joint = ParentGraph(
            points=columns.points,
            order=np.concatenate([block.start + graph.order for block, graph in pairs]),
            groups=groups,
            nearby=np.concatenate([block.start + graph.nearby for block, graph in pairs]),
        )
        return cls(own, joint)


def _joint_parents(columns: FieldColumns, number: int, graph: ParentGraph, n_parents: int) -> Array:
    """Return the parents of one variable's columns, given its own `graph`; padded with −1."""
    blocks = columns.blocks
    block = blocks[number]
    own = np.where(graph.groups < 0, -1, block.start + graph.groups)
    itself_first = np.roll(own, 1, axis=1)
    parts = [own[:, :-1]]
    for earlier in blocks[:number]:
        count = 1 + min(n_parents, _OTHER_PARENTS_PER_OWN * n_parents // number)
        counterparts = np.where(itself_first < 0, -1, columns.counterparts(earlier)[itself_first])
        # The first sites of the order have few parents, so the nearest make up their number.
        candidates = np.hstack([counterparts, columns.nearest_in(earlier, block, count)])
        parts.append(_first_distinct(candidates, count))
    parents = np.hstack(parts)
    return _first_distinct(parents, parents.shape[1])


@compiled
def _first_distinct(candidates: Array, count: int) -> Array:
    """Return the first `count` distinct entries of each row but for −1, which pads the end."""
    chosen = np.full((len(candidates), count), -1, np.intp)
    for row in range(len(candidates)):
        n_chosen = 0
        for candidate in candidates[row]:
            is_new = candidate >= 0 and n_chosen < count
            for k in range(n_chosen):
                is_new &= chosen[row, k] != candidate
            if is_new:
                chosen[row, n_chosen] = candidate
                n_chosen += 1
    return chosen


@compiled
def _generations(groups: Array, order: Array) -> Array:
    """Return the length of each site's longest line of ancestors."""
    generation = np.zeros(len(order), np.intp)
    for site in order:
        for parent in groups[site, :-1]:
            if parent >= 0:
                generation[site] = max(generation[site], generation[parent] + 1)
    return generation
