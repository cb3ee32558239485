"""The grid of values on which each site is recorded, such as whole metres per second."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._inputs.bounds import Bounds
from ...._state import State
from ...._typing import Array

_MOST_UNITS_SHOWN = 3


@dataclass(kw_only=True)
class SiteRounding:
    """Each active site records multiples of its `unit` plus its `offset`, to so many `decimals`.

    A unit of zero is a site whose values are exact. The decimals matter after a conversion: whole
    knots are written as 0.5, 1.0, 1.5 and 2.1 m/s. A training value stands for an interval of
    some `width`: the unit, or zero if a unit was given that the data do not have.
    """

    unit: Array
    offset: Array
    decimals: Array
    width: Array

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "unit": self.unit,
            "offset": self.offset,
            "decimals": self.decimals,
            "width": self.width,
        }

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """Undo `to_state`; an empty state is no rounding."""
        if not state:
            return None
        return cls(
            unit=state["unit"],
            offset=state["offset"],
            decimals=state["decimals"],
            width=state["width"],
        )

    def __getitem__(self, sites: slice | Array) -> Self:
        return type(self)(**{name: values[sites] for name, values in vars(self).items()})

    def intervals(self, values: Array, bounds: Bounds, *, has_masses: bool) -> tuple[Array, Array]:
        """Return the ends of the intervals that training values, one row per site, stand for.

        If the bounds have masses, a value on one is both ends, and the others keep off them.
        """
        lower = values - self.width[:, None] / 2
        upper = values + self.width[:, None] / 2
        if not has_masses:
            return lower.clip(bounds.lower, bounds.upper), upper.clip(bounds.lower, bounds.upper)
        is_free = bounds.sides(values) == 0
        return (
            np.where(is_free, np.maximum(lower, bounds.lower_threshold), values),
            np.where(is_free, np.minimum(upper, bounds.upper_threshold), values),
        )

    def record(self, values: Array, bounds: Bounds, *, has_masses: bool) -> None:
        """Round values, with one row per site, in place. None crosses a bound or leaves it.

        If the bounds have masses, their chances already count all that is rounded onto them.
        """
        rows = np.flatnonzero(self.unit)
        unit = self.unit[rows, None]
        offset = self.offset[rows, None]
        power = 10.0 ** self.decimals[rows, None]

        def written(levels: Array) -> Array:
            return np.rint((offset + levels * unit) * power) / power + 0.0  # no negative zero

        exact = values[rows]
        levels = np.rint((exact - offset) / unit)
        rounded = written(levels)
        if has_masses:
            rounded = written(levels - bounds.sides(rounded))
            rounded = np.where(bounds.sides(exact) == 0, rounded, exact)
        values[rows] = np.clip(rounded, bounds.lower, bounds.upper)

    def describe(self) -> str:
        """Say to what the runs are rounded."""
        units = self.unit[self.unit > 0]
        names = list(dict.fromkeys(f"{unit:.3g}" for unit in np.unique(units)))
        steps = " or ".join(names)
        if len(names) > _MOST_UNITS_SHOWN:
            steps = f"{names[0]} to {names[-1]}"
        where = "" if self.unit.all() else f" at {len(units)} of {len(self.unit)} sites"
        return f"Values are recorded in steps of {steps}{where}, and so are the runs."
