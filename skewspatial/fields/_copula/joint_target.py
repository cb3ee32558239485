"""The target of the shrinkage for any number of variables."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._numerics.lags import GroupLags
from ..._typing import Array
from .._local import repair, spread_sites
from .._variables import FieldColumns
from .graph import VariableGraphs
from .target import ShrinkageTarget

_MOST_SITES = 250  # they settle the correlation between two variables
_INDEPENDENT_TIMES = 2.0  # added to each pair, so that a few shared times cannot fix it


@dataclass(kw_only=True)
class JointTarget:
    """A linear model of coregionalisation, which is positive definite whatever its parts.

    Each variable's kernel, fitted to it alone, is that of one of the independent `parts`. These are
    mixed by the symmetric root of the `variable_correlation` at one site, which leaves each
    variable as close to its own part as can be.
    """

    columns: FieldColumns
    parts: list[ShrinkageTarget]
    variable_correlation: Array

    @classmethod
    def fit(
        cls,
        kernel: Any,
        metric: str,
        *,
        columns: FieldColumns,
        graphs: VariableGraphs,
        scores: Array,
        has_gaps: bool,
    ) -> Self:
        """Fit each variable's kernel, and the correlations between the variables."""
        parts = [
            ShrinkageTarget.fit(kernel, metric, graph, scores[block], has_gaps=has_gaps)
            for block, graph in zip(columns.blocks, graphs.own, strict=True)
        ]
        correlation = np.ones((1, 1)) if len(parts) == 1 else _correlation_at_sites(columns, scores)
        return cls(columns=columns, parts=parts, variable_correlation=correlation)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        n_pairs = len(self.parts) * (len(self.parts) - 1) // 2
        return n_pairs + sum(part.n_parameters for part in self.parts)

    def matrices(self, groups: Array) -> Array:
        """Return each group's correlation matrix."""
        lags = GroupLags(self.columns.points, groups)
        if len(self.parts) == 1:
            return lags.matrices(self.parts[0].correlation.between(lags))
        eigenvalues, vectors = np.linalg.eigh(self.variable_correlation)
        root = (vectors * np.sqrt(eigenvalues)) @ vectors.T
        starts = [block.start for block in self.columns.blocks]
        variables = np.searchsorted(starts, groups.T, side="right") - 1
        sites = self.columns.site[groups.T]
        is_one_site = sites[lags.rows] == sites[lags.columns]  # which shares its nuggets too
        correlations = np.zeros(is_one_site.shape)
        for part, loadings in zip(self.parts, root, strict=True):
            of_part = np.where(is_one_site, 1.0, part.correlation.between(lags))
            of_members = loadings[variables]
            correlations += of_members[lags.rows] * of_members[lags.columns] * of_part
        return lags.matrices(correlations)


def _correlation_at_sites(columns: FieldColumns, scores: Array) -> Array:
    """Correlate the variables at some sites of the one that has the fewest, pooling their times."""
    blocks = columns.blocks
    rarest = min(blocks, key=lambda block: block.stop - block.start)
    chosen = rarest.start + spread_sites(rarest.stop - rarest.start, _MOST_SITES)
    products = np.zeros((len(blocks), len(blocks)))
    squares = np.full_like(products, _INDEPENDENT_TIMES)  # of one, where the other is observed
    for group in np.column_stack([columns.counterparts(block)[chosen] for block in blocks]):
        values = np.nan_to_num(scores[group].astype(np.float64))
        products += values @ values.T
        squares += values**2 @ ~np.isnan(scores[group]).T
    correlation = products / np.sqrt(squares * squares.T)
    np.fill_diagonal(correlation, 1.0)
    return repair(correlation[None])[0]
