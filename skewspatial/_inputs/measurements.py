"""How each latent value was observed: exactly, with a known error, or only as beyond a limit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._typing import Array
from .bounds import Bounds
from .checks import show_rows
from .columns import Rows


@dataclass(frozen=True)
class Measurements:
    """`values`, each with the standard deviation of its known error, which may be zero.

    Where `sides` is −1 the value is only an upper limit, and where it is 1 a lower one. A detection
    limit and a bound's threshold are alike in this.
    """

    values: Array
    sides: Array
    errors: Array

    @classmethod
    def of(cls, rows: Rows, y: Array, bounds: Bounds) -> Self:
        """Describe a table's values, with NaN in the gaps."""
        has_value = ~np.isnan(y)
        sides = bounds.sides(y)
        if rows.censored is not None:
            sides[rows.censored & has_value] = -1
        if np.all(sides[has_value]):
            raise ValueError(
                f"Every value is censored or on a bound, in rows {show_rows(has_value)}, so none "
                "shows the scale. Give some measured values, or check `censored` and the bounds."
            )
        values = np.clip(y, bounds.lower_threshold, bounds.upper_threshold)
        return cls(values, sides, np.zeros(len(y)) if rows.errors is None else rows.errors)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(self.values[rows], self.sides[rows], self.errors[rows])

    @property
    def is_free(self) -> Array:
        """Whether each value is a measurement, and not a limit."""
        return self.sides == 0

    @property
    def are_plain(self) -> bool:
        """Whether no value is a limit, and none has a known error."""
        return not (self.sides.any() or self.errors.any())


def usual_limits(y: Array, censored: Array) -> Array:
    """Return each row's detection limit, for simulation; minus infinity where it had none.

    That of a detected value is not recorded, so it gets the median of the limits below it.
    """
    limits = np.sort(y[censored & ~np.isnan(y)])
    n_below = np.searchsorted(limits, y, "right")
    medians = np.append(-np.inf, limits)[(n_below + 1) // 2]
    return np.where(censored, y, medians)


def at_most(y: Array, predicted: Array, censored: Array | None) -> Array:
    """Return `y`, with a censored value as near to the `predicted` one as its limit lets it be."""
    return y if censored is None else np.where(censored, np.minimum(y, predicted), y)
