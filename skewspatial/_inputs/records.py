"""A field over time, from an array, a data frame, a DataArray or a Dataset."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.filters import swaps_filters
from .._typing import Array
from .checks import check_field
from .date_strings import AmbiguousDatesError
from .labelled import LabelledLayout, is_labelled
from .tables import is_frame
from .times import Times, read_times
from .variables import DatasetLayout, is_dataset

type Layout = LabelledLayout | DatasetLayout

_TIME_COLUMN_NAMES = ("time", "date", "datetime", "timestamp")
_N_ROWS_INSPECTED = 50  # enough to learn a column's type, without converting all of it


@dataclass
class FieldRecord:
    """A table with one row per ensemble member and time, member after member.

    `times` are those of one member, or None for a plain array.
    """

    values: Array
    times: Times | None
    n_members: int = 1


def read_layout(X: Any) -> Layout | None:
    """Return the layout of training data, with their projection; None if they have no labels."""
    if is_dataset(X):
        return DatasetLayout.of(X)
    return LabelledLayout.of(X).with_projection_of(X) if is_labelled(X) else None


@swaps_filters
def read_record(estimator: Any, X: Any, layout: Layout | None, *, reset: bool) -> FieldRecord:
    """Separate the times of `X` from its values, and check these against the estimator.

    Labelled data must lie on the grid of `layout`, if there is one.
    """
    times = None
    n_members = 1
    variables = layout.names if isinstance(layout, DatasetLayout) else [None]
    if (is_dataset(X) and isinstance(layout, DatasetLayout)) or is_labelled(X):
        if layout is None:
            layout = LabelledLayout.of(X)
        X, labels, n_members = layout.flatten(X)
        times = read_times(labels, "the time coordinate")
    elif is_frame(X):
        X, times = _split_frame(X)
    values = check_field(estimator, X, reset=reset, variables=variables)
    return FieldRecord(values, times, n_members)


def repeated_rows(X: Any, values: Array) -> Array:
    """Mark the rows of a frame or a DataArray that repeat an earlier row, label and all."""
    is_repeat = np.zeros(len(values), bool)
    index = X.index if _is_pandas(X) else None
    if hasattr(X, "indexes"):
        index = X.indexes.get(X.dims[0])
    if index is None or index.is_unique:
        return is_repeat
    rows = np.flatnonzero(index.duplicated(keep=False))
    labels, _ = index[rows].factorize()
    keys = np.column_stack([labels, np.nan_to_num(values[rows], nan=np.inf)])
    _, first = np.unique(keys, axis=0, return_index=True)
    is_repeat[np.delete(rows, first)] = True
    return is_repeat


def _is_pandas(table: Any) -> bool:
    return hasattr(table, "iloc")


def _split_frame(frame: Any) -> tuple[Any, Times | None]:
    """Take the times from a date column or, failing that, from the index."""
    dated = [
        name
        for name, dtype in zip(frame.columns, frame.dtypes, strict=True)
        if not str(dtype).lower().startswith("float") and _holds_times(name, frame[name])
    ]
    if len(dated) > 1:
        raise ValueError(f"X has several time columns, {dated}. Keep one, or make it the index.")
    if dated:
        (name,) = dated
        values = frame.drop(columns=dated) if _is_pandas(frame) else frame.drop(dated)
        return values, read_times(frame[name], f"column {name!r}")
    if _is_pandas(frame) and len(frame):
        return frame, read_times(frame.index, "the index of X")
    return frame, None


def _holds_times(name: Any, column: Any) -> bool:
    if str(name).lower() in _TIME_COLUMN_NAMES:
        return True
    by_position = column.iloc if _is_pandas(column) else column
    values = np.asarray(by_position[:_N_ROWS_INSPECTED])
    if values.dtype.kind not in "OUS":
        return values.dtype.kind == "M"
    try:
        return read_times(values[:1]).calendar is not None
    except AmbiguousDatesError:  # such as 01/02/2000; the whole column will settle which it is
        return True
    except ValueError:
        return False


@swaps_filters
def with_values(frame: Any, values: Array) -> Any:
    """Return a frame with the times and the names of `frame`, and other values."""
    old_values, _ = _split_frame(frame)
    names = list(old_values.columns)
    if not _is_pandas(frame):
        new_values = type(frame)(values, schema=names, orient="row")
        return frame.with_columns(new_values.get_columns())
    new_frame = type(frame)(values, frame.index, old_values.columns)
    for position, name in enumerate(frame.columns):
        if name not in names:
            new_frame.insert(position, name, frame[name].array)
    return new_frame
