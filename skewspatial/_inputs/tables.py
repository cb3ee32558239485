"""Reading a table of any kind, its columns and its target, as numbers."""

import datetime as dt
import numbers
from collections.abc import Container
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length, column_or_1d

from .._runtime.extras import require
from .._runtime.filters import swaps_filters
from .._typing import Array
from .checks import show_rows
from .fill_values import unmasked, warn_fill_values
from .times import is_missing

_TIME_NAMES = ("time", "date")
_NOT_NUMERIC = ("cat", "enum", "date", "period", "str", "<u", "|s", "complex")  # starts of dtypes
_MOST_NAMES_SHOWN = 12


@swaps_filters
def is_frame(X: Any) -> bool:
    """Tell whether `X` is a data frame, of pandas or of polars."""
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def holds_geometry(values: Any) -> bool:
    """Tell whether `values` are a column of GeoPandas geometries."""
    return getattr(getattr(values, "dtype", None), "name", None) == "geometry"


@swaps_filters
def as_table(X: Any, mixed: bool = False) -> tuple[Any, list[Any]]:
    """Return `X` as a frame or an array, and its columns' names; `mixed` allows a time column."""
    if not is_frame(X) and holds_geometry(X):
        X = require("geopandas", "gis").GeoDataFrame(geometry=getattr(X, "array", X))
    if is_frame(X):
        if not len(X):
            raise ValueError("X has no rows.")
        return X, list(X.columns)
    X = unmasked(X)
    holds_objects = isinstance(X, np.ndarray) and X.dtype.kind in "OUS"
    dtype = None if mixed or holds_objects else np.float64
    X = check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X")
    return X, list(range(X.shape[1]))


def column(X: Any, position: int) -> Any:
    """Return one column of a frame or an array."""
    return X.iloc[:, position] if hasattr(X, "iloc") else X[:, position]


def positions(wanted: Any, names: list[Any], parameter: str) -> list[int]:
    """Find columns given by name or by position."""
    keys = [wanted] if isinstance(wanted, str | numbers.Integral) else wanted
    found = [_position(key, names, parameter) for key in keys]
    if not found or len(set(found)) < len(found):
        raise ValueError(f"{parameter} must name one or more distinct columns; got {wanted!r}.")
    return found


def _position(key: Any, names: list[Any], parameter: str) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, numbers.Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(
        f"{parameter} names the column {key!r}, but X has {names[:_MOST_NAMES_SHOWN]} "
        f"(n_features = {len(names)}). In a pipeline, keep names with "
        "set_output(transform='pandas') and verbose_feature_names_out=False."
    )


def time_position(time: Any, X: Any, names: list[Any]) -> int | None:
    """Find the time column; without `time`, the one that holds dates or is named for them."""
    if time is not None:
        found = positions(time, names, "time")
    else:
        with_dates = [k for k in range(len(names)) if _holds_dates(column(X, k))]
        named = [k for k, name in enumerate(names) if str(name).lower() in _TIME_NAMES]
        found = with_dates or named
    if len(found) > 1:
        raise ValueError(
            f"X can have one time column: choose `time` from {[names[k] for k in found]}."
        )
    return found[0] if found else None


def _holds_dates(values: Any) -> bool:
    first = next(iter(values))
    return isinstance(first, np.datetime64) or hasattr(first, "month")


def holds_durations(values: Any) -> bool:
    """Tell whether a column holds lengths of time."""
    kind = str(values.dtype).lower()
    if kind == "object":
        return isinstance(next(iter(values)), dt.timedelta | np.timedelta64)
    return kind.startswith(("timedelta", "duration"))


def _in_days(durations: Any) -> Array:
    given = np.asarray(durations)
    if given.dtype == object:
        given = np.array([None if is_missing(one) else one for one in given], "timedelta64[us]")
    return given / np.timedelta64(1, "D")


def _as_floats(values: Any, kind: str) -> Array:
    """Convert a column, or raise `ValueError` if it holds anything but numbers."""
    if kind.startswith(_NOT_NUMERIC):
        raise ValueError(kind)
    if hasattr(values, "iloc"):
        values = values.to_numpy(na_value=np.nan, dtype=object if kind == "object" else float)
    if kind == "object" and any(isinstance(value, str | bytes) for value in values):
        raise ValueError("text")
    return np.asarray(values, dtype=np.float64)


