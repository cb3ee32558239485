"""Reading an estimator's `step`."""

import datetime as dt
import numbers
import re
from typing import Any, Literal, NamedTuple

import numpy as np

from .times import DAY, HOUR, MINUTE, SECOND

Unit = Literal["number", "millisecond", "month"]

_COUNT_AND_UNIT = re.compile(r"(\d+\.?\d*)?\s*([A-Za-z]+)(-[A-Z]{3})?")  # as in "W-SUN"
# The spellings of pandas and NumPy. A word may also be in the plural, or in capitals.
_MILLISECONDS = {
    1: ("ms", "millisecond"),
    SECOND: ("s", "S", "sec", "second"),
    MINUTE: ("min", "T", "minute"),
    HOUR: ("h", "H", "hr", "hour"),
    DAY: ("D", "d", "day"),
    7 * DAY: ("W", "w", "week"),
}
_MONTHS = {
    1: ("M", "MS", "ME", "month"),
    3: ("Q", "QS", "QE", "quarter"),
    12: ("Y", "YS", "YE", "A", "AS", "year"),
}
_LONGEST_SYMBOL = 2  # letters; case tells "ms" from "MS"


class Step(NamedTuple):
    """A length of time."""

    length: float
    unit: Unit


def read_step(step: Any) -> Step:
    """Read a number, a duration, or a frequency such as "6h" or "MS"."""
    found = _read(getattr(step, "freqstr", step))
    is_whole = found is not None and (found.unit == "number" or found.length % 1 == 0)
    if found is None or not is_whole or not 0 < found.length < np.inf:
        raise ValueError(
            'step must be a positive duration such as "10min", "h", "D" or "MS" (months), or a '
            f"number if the times are numbers; got {step!r}."
        )
    return found


def _read(step: Any) -> Step | None:
    if isinstance(step, dt.timedelta):
        return Step(step / dt.timedelta(milliseconds=1), "millisecond")
    if isinstance(step, np.timedelta64):
        if np.datetime_data(step.dtype)[0] in ("M", "Y"):
            return Step(float(step / np.timedelta64(1, "M")), "month")
        return Step(float(step / np.timedelta64(1, "ms")), "millisecond")
    if isinstance(step, numbers.Real) and not isinstance(step, bool):
        return Step(float(step), "number")
    return _read_text(step.strip()) if isinstance(step, str) else None


def _read_text(text: str) -> Step | None:
    match = _COUNT_AND_UNIT.fullmatch(text)
    if match is None:
        return None
    count = float(match[1] or 1)
    unit = match[2]
    if len(unit) > _LONGEST_SYMBOL:
        unit = unit.lower().removesuffix("s")
    for length, spellings in _MILLISECONDS.items():
        if unit in spellings:
            return Step(round(count * length, 6), "millisecond")
    for length, spellings in _MONTHS.items():
        if unit in spellings:
            return Step(count * length, "month")
    return None
