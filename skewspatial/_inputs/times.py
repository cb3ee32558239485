"""Reading times, in whatever form they come, without needing pandas or cftime."""

import datetime as dt
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._typing import Array
from .date_strings import read_strings
from .packed_dates import unpack

SECOND = 1000  # clocks count milliseconds
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR_LENGTH = {  # in days, for each calendar
    "standard": 365.2425,
    "gregorian": 365.2425,  # as CF has it: Julian before October 1582
    "julian": 365.25,
    "noleap": 365,
    "all_leap": 366,
    "360_day": 360,
}

_CALENDAR_ALIASES = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "tai": "standard",  # like NumPy's, it has no leap seconds
    "365_day": "noleap",
    "366_day": "all_leap",
}
_EPOCH_YEAR = 1970
_CLOCK_UNITS = "milliseconds since 1970-01-01"
_CALENDAR_REFORM = np.datetime64("1582-10-15", "ms").astype(np.int64)
_LARGEST_NUMBER = 2**62  # beyond it, differences overflow
_MOST_SHOWN = 5  # times in a message
_MOST_SEARCHED = 1000  # rows in which a message looks for distinct times


@dataclass
class Times:
    """Times as numbers (`calendar` is None) or as milliseconds from 1970 on the local clock.

    `labels` are the times as the user gave them, and errors call them `name`. Times with `zones`
    have an `instant`, which is UTC. Dates that were written as `integers` keep those too.
    """

    labels: Array
    clock: Array
    calendar: str | None = None
    instant: Array | None = None
    zones: tuple[str, ...] = ()
    integers: Array | None = None
    name: str = "the times"

    def __getitem__(self, rows: Array) -> Times:
        return replace(
            self,
            labels=self.labels[rows],
            clock=self.clock[rows],
            instant=None if self.instant is None else self.instant[rows],
            integers=None if self.integers is None else self.integers[rows],
        )

    def as_counts(self) -> Times:
        """Undo the reading of integers as dates."""
        if self.integers is None:
            return self
        return Times(self.labels, self.integers, name=self.name)

    @property
    def steady_clock(self) -> Array:
        """The times on a clock that is never put forward or back."""
        return self.clock if self.instant is None else self.instant

    def find(self, wanted: Times) -> Array:
        """Return the first row that has each `wanted` time, or −1."""
        stamps, rows = np.unique(self.steady_clock, return_index=True)
        nearest = np.minimum(np.searchsorted(stamps, wanted.steady_clock), len(stamps) - 1)
        return np.where(stamps[nearest] == wanted.steady_clock, rows[nearest], -1)

    def months(self) -> tuple[Array, Array]:
        """Return the month, counted from January 1970, and the day in it, counted from zero."""
        if self.calendar == "standard":
            dates = to_dates(self.clock, self.calendar)
            months = dates.astype("datetime64[M]")
            days = (dates - months).astype(np.int64) // DAY
            return months.astype(np.int64), days
        distinct, which = np.unique(self.clock, return_inverse=True)  # cftime is slow
        dates = to_dates(distinct, str(self.calendar))
        months = np.array([12 * (date.year - _EPOCH_YEAR) + date.month - 1 for date in dates])
        days = np.array([date.day - 1 for date in dates])
        return months[which], days[which]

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
    if np.ma.is_masked(values):
        values = np.where(values.mask, None, values.data.astype(object))
    labels = np.atleast_1d(np.asarray(values))
    if labels.ndim != 1 or not labels.size:
        raise ValueError(f"Expected a non-empty sequence for {name}; got shape {labels.shape}.")
    _check_complete(labels, name)
    match labels.dtype.kind:
        case "i" | "u" | "f":
            times = _read_numbers(labels, name)
        case "M" | "m":
            times = _read_numpy_times(labels, name)
        case _:
            times = _read_objects(labels, name)
    return replace(times, labels=labels, name=name)


