"""Small values of other packages, as JSON: dates, number types and random generators."""

import datetime as dt
from importlib.util import find_spec
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._runtime.extras import require

_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def package(value: Any) -> str:
    """Name the package that a value's class comes from."""
    return type(value).__module__.partition(".")[0]


def describe(value: Any) -> tuple[str, Any] | None:
    """Return a tag and the plain values that `restore` needs, or None for another kind."""
    if isinstance(value, np.dtype):
        return "dtype", value.str
    if isinstance(value, slice | range):
        return type(value).__name__, [value.start, value.stop, value.step]
    if isinstance(value, bytes):
        return "bytes", value.hex()
    if isinstance(value, np.random.Generator):
        return "generator", value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return "random_state", value.get_state(legacy=False)
    if package(value) == "cftime":
        fields = [*value.timetuple()[:6], value.microsecond]
        return "cftime", [fields, value.calendar, value.has_year_zero]
    if package(value) == "pandas" and hasattr(value, "ordinal"):
        return "period", [int(value.ordinal), value.freqstr]
    if isinstance(value, dt.datetime):
        zone = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)
        return "datetime", [value.isoformat(), zone, package(value) == "pandas"]
    if isinstance(value, dt.date):
        return "date", value.isoformat()
    return None


def _bits(state: dict[str, Any]) -> Any:
    bits = getattr(np.random, _GENERATORS[_GENERATORS.index(state["bit_generator"])])()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    result = np.random.RandomState(_bits(state))
    result.set_state(state)
    return result


def _datetime(text: str, zone: str | None, from_pandas: bool) -> Any:
    value = dt.datetime.fromisoformat(text)
    value = value.astimezone(ZoneInfo(zone)) if zone else value
    return require("pandas").Timestamp(value) if from_pandas and find_spec("pandas") else value


def _cftime(fields: list[int], calendar: str, has_year_zero: bool) -> Any:
    cftime = require("cftime")
    date = cftime.datetime(*fields, calendar=calendar, has_year_zero=has_year_zero)
    # This gives the calendar's own subclass, which xarray expects.
    return cftime.num2date(
        0, f"seconds since {date.isoformat()}", calendar, has_year_zero=has_year_zero
    )


def restore(tag: str, content: Any) -> Any:
    """Undo `describe`."""
    return {
        "dtype": lambda: np.dtype(str(content)),
        "slice": lambda: slice(*content),
        "range": lambda: range(*content),
        "bytes": lambda: bytes.fromhex(content),
        "generator": lambda: np.random.Generator(_bits(content)),
        "random_state": lambda: _random_state(content),
        "cftime": lambda: _cftime(*content),
        "period": lambda: require("pandas").Period(ordinal=content[0], freq=content[1]),
        "datetime": lambda: _datetime(*content),
        "date": lambda: dt.date.fromisoformat(content),
    }[tag]()
