"""Keeping a run's rarest values within reach of those on record.

Hourly innovations look heavy-tailed, since calm and stormy hours are pooled. A Student-t that
fits their bulk then draws, once in a million, a shock of fifty standard deviations, which the
autoregression keeps for days. So what lies beyond a site's record is bent towards a ceiling.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._runtime.compile import compiled
from ...._state import State, nest, section
from ...._typing import Array

_LEAST_START = 3.0  # standard deviations; a short record says nothing against values up to here
_RECORDS_TO_CEILING = 10_000  # a normal tail would reach the ceiling once in so many records


@compiled
def bend(rows: Array, starts: Array, room: Array) -> None:
    """Apply `SoftLimits` to rows; limits without columns change nothing."""
    for t in range(len(rows)):
        for i in range(starts.shape[1]):
            value = rows[t, i]
            if value < starts[0, i] or value > starts[1, i]:
                side = 0 if value < starts[0, i] else 1
                excess = (value - starts[side, i]) / room[side, i]
                rows[t, i] = starts[side, i] + room[side, i] * math.tanh(excess)


@dataclass
class SoftLimits:
    """A smooth increasing map per site: the identity between `starts`, and at most `room` beyond.

    Both arrays have a row for the lower side and one for the upper.
    """

    starts: Array
    room: Array

    @classmethod
    def around(cls, rows: Array, std: Array | float) -> Self:
        """Start at the extremes of each column, which has mean zero and this `std`."""
        extremes = np.array([-np.fmin.reduce(rows), np.fmax.reduce(rows)], np.float64)
        starts = np.fmax(extremes / std, _LEAST_START)
        ceilings = np.sqrt(starts**2 + 2 * math.log(_RECORDS_TO_CEILING))
        return cls(starts=np.array([[-1], [1]]) * starts * std, room=(ceilings - starts) * std)

    def apply(self, rows: Array) -> None:
        """Overwrite rows that have one column per site."""
        bend(rows, self.starts, self.room)

    def rescaled(self, mean: Array, std: Array, columns: slice) -> SoftLimits:
        """Return the limits of ``mean + std · x`` in these columns; the others keep theirs."""
        limits = SoftLimits(starts=self.starts.copy(), room=self.room.copy())
        limits.starts[:, columns] = mean + std * self.starts[:, columns]
        limits.room[:, columns] *= std
        return limits

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {"starts": self.starts, "room": self.room}

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """Undo `to_state`; an empty state is no limits."""
        return cls(state["starts"], state["room"]) if state else None


@dataclass(kw_only=True)
class RunLimits:
    """The limits of a run's innovations and anomalies. Saved format 1 had neither.

    The forecast `errors` have their own if a modulation can make them larger than the innovations.
    """

    innovations: SoftLimits | None
    anomalies: SoftLimits | None
    errors: SoftLimits | None = None

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        state: State = {}
        if self.innovations is not None:
            state |= nest("innovations", self.innovations.to_state())
        if self.anomalies is not None:
            state |= nest("anomalies", self.anomalies.to_state())
        if self.errors is not None:
            state |= nest("errors", self.errors.to_state())
        return state

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(
            innovations=SoftLimits.from_state(section(state, "innovations")),
            anomalies=SoftLimits.from_state(section(state, "anomalies")),
            errors=SoftLimits.from_state(section(state, "errors")),
        )
