"""The fitted law of a whole field: the copula's scores, carried to each site's values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._runtime.parallel import blocks, parallel_map
from ..._runtime.random import stream
from ..._state import State, nest, section
from ..._typing import Array
from .._sites import SiteMask, place_series, series
from .._spline import Splines
from .covariance import field_covariance
from .gaps import GapProposal, batches_with_gaps
from .law import SparseTCopula, draw_scores, log_density

_SCORES_PER_BLOCK = 2**17  # a megabyte, which stays in the cache
_FEWEST_ROWS_PER_BLOCK = 32  # the compiled loops vectorise over rows


@dataclass
class CopulaFieldLaw:
    """The `margins` and the `copula` of the sites that `mask` keeps.

    Tables have one row per time and a column for every site. `gap_seed` fixes the draws that
    integrate over gaps.
    """

    mask: SiteMask
    margins: Splines
    copula: SparseTCopula
    gap_seed: int

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return (
            nest("sites", self.mask.to_state())
            | nest("margins", self.margins.to_state())
            | nest("regressions", self.copula.to_state())
            | {"gaps.seed": self.gap_seed}
        )

    @classmethod
    def from_state(cls, state: State, copula_df: float) -> Self:
        """Undo `to_state`."""
        return cls(
            mask=SiteMask.from_state(section(state, "sites")),
            margins=Splines.from_state(section(state, "margins")),
            copula=SparseTCopula.from_state(section(state, "regressions"), copula_df),
            gap_seed=state["gaps.seed"],
        )

    def _for_each_block(
        self, work: Callable[[slice], None], n_rows: int, n_jobs: int | None
    ) -> None:
        size = max(_FEWEST_ROWS_PER_BLOCK, _SCORES_PER_BLOCK // self.copula.n_sites)
        parallel_map(work, [(rows,) for rows in blocks(n_rows, size)], n_jobs)

    def log_density(self, X: Array, n_jobs: int | None) -> Array:
        """Return the log-density of the observed values in each row."""
        result = np.empty(len(X))
        has_gaps = np.isnan(X.min(axis=0)[self.mask.active]).any()
        whitening = self.copula.whitening() if has_gaps else None

        def score(rows: slice) -> None:
            scores = series(X[rows], self.mask.active)
            log_jacobian = self.margins.to_scores(scores)
            of_scores = log_density(self.copula, scores)  # NaN where there are gaps
            is_missing = np.isnan(scores)
            is_empty = is_missing.all(axis=0)
            for times in batches_with_gaps(is_missing & ~is_empty):
                proposal = GapProposal(self.copula, whitening, scores[:, times])
                of_scores[times] = proposal.log_marginal(self.gap_seed)
            result[rows] = np.where(is_empty, 0.0, of_scores + log_jacobian)

        self._for_each_block(score, len(X), n_jobs)
        return result

    def fill_gaps(self, X: Array, n_jobs: int | None) -> Array:
        """Return a copy of `X` with each gap at its mean given the rest of its row."""
        filled = self.mask.fill_idle(X)
        whitening = self.copula.whitening()

        def fill(rows: slice) -> None:
            block = filled[rows]
            scores = series(block, self.mask.active)
            self.margins.to_scores(scores)
            for times in batches_with_gaps(np.isnan(scores)):
                proposal = GapProposal(self.copula, whitening, scores[:, times])
                means = proposal.mean_values(self.margins, self.gap_seed)
                block[times[proposal.times], self.mask.active[proposal.sites]] = means

        self._for_each_block(fill, len(filled), n_jobs)
        return filled

    def sample(self, n_rows: int, seed: int, n_jobs: int | None) -> Array:
        """Draw independent rows."""
        field = self.mask.new_field(n_rows)

        def draw(rows: slice) -> None:
            block = field[rows]
            scores = draw_scores(self.copula, stream(seed, rows.start), len(block))
            place_series(block, self.mask.active, self.margins.to_values(scores))

        self._for_each_block(draw, n_rows, n_jobs)
        return field

    def covariance(self) -> Array:
        """Return the covariance between all sites."""
        matrix = self.mask.new_covariance()
        active = self.mask.active
        matrix[np.ix_(active, active)] = field_covariance(self.copula, self.margins)
        return matrix
