"""Small values of other packages, as JSON: dates, number types and random generators."""

import datetime as dt
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._runtime.extras import require

# A file chooses among these, and cannot name any other class.
_BIT_GENERATORS: dict[str, Callable[[], np.random.BitGenerator]] = {
    "MT19937": np.random.MT19937,
    "PCG64": np.random.PCG64,
    "PCG64DXSM": np.random.PCG64DXSM,
    "Philox": np.random.Philox,
    "SFC64": np.random.SFC64,
}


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
    return _describe_time(value)


def _describe_time(value: Any) -> tuple[str, Any] | None:
    """Recognise the types of cftime and pandas by their package, so as to import neither."""
    is_from_pandas = package(value) == "pandas"
    if package(value) == "cftime":
        date = [value.year, value.month, value.day]
        time = [value.hour, value.minute, value.second, value.microsecond]
        return "cftime", [date + time, value.calendar, value.has_year_zero]
    if is_from_pandas and hasattr(value, "ordinal"):
        return "period", [int(value.ordinal), value.freqstr]
    if isinstance(value, dt.datetime):
        # A zone's name is its `key` in zoneinfo, and its `zone` in pytz.
        zone = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)
        return "datetime", [value.isoformat(), zone, is_from_pandas]
    if isinstance(value, dt.date):
        return "date", value.isoformat()
    if isinstance(value, dt.timedelta):
        return "timedelta", [value.days, value.seconds, value.microseconds]
    if is_from_pandas and hasattr(value, "rule_code"):
        return "frequency", value.freqstr
    return None


def _restore_bit_generator(state: Any) -> np.random.BitGenerator:
    bit_generator = _BIT_GENERATORS[state["bit_generator"]]()
    bit_generator.state = state
    return bit_generator


def _restore_random_state(state: Any) -> np.random.RandomState:
    random_state = np.random.RandomState(_restore_bit_generator(state))
    random_state.set_state(state)  # it also keeps a spare normal draw
    return random_state


def _restore_cftime(fields: list[int], calendar: str, has_year_zero: bool) -> Any:
    cftime = require("cftime")
    date = cftime.datetime(*fields, calendar=calendar, has_year_zero=has_year_zero)
    # This gives the calendar's own subclass, which xarray expects.
    units = f"seconds since {date.isoformat()}"
    return cftime.num2date(0, units, calendar, has_year_zero=has_year_zero)


def _restore_period(ordinal: int, frequency: str) -> Any:
    return require("pandas").Period(ordinal=ordinal, freq=frequency)


def _restore_datetime(text: str, zone: str | None, is_from_pandas: bool) -> Any:
    """Return a timestamp as a plain datetime where pandas is not installed."""
    value = dt.datetime.fromisoformat(text)
    if zone:
        value = value.astimezone(ZoneInfo(zone))
    if is_from_pandas and find_spec("pandas"):
        return require("pandas").Timestamp(value)
    return value


_RESTORERS: dict[str, Callable[[Any], Any]] = {
    "dtype": lambda code: np.dtype(str(code)),
    "slice": lambda limits: slice(*limits),
    "bytes": bytes.fromhex,
    "generator": lambda state: np.random.Generator(_restore_bit_generator(state)),
    "random_state": _restore_random_state,
    "cftime": lambda parts: _restore_cftime(*parts),
    "period": lambda parts: _restore_period(*parts),
    "datetime": lambda parts: _restore_datetime(*parts),
    "date": dt.date.fromisoformat,
    "timedelta": lambda parts: dt.timedelta(*parts),
    "frequency": lambda text: require("pandas").tseries.frequencies.to_offset(text),
}


def restore(tag: str, content: Any) -> Any:
    """Undo `describe`, for all but a range, whose length the decoder checks."""
    return _RESTORERS[tag](content)