def is_missing(value: Any) -> bool:
    """Tell whether a single value of any type stands for a gap."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True
    except ValueError:  # an array
        return False


def _check_complete(labels: Array, name: str) -> None:
    if labels.dtype.kind in "iufmM":
        missing = ~np.isfinite(labels)
    else:
        missing = np.array([is_missing(label) for label in labels])
    if missing.any():
        raise ValueError(
            f"Row {missing.argmax()} of {name} is NaN or missing. Every row needs its time."
        )


def _read_numbers(values: Array, name: str) -> Times:
    """Read counts, real numbers, or whole numbers that are dates, such as 20200131."""
    is_float = values.dtype.kind == "f"
    largest = np.abs(values.astype(np.float64)).max()
    if not largest < _LARGEST_NUMBER:
        raise ValueError(f"The number {largest:g} in {name} is no time. Correct it.")
    if is_float and values.itemsize < 8 and np.spacing(values.dtype.type(largest)) > 1:
        raise ValueError(
            f"As {values.dtype}, times like {largest:.0f} in {name} have lost their last digits. "
            "Read them as integers or as float64."
        )
    if is_float and np.any(values % 1):
        return Times(values, values.astype(np.float64))
    integers = values.astype(np.int64)
    unpacked = unpack(integers)
    if unpacked is not None and unpacked.is_valid.all():
        return Times(values, _to_clock(unpacked.dates), "standard", integers=integers)
    return Times(values, values.astype(np.float64) if is_float else integers)


def _read_numpy_times(labels: Array, name: str) -> Times:
    """Read an array of datetime64 or timedelta64."""
    unit, _ = np.datetime_data(labels.dtype)
    if labels.dtype.kind == "m" and unit in ("M", "Y"):
        raise ValueError(f"Months and years in {name} have no fixed length. Give dates or counts.")
    times = labels
    if unit in ("ns", "us"):
        # Casting rounds down. Rounding to the nearest millisecond absorbs the jitter of times
        # that were stored as floating-point days.
        times = labels + np.timedelta64(500, "us")
    in_milliseconds = times.astype(f"{labels.dtype.kind}8[ms]")
    return Times(labels, in_milliseconds.astype(np.int64), "standard")


def _read_objects(labels: Array, name: str) -> Times:
    """Read strings or Python objects; each distinct one only once, since that is slow."""
    items = labels.tolist()
    if len({type(item) for item in items}) > 1:  # which may not even be comparable
        _find_kind(items, name)
    positions: dict[tuple[Any, ...], int] = {}
    rows = []
    try:
        for item in items:
            # Equal dates may differ in their zone, or be the two passes of a repeated hour.
            zone = getattr(item, "tzinfo", None)
            key = item, getattr(item, "fold", 0), zone and str(zone), getattr(item, "calendar", "")
            rows.append(positions.setdefault(key, len(positions)))
    except TypeError:
        raise _mixed_kinds(name, items[0], item) from None
    return _read_items([key[0] for key in positions], name)[np.array(rows)]


def _kind(item: Any) -> str | None:
    """Name the kind of time that `item` is, if any."""
    if isinstance(item, str | bytes):
        return "text"
    if isinstance(item, dt.timedelta | np.timedelta64):
        return "duration"
    if isinstance(item, numbers.Real) and not isinstance(item, bool):
        return "number"
    if hasattr(item, "calendar") and hasattr(item, "dayofyr"):  # cftime's dates
        return f"{item.calendar} calendar"
    if getattr(item, "tzinfo", None) is not None and isinstance(item, dt.datetime):
        return "date in a zone"
    is_period = hasattr(type(item), "start_time")
    return "date" if is_period or isinstance(item, dt.date | np.datetime64) else None


def _mixed_kinds(name: str, first: Any, other: Any) -> ValueError:
    return ValueError(
        f"{name} mixes kinds of time, or holds something else: {first!r}, {other!r}. Use dates of "
        "one calendar throughout, all with or all without a time zone, or integers."
    )


def _find_kind(items: list[Any], name: str) -> str:
    kind = _kind(items[0])
    for item in items:
        if kind is None or _kind(item) != kind:
            raise _mixed_kinds(name, items[0], item)
    return str(kind)


def _read_items(items: list[Any], name: str) -> Times:
    """Read a list whose items must all be of one kind."""
    match _find_kind(items, name):
        case "text":
            texts = [item if isinstance(item, str) else item.decode("latin-1") for item in items]
            return _read_items(read_strings([text.strip() for text in texts], name), name)
        case "number":
            are_integers = all(isinstance(item, numbers.Integral) for item in items)
            fit_in_integers = are_integers and max(map(abs, items)) < _LARGEST_NUMBER
            return _read_numbers(np.array(items, np.int64 if fit_in_integers else float), name)
        case "duration":
            return _read_numpy_times(np.array(items, "timedelta64[us]"), name)
        case "date":  # a period counts as its start
            dates = [getattr(item, "start_time", item) for item in items]
            return _read_numpy_times(np.array(dates, "datetime64[us]"), name)
        case "date in a zone":
            return _read_zoned_dates(items, name)
    return _read_model_dates(items, name)


def _read_zoned_dates(dates: list[dt.datetime], name: str) -> Times:
    local = np.array([date.replace(tzinfo=None) for date in dates], "datetime64[us]")
    times = _read_numpy_times(local, name)
    offsets = np.array([date.utcoffset() for date in dates], "timedelta64[ms]").astype(np.int64)
    zones = sorted({str(date.tzinfo) for date in dates})
    return replace(times, instant=times.clock - offsets, zones=tuple(zones))


def _read_model_dates(dates: list[Any], name: str) -> Times:
    given = dates[0].calendar
    calendar = _CALENDAR_ALIASES.get(given, given)
    if calendar not in YEAR_LENGTH:
        raise ValueError(
            f"The calendar {given!r} of {name} is not known. Convert the dates to one of "
            f"{list(YEAR_LENGTH)}, or give step numbers."
        )
    clock = np.rint(require("cftime").date2num(dates, _CLOCK_UNITS, given)).astype(np.int64)
    if given in ("standard", "gregorian") and clock.min() < _CALENDAR_REFORM:
        calendar = "gregorian"
    return Times(np.fromiter(dates, object), clock, calendar)
