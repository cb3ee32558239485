"""The times of the year and of the day that a record has seen at any site."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._state import State
from ...._typing import Array

_N_PHASES = 360  # to which a cycle is resolved
# Harmonics can be trusted this far from any value: three weeks of a year, or 1½ hours of a day.
_REACH = 1 / 16


def _phases(steps: Array, period: float) -> Array:
    return np.rint(steps / period * _N_PHASES).astype(np.intp) % _N_PHASES


def _known_phases(steps: Array, period: float | None) -> Array | None:
    if period is None:
        return None
    is_seen = np.bincount(_phases(steps, period), minlength=_N_PHASES) > 0
    reach = int(_REACH * _N_PHASES)
    is_known = np.any([np.roll(is_seen, shift) for shift in range(-reach, reach + 1)], axis=0)
    return None if is_known.all() else is_known


def _known_to_all(phases: list[Array | None]) -> Array | None:
    incomplete = [is_known for is_known in phases if is_known is not None]
    return np.all(incomplete, axis=0) if incomplete else None


@dataclass(kw_only=True)
class Coverage:
    """Which phases of each cycle lie near a value; None if all do, or the cycle does not matter."""

    year: Array | None
    day: Array | None

    @classmethod
    def of(cls, steps: Array, *, year: float | None, day: float | None) -> Self:
        """Take the `steps` that have values, and the cycles' periods."""
        return cls(year=_known_phases(steps, year), day=_known_phases(steps, day))

    @classmethod
    def shared(cls, coverages: list[Coverage]) -> Self:
        """Return the phases that all of several variables have seen."""
        return cls(
            year=_known_to_all([coverage.year for coverage in coverages]),
            day=_known_to_all([coverage.day for coverage in coverages]),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {"year": self.year, "day": self.day}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(year=state["year"], day=state["day"])

    def unseen(self, steps: Array, *, year: float, day: float | None) -> dict[str, Array]:
        """Mark the steps that lie in an unseen part of each cycle, by a name for that part."""
        marks = {}
        if self.year is not None:
            marks["a season"] = ~self.year[_phases(steps, year)]
        if self.day is not None and day is not None:
            marks["a time of day"] = ~self.day[_phases(steps, day)]
        return {name: is_unseen for name, is_unseen in marks.items() if is_unseen.any()}
