"""Reading times, in whatever form they come, without needing pandas or cftime."""

import datetime as dt
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._typing import Array

DAY = 86_400_000  # clocks count milliseconds
YEAR_LENGTH = {
    "standard": 365.2425,
    "julian": 365.25,
    "noleap": 365,
    "all_leap": 366,
    "360_day": 360,
}
_CALENDARS = {"gregorian": "standard", "proleptic_gregorian": "standard", "365_day": "noleap"}
_EPOCH = "milliseconds since 1970-01-01"

_DATE_FORMATS = [
    *(pattern.replace("/", mark) for mark in "/.-" for pattern in ("%d/%m/%Y", "%m/%d/%Y")),
    *(pattern.replace("/", mark) for mark in "/.-" for pattern in ("%Y/%m/%d", "%Y/%m", "%m/%Y")),
    *(p.replace("/", mark) for mark in "/.-" for p in ("%d/%m/%y", "%m/%d/%y", "%y/%m/%d")),
    *(pattern.replace("b", name) for name in "bB" for pattern in ("%d %b %Y", "%d-%b-%Y", "%b %Y")),
    *("%b %d, %Y", "%B %d, %Y", "%Y%m%d"),
]
_CLOCK_FORMATS = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]


@dataclass
class Times:
    """Times as numbers (`calendar` is None) or as milliseconds from 1970 on the local clock.

    `instant` differs from `clock` only for times with a zone, where it is UTC.
    """

    labels: Array
    clock: Array
    calendar: str | None = None
    instant: Array | None = None

    def months(self) -> tuple[Array, Array]:
        """Return the month, counted from January 1970, and the day in it, counted from zero."""
        if self.calendar == "standard":
            dates = self.clock.astype("datetime64[ms]")
            months = dates.astype("datetime64[M]")
            return months.astype(np.int64), (dates - months).astype(np.int64) // DAY
        dates = to_dates(self.clock, str(self.calendar))
        months = np.array([12 * (date.year - 1970) + date.month - 1 for date in dates])
        return months, np.array([date.day - 1 for date in dates])

    def show(self, which: Array) -> str:
        """List a few of the times as the user wrote them."""
        shown = list(dict.fromkeys(str(label) for label in self.labels[which][:1000]))
        return ", ".join(shown[:5]) + (", ..." if len(shown) > 5 else "")


def to_dates(clock: Array, calendar: str) -> Array:
    """Turn milliseconds from 1970 into dates."""
    if calendar == "standard":
        return clock.astype("datetime64[ms]")
    return require("cftime").num2date(clock, _EPOCH, calendar)


