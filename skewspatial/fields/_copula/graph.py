"""Which sites each site is regressed on: its parents, the nearest earlier ones in maximin order."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics.neighbors import snap
from ..._numerics.ordering import Ordering
from ..._runtime.compile import compiled
from ..._typing import Array
from .._local import spread_sites

_N_TRIAL_SITES = 250  # enough for the few numbers that all sites share: kernel and shrinkage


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


@compiled
def _generations(groups: Array, order: Array) -> Array:
    """Return the length of each site's longest line of ancestors."""
    generation = np.zeros(len(order), np.intp)
    for site in order:
        for parent in groups[site, :-1]:
            if parent >= 0:
                generation[site] = max(generation[site], generation[parent] + 1)
    return generation