def _finite_column(X: Any, position: int, name: Any, is_duration: bool) -> Array:
    given = column(X, position)
    kind = str(given.dtype).lower()
    if holds_geometry(given):
        raise ValueError(f"Column {name!r} of X is a second geometry. Drop it.")
    try:
        values = _in_days(given) if is_duration else _as_floats(given, kind)
    except (TypeError, ValueError) as error:
        if not (is_frame(X) or isinstance(error, ValueError)):
            raise  # scikit-learn asks for NumPy's own error, for an array of other objects
        raise ValueError(
            f"Column {name!r} of X is not numeric ({kind}). Drop it, or encode it in a pipeline: "
            f"make_pipeline(ColumnTransformer([('codes', OneHotEncoder(sparse_output=False), "
            f"[{name!r}])], remainder='passthrough', verbose_feature_names_out=False)"
            ".set_output(transform='pandas'), model). A network takes its stations' names as "
            "`station`."
        ) from error
    is_finite = np.isfinite(values)
    if not is_finite.all():
        raise ValueError(
            f"Column {name!r} of X is NaN or infinity in row {is_finite.argmin()}. Only y may have "
            "gaps: drop the row or fill in the value."
        )
    warn_fill_values(values, f"Column {name!r} of X")
    return values


@swaps_filters
def numeric_columns(
    X: Any, names: list[Any], which: list[int], durations: Container[int] = ()
) -> Array:
    """Return some columns as finite floats; those among `durations` are counted in days."""
    columns = [_finite_column(X, k, names[k], is_duration=k in durations) for k in which]
    return np.reshape(columns, (len(which), len(X))).T


def read_names(values: Any) -> Array:
    """Return labels as text, so that 260, 260.0 and "260" agree; a missing one is empty."""

    def as_text(label: Any) -> str:
        if is_missing(label):
            return ""
        is_whole = isinstance(label, numbers.Real) and label % 1 == 0
        return str(int(label) if is_whole else label).strip()

    labels = values.to_list() if hasattr(values, "to_list") else values.tolist()
    texts = {label: as_text(label) for label in set(labels)}
    return np.array([texts[label] for label in labels], str)


@swaps_filters
def _with_gaps(values: Any, name: Any, meaning: str) -> Array:
    """Return a column of numbers that may have gaps."""
    try:
        if np.asarray(values).dtype == object:
            values = np.array([np.nan if is_missing(one) else one for one in values], object)
        return _as_floats(values, str(values.dtype).lower())
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {name!r} of X must hold {meaning}; got {values.dtype}."
        ) from error


def read_flags(values: Any, name: Any) -> Array:
    """Return a column of booleans, or of zeros and ones; a gap is false."""
    meaning = "true or 1 where y is only an upper limit, and false or 0 elsewhere"
    flags = np.nan_to_num(_with_gaps(values, name, meaning), posinf=np.inf)
    is_other = (flags != 0) & (flags != 1)
    if is_other.any():
        raise ValueError(
            f"Column {name!r} of X must hold {meaning}; see rows {show_rows(is_other)}."
        )
    return flags == 1


def read_errors(values: Any, name: Any, is_needed: Array | bool) -> Array:
    """Return a column of standard deviations; a gap is zero, in rows that need none."""
    errors = _with_gaps(values, name, "standard deviations")
    is_bad = (errors < 0) | np.isinf(errors) | (np.isnan(errors) & is_needed)
    if is_bad.any():
        raise ValueError(
            f"Column {name!r} of X is negative, infinite or missing in rows {show_rows(is_bad)}. "
            "Give each measurement's standard deviation, or 0 if it has no known error."
        )
    return np.nan_to_num(errors)


@swaps_filters
def with_column(table: Any, position: int, name: Any, values: Array, is_new: bool = True) -> Any:
    """Return a copy of a frame or an array, with a column inserted or replaced."""
    if not is_frame(table):
        table = table if is_new else np.delete(table, position, axis=1)
        return np.insert(table.astype(np.result_type(table, float)), position, values, axis=1)
    if hasattr(table, "iloc"):
        table = table.copy() if is_new else table.drop(columns=name)
        table.insert(position, name, values)
        return table
    series = type(table[:, 0])(name, values)  # of polars
    return (table.clone() if is_new else table.drop(name)).insert_column(position, series)


@swaps_filters
def check_target(y: Any, X: Any, may_be_empty: bool = False) -> Array:
    """Return `y` as floats, with NaN for a missing value."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    y = unmasked(y)
    y = check_array(
        y, dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y"
    )
    y = column_or_1d(y, warn=True)
    check_consistent_length(X, y)
    if np.isnan(y).all():
        if may_be_empty:
            return y
        raise ValueError("Every value of y is NaN, so there is nothing to fit or score.")
    warn_fill_values(y, "y")
    return y
