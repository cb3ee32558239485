"""Reading times that are written as text. A format is never guessed: ambiguity is an error."""

import datetime as dt
import re
from typing import Any

_INTEGER = re.compile(r"-?[0-9]{1,18}")  # a count, or a date without separators

_NUMERIC_LAYOUTS = [
    ("%d/%m/%Y", "%m/%d/%Y"),
    ("%Y/%m/%d", "%Y/%m", "%m/%Y"),
    ("%d/%m/%y", "%m/%d/%y", "%y/%m/%d"),
]
_NUMERIC_DATES = [
    layout.replace("/", separator)
    for layouts in _NUMERIC_LAYOUTS
    for separator in "/.-"
    for layout in layouts
]
_DATES = [
    *_NUMERIC_DATES,
    *("%d %b %Y", "%d-%b-%Y", "%b %Y"),
    *("%d %B %Y", "%d-%B-%Y", "%B %Y"),
    *("%b %d, %Y", "%B %d, %Y"),
    "%Y%m%d",
]
_TIMES_OF_DAY = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]
_FORMATS = [date + time for date in _DATES for time in _TIMES_OF_DAY]


class AmbiguousDatesError(ValueError):
    """The texts are dates, but several formats fit them and disagree."""


def _parse_dates(texts: list[str], pattern: str) -> list[dt.datetime] | None:
    """Return the dates, or None unless `pattern` fits every text."""
    try:
        return [dt.datetime.strptime(text, pattern) for text in texts]
    except ValueError:
        return None


def read_strings(texts: list[str], name: str) -> list[Any]:
    """Read every text in one and the same format, as integers or as dates."""
    if all(_INTEGER.fullmatch(text) for text in texts):
        return [int(text) for text in texts]
    try:
        return [dt.datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return _read_in_any_format(texts, name)


def _read_in_any_format(texts: list[str], name: str) -> list[dt.datetime]:
    """Try every format, and require all that fit to agree."""
    readings = [(form, dates) for form in _FORMATS if (dates := _parse_dates(texts, form))]
    if not readings:
        raise ValueError(
            f"No single date format fits all of {name}: see {_odd_one_out(texts)!r}. Write dates "
            "as YYYY-MM-DD, or convert them with pandas.to_datetime(..., format=...)."
        )
    pattern, dates = readings[0]
    for other_pattern, other_dates in readings[1:]:
        for text, date, other_date in zip(texts, dates, other_dates, strict=True):
            if date != other_date:
                raise AmbiguousDatesError(
                    f"The dates in {name} are ambiguous: {text!r} is {date:%d %B %Y} as {pattern} "
                    f"and {other_date:%d %B %Y} as {other_pattern}. Convert them with "
                    "pandas.to_datetime(..., format=...)."
                )
    return dates


def _odd_one_out(texts: list[str]) -> str:
    """Return the first text that shares no format with the first, or else the last."""
    patterns = [pattern for pattern in _FORMATS if _parse_dates(texts[:1], pattern)]
    for text in texts:
        if not any(_parse_dates([text], pattern) for pattern in patterns):
            return text
    return texts[-1]