def month_starts(months: Array, calendar: str) -> Array:
    """Return the clock at the start of months counted from January 1970."""
    if calendar == "standard":
        return months.astype("datetime64[M]").astype("datetime64[ms]").astype(np.int64)
    date = require("cftime").datetime
    starts = [date(1970 + m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()]
    return read_times(starts).clock


def _parse(texts: list[str], pattern: str) -> list[dt.datetime] | None:
    try:
        return [dt.datetime.strptime(text, pattern) for text in texts]
    except ValueError:
        return None


def _read_strings(texts: list[str], name: str) -> list[Any]:
    """Read every string in one and the same format."""
    if all(re.fullmatch(r"-?\d{1,5}", text) for text in texts):
        return [int(text) for text in texts]
    try:
        return [dt.datetime.fromisoformat(text) for text in texts]
    except ValueError:
        pass
    patterns = [date + clock for date in _DATE_FORMATS for clock in _CLOCK_FORMATS]
    readings = {pattern: dates for pattern in patterns if (dates := _parse(texts, pattern))}
    if not readings:
        likely = [pattern for pattern in patterns if _parse(texts[:1], pattern)]
        odd = next((t for t in texts if not any(_parse([t], p) for p in likely)), texts[-1])
        raise ValueError(
            f"No single date format fits all of {name}: see {odd!r}. Write dates as "
            "YYYY-MM-DD, or convert them with pandas.to_datetime(..., format=...)."
        )
    (pattern, dates), *others = readings.items()
    for rival, different in others:
        for text, one, other in zip(texts, dates, different, strict=True):
            if one != other:
                raise ValueError(
                    f"The dates in {name} are ambiguous: {text!r} is {one:%d %B %Y} as {pattern} "
                    f"and {other:%d %B %Y} as {rival}. Convert them with "
                    "pandas.to_datetime(..., format=...)."
                )
    return dates


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True


def _read_objects(items: list[Any], name: str) -> tuple[Array, str | None, Array | None]:
    if all(isinstance(item, str) for item in items):
        items = _read_strings([item.strip() for item in items], name)
    if all(isinstance(item, numbers.Real) for item in items):
        return np.array(items), None, None
    if all(hasattr(item, "calendar") for item in items):
        calendar = items[0].calendar
        clock = np.rint(require("cftime").date2num(items, _EPOCH, calendar))
        return clock.astype(np.int64), _CALENDARS.get(calendar, calendar), None
    items = [item.start_time if hasattr(item, "start_time") else item for item in items]
    zoned = [getattr(item, "tzinfo", None) is not None for item in items]
    if not all(isinstance(item, dt.date | np.datetime64) for item in items) or len(set(zoned)) > 1:
        raise ValueError(
            f"{name} mixes kinds of time, or holds something else: {items[0]!r}, {items[-1]!r}. "
            "Use dates throughout, all with or all without a time zone, or integers."
        )
    if not zoned[0]:
        return np.array(items, "datetime64[ms]").astype(np.int64), "standard", None
    clock = np.array([item.replace(tzinfo=None) for item in items], "datetime64[ms]")
    offset = np.array([item.utcoffset() for item in items], "timedelta64[ms]")
    return clock.astype(np.int64), "standard", (clock - offset).astype(np.int64)


def read_times(values: Any, name: str = "the times") -> Times:
    """Read dates of any usual kind, or numbers."""
    if getattr(getattr(values, "dtype", None), "time_zone", None):  # polars would drop the zone
        values = values.to_list()
    labels = np.atleast_1d(np.asarray(values))
    if labels.ndim != 1 or not labels.size:
        raise ValueError(f"Expected a non-empty sequence for {name}; got shape {labels.shape}.")
    if labels.dtype.kind in "iufmM":
        missing = ~np.isfinite(labels)
    else:
        missing = np.array([_is_missing(label) for label in labels])
    if missing.any():
        raise ValueError(
            f"Row {missing.argmax()} of {name} is NaN or missing. Every row needs its time."
        )
    if labels.dtype.kind in "iu" and labels.min() > 15e6 and labels.max() < 25e6:
        dates = _parse(labels.astype(str).tolist(), "%Y%m%d")  # as counts they would leap
        if dates:
            return Times(labels, np.array(dates, "datetime64[ms]").astype(np.int64), "standard")
    if labels.dtype.kind in "iuf":
        return Times(labels, labels.astype(np.float64 if labels.dtype.kind == "f" else np.int64))
    if labels.dtype.kind in "mM":
        # Rounding absorbs the jitter of times that were stored as floating-point days.
        unit, fine = labels.dtype.kind + "8", np.datetime_data(labels.dtype)[0] in ("ns", "us")
        exact = labels + np.timedelta64(500, "us") if fine else labels
        return Times(labels, exact.astype(f"{unit}[ms]").astype(np.int64), "standard")
    # An hour that a clock change repeats compares equal to itself but for its fold.
    position: dict[Any, int] = {}
    keys = ((label, getattr(label, "fold", 0)) for label in labels.tolist())
    rows = np.array([position.setdefault(key, len(position)) for key in keys])
    clock, calendar, instant = _read_objects([label for label, _ in position], name)
    return Times(labels, clock[rows], calendar, None if instant is None else instant[rows])
