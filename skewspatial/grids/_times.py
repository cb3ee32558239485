"""The times of a series of maps, and the covariates at each."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.pipelines import final_model
from .._inputs.times import Times, read_times, to_dates
from .._typing import Array
from ._covariates import by_column
from ._tables import TableMaker, input_names, time_name

_DIMENSION = "time"


@dataclass(frozen=True)
class MapSeries:
    """One of the `makers` for each of the `times`; a single one if those are None."""

    times: Times | None
    makers: list[TableMaker]

    @classmethod
    def of(cls, estimator: Any, covariates: Any, times: Any) -> Self:
        """Read the arguments of `predict_grid`."""
        model, _ = final_model(estimator, None)
        check_is_fitted(model)
        names = input_names(estimator, model)
        given = by_column(covariates, names)
        column = time_name(estimator, model)
        if isinstance(times, Mapping):
            column, times = _only_entry(times, names)
        elif times is None and column is not None:
            times = _times_among(given, column)
        if times is None:
            return cls(None, [TableMaker.of(estimator, given)])
        if column is None:
            raise ValueError(
                f"`times` needs a time column, and none is known among {names}. If one of them "
                "holds the times, name it: times={name: [...]}."
            )
        if column in given and not np.ndim(given[column]):
            raise ValueError(f"Both `times` and covariates[{column!r}] give the time. Drop one.")

        read = read_times(times, "times")
        if len(np.unique(read.steady_clock)) < len(read.clock):
            raise ValueError("times must be distinct. Pass the column's unique values.")
        by_time = {
            name: _at_times(value, name, column, read)
            for name, value in given.items()
            if name != column
        }
        by_time[column] = list(read.labels)
        each_time = zip(*by_time.values(), strict=True)
        at_each = [dict(zip(by_time, values, strict=True)) for values in each_time]
        return cls(read, [TableMaker.of(estimator, values) for values in at_each])

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimension that the times add to a result, if any."""
        return () if self.times is None else (_DIMENSION,)

    @property
    def shape(self) -> tuple[int, ...]:
        """Its size."""
        return () if self.times is None else (len(self.makers),)

    def labelled(self, result: Any) -> Any:
        """Give a Dataset the times, in a form that NetCDF holds; those with a zone are in UTC."""
        if self.times is None:
            return result
        times = self.times.as_counts()
        labels = times.clock
        if times.labels.dtype.kind == "m":
            labels = times.labels
        elif times.calendar is not None:
            labels = to_dates(times.steady_clock, times.calendar)
        return result.assign_coords({_DIMENSION: (_DIMENSION, labels, {"axis": "T"})})


def _only_entry(times: Mapping[Any, Any], names: list[Any]) -> tuple[Any, Any]:
    if len(times) != 1 or not set(times) <= set(names):
        raise ValueError(f"As a dict, times must name one of the columns {names}; got {[*times]}.")
    return next(iter(times.items()))


def _time_dimension(value: Any, column: Hashable) -> Hashable | None:
    """Find a DataArray's dimension of time, by its name or by its dates."""
    for dimension in getattr(value, "dims", ()):
        if dimension in (_DIMENSION, column) or value[dimension].dtype.kind == "M":
            return dimension
    return None


def _own_times(value: Any, name: Hashable, column: Hashable) -> Any:
    """Return the times of a DataArray or of a pandas Series, or None if it has none."""
    if hasattr(value, "iloc") and value.ndim == 1:
        return value.index
    dimension = _time_dimension(value, column)
    if dimension is None:
        return None
    if dimension not in value.indexes:
        raise ValueError(
            f"The covariate {name!r} has no coordinate along {dimension!r}. Give it its times with "
            "assign_coords."
        )
    return value.indexes[dimension]


def _times_among(given: Mapping[Hashable, Any], column: Hashable) -> Any:
    """Return the times that the covariates bring, unless they give one for all cells."""
    if column in given:
        return given[column] if np.ndim(given[column]) == 1 else None
    # The index of a Series may be no more than its rows' numbers.
    arrays = {name: value for name, value in given.items() if hasattr(value, "dims")}
    found = (_own_times(value, name, column) for name, value in arrays.items())
    return next((times for times in found if times is not None), None)


def _at_times(value: Any, name: Hashable, column: Hashable, times: Times) -> list[Any]:
    """Return a covariate at each time, without reading a raster."""
    own = _own_times(value, name, column)
    if own is None:
        return [value] * len(times.clock)
    layers = _find_layers(read_times(own, f"the times of the covariate {name!r}"), times, name)
    if hasattr(value, "iloc"):
        return list(value.iloc[layers])
    dimension = _time_dimension(value, column)
    return [value.isel({dimension: layer}) for layer in layers]


def _find_layers(own: Times, wanted: Times, name: Hashable) -> Array:
    """Match times exactly. Beside times with a zone, those without are in UTC, as in NetCDF."""
    if len(np.unique(own.steady_clock)) < len(own.clock):
        raise ValueError(f"The covariate {name!r} has some times twice. Drop the repeats.")
    layers = own.find(wanted)
    is_absent = (layers < 0) | (own.calendar != wanted.calendar)
    if is_absent.any():
        raise ValueError(
            f"The covariate {name!r} has no value at the times {wanted.show(is_absent)}; its own "
            f"are {own.show(own.steady_clock.argsort())}. Bring it to these times with reindex or "
            "interp."
        )
    return layers
