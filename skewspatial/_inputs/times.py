"""Reading times, in whatever form they come, without needing pandas or cftime."""

import datetime as dt
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._typing import Array
from .date_strings import parse_dates, read_strings

DAY = 86_400_000  # clocks count milliseconds
YEAR_LENGTH = {  # in days, for each calendar
    "standard": 365.2425,
    "julian": 365.25,
    "noleap": 365,
    "all_leap": 366,
    "360_day": 360,
}

_CALENDAR_ALIASES = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
}
_EPOCH_YEAR = 1970
_CLOCK_UNITS = "milliseconds since 1970-01-01"
# Integers between these may be dates written as YYYYMMDD, of the years 1500 to 2499.
_FIRST_PACKED_DATE = 15_000_000
_LAST_PACKED_DATE = 25_000_000
_MOST_SHOWN = 5  # times in a message
_MOST_SEARCHED = 1000  # rows in which a message looks for distinct times


@dataclass
class Times:
    """Times as numbers (`calendar` is None) or as milliseconds from 1970 on the local clock.

    `labels` are the times as the user gave them. `instant` is UTC, for times with a zone only.
    """

    labels: Array
    clock: Array
    calendar: str | None = None
    instant: Array | None = None

    @property
    def steady_clock(self) -> Array:
        """The times on a clock that is never put forward or back."""
        return self.clock if self.instant is None else self.instant

    def months(self) -> tuple[Array, Array]:
        """Return the month, counted from January 1970, and the day in it, counted from zero."""
        dates = to_dates(self.clock, str(self.calendar))
        if self.calendar == "standard":
            months = dates.astype("datetime64[M]")
            days = (dates - months).astype(np.int64) // DAY
            return months.astype(np.int64), days
        months = np.array([12 * (date.year - _EPOCH_YEAR) + date.month - 1 for date in dates])
        days = np.array([date.day - 1 for date in dates])
        return months, days

    def show(self, which: Array) -> str:
        """List a few of the times as the user wrote them."""
        labels = self.labels[which][:_MOST_SEARCHED]
        shown = list(dict.fromkeys(map(str, labels)))
        if len(shown) > _MOST_SHOWN:
            shown[_MOST_SHOWN:] = ["..."]
        return ", ".join(shown)


def to_dates(clock: Array, calendar: str) -> Array:
    """Turn milliseconds from 1970 into dates."""
    if calendar == "standard":
        return clock.astype("datetime64[ms]")
    return require("cftime").num2date(clock, _CLOCK_UNITS, calendar)


def _to_clock(dates: Any) -> Array:
    """Turn dates of the standard calendar, without a zone, into milliseconds from 1970."""
    return np.array(dates, "datetime64[ms]").astype(np.int64)


def month_starts(months: Array, calendar: str) -> Array:
    """Return the clock at the start of months counted from January 1970."""
    if calendar == "standard":
        return _to_clock(months.astype("datetime64[M]"))
    cftime = require("cftime")
    starts = [
        cftime.datetime(_EPOCH_YEAR + month // 12, month % 12 + 1, 1, calendar=calendar)
        for month in months.tolist()
    ]
    return read_times(starts).clock


def read_times(values: Any, name: str = "the times") -> Times:
    """Read dates of any usual kind, or numbers; errors call them `name`."""
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "time_zone", None):  # polars would drop the zone on the way to NumPy
        values = values.to_list()
    labels = np.atleast_1d(np.asarray(values))
    if labels.ndim != 1 or not labels.size:
        raise ValueError(f"Expected a non-empty sequence for {name}; got shape {labels.shape}.")
    _check_complete(labels, name)
    match labels.dtype.kind:
        case "i" | "u":
            return _read_integers(labels)
        case "f":
            return Times(labels, labels.astype(np.float64))
        case "M" | "m":
            return _read_numpy_times(labels)
    return _read_objects(labels, name)


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True


def _check_complete(labels: Array, name: str) -> None:
    if labels.dtype.kind in "iufmM":
        missing = ~np.isfinite(labels)
    else:
        missing = np.array([_is_missing(label) for label in labels])
    if missing.any():
        raise ValueError(
            f"Row {missing.argmax()} of {name} is NaN or missing. Every row needs its time."
        )


def _read_integers(labels: Array) -> Times:
    """Read counts, or dates such as 20200131, which as counts would leap at each month's end."""
    if labels.min() > _FIRST_PACKED_DATE and labels.max() < _LAST_PACKED_DATE:
        dates = parse_dates(labels.astype(str).tolist(), "%Y%m%d")
        if dates:
            return Times(labels, _to_clock(dates), "standard")
    return Times(labels, labels.astype(np.int64))


def _read_numpy_times(labels: Array) -> Times:
    """Read an array of datetime64 or timedelta64."""
    unit, _ = np.datetime_data(labels.dtype)
    times = labels
    if unit in ("ns", "us"):
        # Casting rounds down. Rounding to the nearest millisecond absorbs the jitter of times
        # that were stored as floating-point days.
        times = labels + np.timedelta64(500, "us")
    in_milliseconds = times.astype(f"{labels.dtype.kind}8[ms]")
    return Times(labels, in_milliseconds.astype(np.int64), "standard")


def _read_objects(labels: Array, name: str) -> Times:
    """Read strings or Python objects; each distinct one only once, since that is slow."""
    positions: dict[tuple[Any, int], int] = {}
    rows = []
    for label in labels.tolist():
        # The two passes of an hour that a clock change repeats compare equal, but for `fold`.
        key = label, getattr(label, "fold", 0)
        rows.append(positions.setdefault(key, len(positions)))
    distinct = _read_items([label for label, _ in positions], name)
    index = np.array(rows)
    instant = None if distinct.instant is None else distinct.instant[index]
    return Times(labels, distinct.clock[index], distinct.calendar, instant)


def _read_items(items: list[Any], name: str) -> Times:
    """Read a list whose items must all be of one kind."""
    labels = np.fromiter(items, object)
    if all(isinstance(item, str) for item in items):
        items = read_strings([item.strip() for item in items], name)
    if all(isinstance(item, numbers.Real) for item in items):
        return Times(labels, np.array(items))
    if all(hasattr(item, "calendar") for item in items):  # cftime's dates
        calendar = items[0].calendar
        clock = np.rint(require("cftime").date2num(items, _CLOCK_UNITS, calendar))
        return Times(labels, clock.astype(np.int64), _CALENDAR_ALIASES.get(calendar, calendar))

    dates = [getattr(item, "start_time", item) for item in items]  # a period counts as its start
    has_zone = [getattr(date, "tzinfo", None) is not None for date in dates]
    are_dates = all(isinstance(date, dt.date | np.datetime64) for date in dates)
    if not are_dates or any(has_zone) != all(has_zone):
        raise ValueError(
            f"{name} mixes kinds of time, or holds something else: {dates[0]!r}, {dates[-1]!r}. "
            "Use dates throughout, all with or all without a time zone, or integers."
        )
    if not any(has_zone):
        return Times(labels, _to_clock(dates), "standard")
    clock = _to_clock([date.replace(tzinfo=None) for date in dates])
    offsets = np.array([date.utcoffset() for date in dates], "timedelta64[ms]").astype(np.int64)
    return Times(labels, clock, "standard", instant=clock - offsets)
