"""Dates that are written as integers, such as 20011231. As counts they would leap."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

_FIRST_YEAR = 1500
_LAST_YEAR = 2399  # Julian day numbers begin with 24, and are counts
_CENTURY = 20  # for two-digit years; all that matters is that its first year is a leap year
# Counts that run across a leap have under 37% of dates. With this share, the others are mistakes.
_LEAST_SHARE_OF_DATES = 0.8
_LEAST_TELLING_VALUES = 10

# The fields after the year, by the integer's number of digits.
_LAYOUTS = {
    6: ("month",),
    7: ("day of the year",),
    8: ("month", "day"),
    10: ("month", "day", "hour"),
    12: ("month", "day", "hour", "minute"),
    14: ("month", "day", "hour", "minute", "second"),
}


class Unpacked(NamedTuple):
    """The `dates`, which mean something only where the integer `is_valid`."""

    dates: Array
    is_valid: Array


def unpack(integers: Array) -> Unpacked | None:
    """Read YYYYMM, YYYYDDD, YYYYMMDD, or that and a time of day; None for other lengths."""
    layout = _LAYOUTS.get(len(str(int(np.median(integers)))))
    if layout is None:
        return None
    fields = {}
    year = integers
    for name in reversed(layout):
        year, fields[name] = np.divmod(year, 1000 if name == "day of the year" else 100)
    is_valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)

    period = (np.where(is_valid, year, _FIRST_YEAR) - 1970).astype("datetime64[Y]")
    if "month" in fields:
        is_valid &= (fields["month"] >= 1) & (fields["month"] <= 12)
        period = period.astype("datetime64[M]") + (fields["month"] - 1).astype("timedelta64[M]")
    day = fields.get("day", fields.get("day of the year", np.ones_like(integers)))
    date = period.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    is_valid &= date.astype(period.dtype) == period

    hour, minute, second = (fields.get(name, 0) for name in ("hour", "minute", "second"))
    seconds = np.asarray(3600 * hour + 60 * minute + second)
    is_valid &= (minute < 60) & (second < 60)
    is_valid &= seconds <= 24 * 3600  # some services number the hours from 1 to 24
    return Unpacked(date + seconds.astype("timedelta64[s]"), is_valid)


def refuse_misread_dates(distinct: Array, name: str) -> None:
    """Raise for sorted numbers that are really dates: with a few mistakes, or two-digit years."""
    if len(distinct) < _LEAST_TELLING_VALUES or np.any(distinct % 1):
        return
    distinct = distinct.astype(np.int64)
    remedy = "If they are counts after all, subtract the first from them."
    unpacked = unpack(distinct)
    if unpacked is not None and _are_mostly_dates(distinct, unpacked):
        raise ValueError(
            f"The integers in {name} are dates, but {distinct[~unpacked.is_valid][0]} is none. "
            f"Correct it, or give the dates of a model's calendar as cftime dates. {remedy}"
        )
    if distinct[0] >= 10**5 and distinct[-1] < 10**6:
        unpacked = unpack(distinct + _CENTURY * 10**6)
        if unpacked is not None and _are_mostly_dates(distinct, unpacked):
            raise ValueError(
                f"The integers in {name}, such as {distinct[0]}, look like dates without a "
                f'century. Convert them with pandas.to_datetime(..., format="%y%m%d"). {remedy}'
            )


def _are_mostly_dates(integers: Array, unpacked: Unpacked) -> bool:
    """Tell whether nearly all are valid, though they cross a leap such as that of a new month."""
    last_field = 1000 if len(str(integers[0])) == 7 else 100
    has_leap = len(np.unique(integers[unpacked.is_valid] // last_field)) > 1
    return has_leap and bool(unpacked.is_valid.mean() >= _LEAST_SHARE_OF_DATES)
