"""Finding the times of a DataArray: in an index, or in a coordinate beside a bare dimension."""

from typing import Any, NamedTuple

from .times import read_times

_TIME_NAMES = {
    *("time", "times", "t", "date", "datetime", "timestamp", "valid_time", "xtime"),
    *("day", "month", "year"),
}


class TimeNames(NamedTuple):
    """The dimension of time, and the coordinate that holds the times; often one name."""

    dimension: str
    coordinate: str


def _is_named_time(name: Any) -> bool:
    return str(name).lower() in _TIME_NAMES


def _is_undecoded(coordinate: Any) -> bool:
    return coordinate.dtype.kind in "iuf" and " since " in str(coordinate.attrs.get("units", ""))


def _holds_dates(coordinate: Any) -> bool:
    if coordinate.dtype.kind == "M" or _is_undecoded(coordinate):
        return True
    values = coordinate.values
    if not values.size:
        return False
    if hasattr(values[0], "year"):  # as the dates of Python, pandas and cftime have
        return True
    if not _is_named_time(coordinate.name) or values.dtype.kind == "m":
        return False
    try:  # such as text, or 20200131
        return read_times(values).calendar is not None
    except ValueError:
        return False


def _find_dimension(X: Any, dated: list[Any]) -> str:
    """Prefer an index of dates to a name, and a name to other dates, such as a station's first."""
    indexed = [dim for dim in X.dims if any(coordinate.name == dim for coordinate in dated)]
    named = [dim for dim in X.dims if _is_named_time(dim)]
    beside = [dim for dim in X.dims if any(dim in coordinate.dims for coordinate in dated)]
    candidates = indexed or named or beside
    if len(candidates) != 1:
        raise ValueError(
            "X must have one time dimension, named 'time' or holding dates; it has "
            f"{tuple(X.dims)}."
        )
    return candidates[0]


def _find_coordinate(dimension: str, dated: list[Any]) -> str:
    candidates = [coordinate for coordinate in dated if dimension in coordinate.dims]
    if not candidates or any(coordinate.name == dimension for coordinate in candidates):
        return dimension
    # A forecast has the time at which it was made, beside the time that it is for.
    standard = [c for c in candidates if c.attrs.get("standard_name") == "time"]
    named = [c for c in candidates if _is_named_time(c.name)]
    first, *others = standard or named or candidates
    if not all(other.variable.equals(first.variable) for other in others):
        names = [coordinate.name for coordinate in (first, *others)]
        raise ValueError(f"X has several time coordinates, {names}. Keep one, with X.drop_vars.")
    return first.name


def find_time(X: Any) -> TimeNames:
    """Return where the times of `X` are."""
    dated = [c for c in X.coords.values() if c.ndim == 1 and _holds_dates(c)]
    dimension = _find_dimension(X, dated)
    coordinate = _find_coordinate(dimension, dated)
    if _is_undecoded(X[coordinate]):
        raise ValueError("The times of X are not decoded. Open the file with decode_times=True.")
    return TimeNames(dimension, coordinate)
