"""Wider intervals where and when the field is rough, and narrower ones where it is calm.

Each training value has a standardised error given its neighbours. The mean square of those around a
new row, shrunk to one, scales the part of its variance that is of their size. The rest, such as
most of a forecast's, belongs to larger scales, of which they say nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._process.solvers.space_time import VecchiaInTime
from ..._typing import Array
from ...distributions._mixture import standard_normal_crps

_N_NEAREST = 20
_PRIOR_COUNTS = (2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0)  # of errors of the usual size
_MOST_JUDGED = 10_000  # rows
_SIGNIFICANCE = 2.0  # standard errors of the gain


@dataclass(frozen=True)
class LocalScale:
    """The `errors` of the solver's points, NaN for a limit, and their `variances`."""

    solver: VecchiaInTime
    errors: Array
    variances: Array
    prior_count: float = np.inf

    def _mean_squares(self, nearest: Array, prior_count: float) -> Array:
        squares = np.square(self.errors[nearest])
        counts = np.count_nonzero(~np.isnan(squares), axis=1)
        return (prior_count + np.nansum(squares, axis=1)) / (prior_count + counts)

    def tuned(self) -> Self:
        """Choose the shrinkage that predicts the errors best; infinite unless the gain is clear."""
        rows = np.flatnonzero(~np.isnan(self.errors))
        if len(rows) <= 2 * _N_NEAREST:
            return self
        rows = rows[:: len(rows) // _MOST_JUDGED + 1]
        nearest = self.solver.nearest(self.solver.points[rows], _N_NEAREST + 1)
        itself_last = np.argsort(nearest == rows[:, None], axis=1, kind="stable")
        nearest = np.take_along_axis(nearest, itself_last[:, :-1], axis=1)
        errors = self.errors[rows]
        plain = _crps(errors, np.ones(len(rows)))
        gains = np.array(
            [plain - _crps(errors, self._mean_squares(nearest, one)) for one in _PRIOR_COUNTS]
        )
        best = gains.sum(axis=1).argmax()
        if gains[best].sum() <= _SIGNIFICANCE * np.linalg.norm(gains[best]):
            return self
        return replace(self, prior_count=_PRIOR_COUNTS[best])

    def factors(self, points: Array, variances: Array) -> Array:
        """Return what multiplies the kriging `variances` of new observations at `points`."""
        nearest = self.solver.nearest(points, _N_NEAREST)
        local_share = np.minimum(np.median(self.variances[nearest], axis=1) / variances, 1)
        return 1 + local_share * (self._mean_squares(nearest, self.prior_count) - 1)


def _crps(errors: Array, variances: Array) -> Array:
    """Score normal predictions with mean zero."""
    stds = np.sqrt(variances)
    return stds * standard_normal_crps(errors / stds)
