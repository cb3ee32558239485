"""Enough about the training data to know them again."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.columns import Rows
from .._inputs.measurements import usual_limits
from .._inputs.repeats import Repeats
from .._numerics.floats import TINY
from .._state import State
from .._typing import Array

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples give weights without a pattern
_ROUNDING = 1e-10  # of a checksum, relative to the sum of its terms' sizes


def _checksums(vectors: list[Array], n_before: int = 0) -> Array:
    """Return a weighted sum of each vector, and of its sizes; unlike a hash, it allows rounding.

    The sums of rows that follow `n_before` others add to those of the others.
    """
    weights = (n_before + np.arange(1, len(vectors[0]) + 1)) * _GOLDEN_RATIO % 1
    return np.array([[(weights * v).sum(), (weights * np.abs(v)).sum()] for v in vectors])


def _row_checksums(rows: Rows, n_before: int = 0) -> Array:
    times = [] if rows.times is None else [rows.times.clock]
    return _checksums([*rows.points.T, *rows.covariates.T, *times], n_before)


def _agree(found: Array, expected: Array | None) -> bool:
    if expected is None:
        return True
    sizes = expected[:, 1:]
    return bool(np.all(np.abs(found - expected) <= _ROUNDING * sizes + TINY))


def _counted(y: Array, repeats: Repeats, outliers: Array) -> Array:
    """Tell which rows have a value that counts."""
    counts = ~np.isnan(y)
    counts[repeats.rows] = False
    counts[outliers] = False
    return counts


@dataclass
class TrainingRecord:
    """Which rows had a value that counted, the `repeats` and `outliers` that did not.

    The checksums are None in a model from saved format 1. `limits` are each row's detection limit,
    if any rows were censored, and `remark` is for the summary.
    """

    observed: Array
    repeats: Repeats
    outliers: Array
    limits: Array | None
    remark: str
    row_checksums: Array | None
    value_checksums: Array | None

    @classmethod
    def of(cls, rows: Rows, y: Array, repeats: Repeats, outliers: Array, remark: str) -> Self:
        """Record the training data, with the repeats and the outliers still in `y`."""
        observed = _counted(y, repeats, outliers)
        limits = None if rows.censored is None else usual_limits(y, rows.censored)
        checksums = _row_checksums(rows), _checksums([np.nan_to_num(y)])
        return cls(observed, repeats, outliers, limits, remark, *checksums)

    def extended(
        self,
        rows: Rows,
        y: Array,
        censored: Array | None,
        repeats: Repeats,
        outliers: Array,
        remark: str,
    ) -> Self:
        """Record further `rows`. The other arguments count all rows, the recorded ones first."""
        n_held = len(self.observed)
        observed = _counted(y, repeats, outliers)
        row_checksums = value_checksums = None
        if self.row_checksums is not None and self.value_checksums is not None:
            row_checksums = self.row_checksums + _row_checksums(rows, n_held)
            value_checksums = self.value_checksums + _checksums([np.nan_to_num(y[n_held:])], n_held)
        return type(self)(
            observed=observed,
            repeats=Repeats(*map(np.append, self.repeats, repeats, strict=True)),
            outliers=np.append(self.outliers, outliers),
            limits=None if censored is None else usual_limits(y, censored),
            remark=remark,
            row_checksums=row_checksums,
            value_checksums=value_checksums,
        )

    @property
    def counted_rows(self) -> Array:
        """For each row whose value counted, itself or the original that it repeats."""
        rows = np.where(self.observed, np.arange(len(self.observed)), -1)
        rows[self.repeats.rows] = rows[self.repeats.originals]  # an original may be wild
        return rows[rows >= 0]

    @property
    def n_values(self) -> int:
        """The number of values that counted."""
        return int(np.count_nonzero(self.observed))

    def has_rows(self, rows: Rows) -> bool:
        """Tell whether these are the training rows, in their order."""
        return len(rows) == len(self.observed) and _agree(_row_checksums(rows), self.row_checksums)

    def has_values(self, y: Array) -> bool:
        """Tell whether these are the training values, in their order."""
        has_value = self.observed.copy()
        has_value[self.repeats.rows] = True
        has_value[self.outliers] = True
        if not np.array_equal(~np.isnan(y), has_value):
            return False
        return _agree(_checksums([np.nan_to_num(y)]), self.value_checksums)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "observed": self.observed,
            "repeats": self.repeats.rows,
            "originals": self.repeats.originals,
            "outliers": self.outliers,
            "limits": self.limits,
            "remark": self.remark,
            "row_checksums": self.row_checksums,
            "value_checksums": self.value_checksums,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        repeats = Repeats(state["repeats"], state["originals"])
        return cls(
            state["observed"],
            repeats,
            state["outliers"],
            state["limits"],
            state["remark"],
            state["row_checksums"],
            state["value_checksums"],
        )
