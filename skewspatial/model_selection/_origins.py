"""Which rows are known at each origin of a forecast, and which lie within its horizon."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.checks import check_count
from .._inputs.times import Times
from .._typing import Array
from ._timeline import Timeline, read_length

_ROUNDING = 1e-12  # of a length; in binary, three steps of 0.1 exceed 0.3


@dataclass(frozen=True)
class Origins:
    """The origins' `times` and `positions` on a `timeline`, in order.

    `horizon` is in the timeline's unit. Only rows that `have_value` are forecast.
    """

    timeline: Timeline
    have_value: Array
    horizon: float
    times: Times
    positions: Array

    @classmethod
    def of(
        cls, timeline: Timeline, have_value: Array, origins: Any, horizon: Any, every: Any
    ) -> Self:
        """Read the arguments of `rolling_forecast`."""
        horizon = read_length(horizon, timeline.unit, "horizon")
        if isinstance(origins, numbers.Integral):
            spacing = horizon if every is None else read_length(every, timeline.unit, "every")
            count = check_count(origins, "origins")
            rows = _latest_origins(timeline, have_value, count, horizon, spacing)
            return cls(
                timeline, have_value, horizon, timeline.times[rows], timeline.positions[rows]
            )
        if every is not None:
            raise ValueError("`every` spaces a count of origins. With their times, leave it out.")
        times, positions = timeline.place(origins, "origins")
        _, order = np.unique(times.steady_clock, return_index=True)
        return cls(timeline, have_value, horizon, times[order], positions[order])

    def __len__(self) -> int:
        return len(self.positions)

    def split(self, origin: int) -> tuple[Array, Array, Array]:
        """Return whether each row is known at an origin, the rows to forecast, and their leads.

        A row whose stamp and whose step lie on different sides of the origin is in neither set.
        """
        timeline = self.timeline
        leads = (timeline.positions - self.positions[origin]) * timeline.step
        is_stamped_later = timeline.times.steady_clock > self.times.steady_clock[origin]
        is_known = (leads <= 0) & ~is_stamped_later
        is_ahead = (leads > 0) & is_stamped_later & is_within(leads, self.horizon)
        rows = np.flatnonzero(is_ahead & self.have_value)
        return is_known, rows, leads[rows]


def is_within(leads: Array, length: float) -> Array:
    """Tell which `leads` are no longer than a `length` of time."""
    return leads <= length * (1 + _ROUNDING)


def _latest_origins(
    timeline: Timeline, have_value: Array, count: int, horizon: float, spacing: float
) -> Array:
    """Return rows whose times suit as origins: the last of their step, with values ahead."""
    rows = np.lexsort([timeline.times.steady_clock, timeline.positions])
    rows = rows[np.append(np.diff(timeline.positions[rows]) > 0, True)]
    positions = timeline.positions[rows]
    with_values = np.unique(timeline.positions[have_value])
    rows = rows[(positions >= with_values[0]) & (positions < with_values[-1])]
    positions = timeline.positions[rows]
    next_values = with_values[np.searchsorted(with_values, positions, "right")]
    rows = rows[is_within((next_values - positions) * timeline.step, horizon)]

    before_end = (with_values[-1] - timeline.positions[rows]) * timeline.step
    chosen: list[int] = []
    least = horizon  # so that the data cover the whole of the last forecast
    for row, distance in zip(rows[::-1], before_end[::-1], strict=True):
        if distance >= least * (1 - _ROUNDING):
            chosen.append(row)
            least = distance + spacing
            if len(chosen) == count:
                return np.array(chosen[::-1])
    raise ValueError(
        f"origins={count}, but the table has room for only {len(chosen)} that have a value within "
        "the horizon. Ask for fewer, change `horizon` or `every`, or give the origins' times."
    )
