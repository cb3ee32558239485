"""The columns of a table that holds all sites of one variable, then all sites of the next."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from .._inputs.geometry import embed_sites
from .._numerics.neighbors import nearest, snap
from .._typing import Array
from ._local import similarity_points


def consecutive_blocks(sizes: Any) -> list[slice]:
    """Return slices of these sizes that follow one another from zero."""
    edges = np.cumsum([0, *sizes]).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


@dataclass(kw_only=True)
class FieldColumns:
    """The `variable`, the `site` and the point of each active column, in the table's order.

    Where the places are not known, the `points` have no axes until `placed_by` gives them some.
    """

    variable: Array
    site: Array
    points: Array

    @classmethod
    def of(cls, active: Array, n_sites: int, *, sites: Any, metric: str) -> Self:
        """Take the `active` columns of a table with `n_sites` columns for each variable."""
        variable, site = np.divmod(active, n_sites)
        points = np.empty((len(active), 0))
        if sites is not None:
            points = embed_sites(sites, metric, n_sites, site)
        return cls(variable=variable, site=site, points=points)

    def placed_by(self, X: Array, positions: Array | None = None) -> Self:
        """Without places, put sites near whose series are similar.

        The series are the columns of `X`, or those at `positions`.
        """
        if self.points.size:
            return self
        if positions is None:
            positions = np.arange(len(self))
        # Each variable gets axes of its own, on which a site that lacks it lies at the origin.
        axes = []
        for block in self.blocks:
            own_points = similarity_points(X, positions[block])
            of_sites = np.zeros((self.site.max() + 1, own_points.shape[1]))
            of_sites[self.site[block]] = own_points
            axes.append(of_sites[self.site])
        return replace(self, points=np.hstack(axes))

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, chosen: slice | Array) -> Self:
        return type(self)(
            variable=self.variable[chosen], site=self.site[chosen], points=self.points[chosen]
        )

    @property
    def blocks(self) -> list[slice]:
        """The columns of each variable that has any."""
        _, sizes = np.unique(self.variable, return_counts=True)
        return consecutive_blocks(sizes)

    def nearest_in(self, block: slice, wanted: slice | Array, count: int) -> Array:
        """Return for the `wanted` columns up to `count` of one variable's, nearest first."""
        count = min(count, block.stop - block.start)
        tree = KDTree(snap(self.points[block], like=self.points))
        queries = snap(self.points[wanted], like=self.points)
        _, found = tree.query(queries, k=np.arange(1, count + 1))
        return block.start + found

    def counterparts(self, block: slice) -> Array:
        """Return for each column that of one variable at its site or, failing that, nearest."""
        of_sites = np.full(self.site.max() + 1, -1)
        of_sites[self.site[block]] = np.arange(block.start, block.stop)
        found = of_sites[self.site]
        lacking = np.flatnonzero(found < 0)
        if lacking.size:
            found[lacking] = self.nearest_in(block, lacking, 1)[:, 0]
        return found

    def stencils(self, n_neighbors: int) -> Array:
        """Return each column, its neighbours in its own variable, and its other counterparts."""
        blocks = self.blocks
        own = [block.start + nearest(self.points[block], n_neighbors) for block in blocks]
        if len(blocks) == 1:
            return own[0]
        counterparts = np.column_stack([self.counterparts(block) for block in blocks])
        parts = [
            np.hstack([neighbors, np.delete(counterparts[block], number, axis=1)])
            for number, (block, neighbors) in enumerate(zip(blocks, own, strict=True))
        ]
        size = max(part.shape[1] for part in parts)
        return np.concatenate([self._filled(part, size) for part in parts])

    def _filled(self, stencils: Array, size: int) -> Array:
        """Lengthen the stencils of a variable with few sites by the nearest other columns."""
        if stencils.shape[1] == size:
            return stencils
        candidates = self.nearest_in(slice(0, len(self)), stencils[:, 0], size)
        rows = [
            np.append(stencil, near[~np.isin(near, stencil)])[:size]
            for stencil, near in zip(stencils, candidates, strict=True)
        ]
        return np.array(rows)
