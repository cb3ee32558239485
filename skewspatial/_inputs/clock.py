"""Times on no step, as real numbers; and holding new times to the kind that was fitted."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from .._runtime.messages import warn
from .._state import State
from .._typing import Array
from .packed_dates import refuse_misread_dates
from .times import DAY, Times

_WIDEST_CREDIBLE_GAP = 50  # times the span of all the other times
_FEWEST_TIMES_TO_JUDGE = 6


@dataclass(frozen=True)
class Clock:
    """Counts dates in days from an `origin`, and numbers in their own unit.

    Times with `zones` count on UTC, which is never put forward or back.
    """

    calendar: str | None
    zones: tuple[str, ...]
    origin: float

    @classmethod
    def fit(cls, times: Times) -> Self:
        """Put the origin among the times, and warn of any that lie far from the rest."""
        distinct = np.unique(times.steady_clock)
        if times.calendar is None:
            refuse_misread_dates(distinct, times.name)
        _warn_of_stray_times(times, distinct)
        return cls(times.calendar, times.zones, distinct[len(distinct) // 2].item())

    def positions(self, times: Times) -> Array:
        """Return each time's distance from the origin."""
        times = like_the_fitted(times, self.calendar, self.zones, utc_offset=0)
        return (times.steady_clock - self.origin) / (1 if self.calendar is None else DAY)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(**state)


def _warn_of_stray_times(times: Times, distinct: Array) -> None:
    if len(distinct) < _FEWEST_TIMES_TO_JUDGE:
        return
    gaps = np.diff(distinct)
    widest = gaps.argmax()
    is_at_an_end = widest in (0, len(gaps) - 1)
    if is_at_an_end and gaps[widest] > _WIDEST_CREDIBLE_GAP * (gaps.sum() - gaps[widest]):
        stray = distinct[0] if widest == 0 else distinct[-1]
        warn(
            f"{times.show(times.steady_clock == stray)} lies far from all other values of "
            f"{times.name}. If it is a typing error, correct it."
        )


def like_the_fitted(
    times: Times, calendar: str | None, zones: tuple[str, ...] | None, utc_offset: int
) -> Times:
    """Return the same times in the fitted calendar and zone, or raise if they have none."""
    if calendar is None:
        times = times.as_counts()
    if {times.calendar, calendar} == {"standard", "gregorian"}:  # the clocks agree
        times = replace(times, calendar=calendar)
    if times.calendar != calendar:
        raise ValueError(
            f"The values of {times.name} are {describe_kind(times.calendar)}, but the model "
            f"was fitted to {describe_kind(calendar)}. Give times of the same kind."
        )
    if zones is None:
        return times
    if bool(times.zones) != bool(zones):
        raise ValueError(
            f"The values of {times.name} have {_describe_zones(times.zones)}, but those of the "
            f"fit had {_describe_zones(zones)}. Give both a zone, or neither, with "
            "pandas' tz_localize."
        )
    if times.instant is None or set(times.zones) <= set(zones):
        return times
    return replace(times, clock=times.instant + utc_offset)


def describe_kind(calendar: str | None) -> str:
    return "numbers" if calendar is None else f"dates of the {calendar} calendar"


def _describe_zones(zones: tuple[str, ...]) -> str:
    return f"the time zone {' and '.join(zones)}" if zones else "no time zone"
