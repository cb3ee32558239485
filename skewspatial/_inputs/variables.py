"""Several variables: from an xarray Dataset to one table of times × variables · sites, and back."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._runtime.extras import require
from .._runtime.messages import warn
from .._state import State, nest, section
from .._typing import Array
from .cf_attributes import all_attributes, describing_variables, true_attributes
from .labelled import LabelledLayout
from .labelled_time import find_time

_FLAG_ATTRIBUTES = {"flag_values", "flag_masks", "flag_meanings"}


def is_dataset(X: Any) -> bool:
    """Tell whether `X` is a Dataset, without importing xarray."""
    return hasattr(X, "data_vars")


def _with_dates_as_coordinates(X: Any) -> Any:
    """A file that does not declare its times as a coordinate leaves them among the variables."""
    dated = [
        name for name, part in X.data_vars.items() if part.ndim == 1 and part.dtype.kind == "M"
    ]
    return X.set_coords(dated)


def _with_constants_as_coordinates(X: Any) -> Any:
    """Return `X` with only the variables that change in time; places may be among the others."""
    X = _with_dates_as_coordinates(X)
    time = find_time(X).dimension
    return X.set_coords([name for name, part in X.data_vars.items() if time not in part.dims])


def _is_quantity(variable: Any) -> bool:
    return variable.dtype.kind in "iuf" and not _FLAG_ATTRIBUTES & variable.attrs.keys()


def _choose_variables(X: Any) -> list[Hashable]:
    """Return the names of the quantities, and warn of the other variables but for cell bounds."""
    describing = describing_variables(X)
    candidates = [name for name in X.data_vars if name not in describing]
    names = [name for name in candidates if _is_quantity(X[name])]
    if not names:
        raise ValueError(
            "X has no variable of numbers with a time dimension, so there is nothing to fit. "
            "Select some that have one, as in X[['wind', 'radiation']]."
        )
    if others := [name for name in candidates if name not in names]:
        warn(
            f"The variables {others} of X hold flags, text or dates, so they are left out. To "
            f"silence this, pass X[{names}]."
        )
    return names


def _in_one_order(X: Any, names: list[Hashable]) -> list[Any]:
    """Return the variables, all with their dimensions in the order of the first."""
    first = X[names[0]]
    for name in names:
        if set(X[name].dims) != set(first.dims):
            raise ValueError(
                f"The variable {name!r} of X has the dimensions {X[name].dims}, but {names[0]!r} "
                f"has {first.dims}. Select a level of any further dimension, bring all to one "
                "grid with NaN where one is not observed, or leave one out with X.drop_vars."
            )
    return [X[name].transpose(*first.dims) for name in names]


def _precision(variable: Any) -> np.dtype:
    """Single precision stays; all else becomes double, as in a DataArray."""
    is_single = variable.dtype.kind == "f" and variable.dtype.itemsize == 4
    return np.dtype(np.float32 if is_single else np.float64)


class _VariableLabels(NamedTuple):
    attrs: dict[str, Any]
    dtype: str


@dataclass(kw_only=True)
class DatasetLayout:
    """A Dataset without its values; its table has all sites of one variable, then of the next.

    `grid` holds what the `variables` share. Among its coordinates are the `constants`: variables
    without time, such as heights and projections. `attrs` are those of the whole Dataset.
    """

    grid: LabelledLayout
    variables: dict[Hashable, _VariableLabels]
    constants: list[Hashable]
    attrs: dict[str, Any]

    @classmethod
    def of(cls, X: Any) -> Self:
        """Read the layout of `X`, with its projection."""
        changing = _with_constants_as_coordinates(X)
        arrays = _in_one_order(changing, _choose_variables(changing))
        grid = LabelledLayout.of(arrays[0])
        variables = {}
        for array in arrays:
            grid = grid.with_projection_of(array)
            variables[array.name] = _VariableLabels(all_attributes(array), _precision(array).name)
        return cls(
            grid=replace(grid, name=None, attrs={}),
            variables=variables,
            constants=[name for name in X.data_vars if name in grid.coords],
            attrs=dict(X.attrs),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        own = {
            "variables": {name: tuple(labels) for name, labels in self.variables.items()},
            "constants": self.constants,
            "attributes": self.attrs,
        }
        return self.grid.to_state() | nest("dataset", own)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        own = section(state, "dataset")
        return cls(
            grid=LabelledLayout.from_state(state),
            variables={name: _VariableLabels(*parts) for name, parts in own["variables"].items()},
            constants=own["constants"],
            attrs=own["attributes"],
        )

    @property
    def names(self) -> list[Hashable]:
        """The variables, in the order of the table."""
        return list(self.variables)

    def sites(self) -> tuple[Array | None, str]:
        """Return the cells' coordinates, if there are any, and their metric."""
        return self.grid.sites()

    def _arrays(self, X: Any) -> list[Any]:
        """Return the fitted variables of `X`, whatever their order and whatever else it holds."""
        if not is_dataset(X):
            raise ValueError(
                f"X is a DataArray, but the fit was to a Dataset of {self.names}. Pass a Dataset "
                "with these variables."
            )
        changing = _with_constants_as_coordinates(X)
        if lacking := [name for name in self.names if name not in changing.data_vars]:
            raise ValueError(
                f"X lacks the fitted variables {lacking}, or their time dimension. Add them, "
                "filled with NaN if they were not observed."
            )
        arrays = _in_one_order(changing, self.names)
        if others := [array.name for array in arrays if array.dtype.kind not in "iuf"]:
            raise ValueError(f"The variables {others} of X must hold numbers, as in the fit.")
        return arrays

    def flatten(self, X: Any) -> tuple[Array, Any, int]:
        """Return the table, member after member; the times of one member; the members' count."""
        arrays = self._arrays(X)
        tables, times, n_members = zip(*map(self.grid.flatten, arrays), strict=True)
        dtype = np.result_type(*map(_precision, arrays))
        table = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1, dtype=dtype)
        return table, times[0], n_members[0]

    def unflatten(self, table: Array, like: Any) -> Any:
        """Return a table as a Dataset with the dimensions and coordinates of `like`."""
        parts = np.split(table, len(self.variables), axis=1)
        arrays = [
            self.grid.unflatten(part, array).transpose(*like[array.name].dims)
            for part, array in zip(parts, self._arrays(like), strict=True)
        ]
        return _join(arrays, constants=list(like.data_vars), attrs=like.attrs)

    def label_runs(self, runs: Array, times: Array) -> Any:
        """Return runs × times × columns as a Dataset."""
        parts = np.split(runs, len(self.variables), axis=2)
        arrays = []
        for part, (name, labels) in zip(parts, self.variables.items(), strict=True):
            layout = replace(self.grid, name=name, attrs=labels.attrs)
            arrays.append(layout.label_runs(part.astype(labels.dtype, copy=False), times))
        return _join(arrays, constants=self.constants, attrs=self.attrs)


def _join(arrays: list[Any], *, constants: list[Hashable], attrs: dict[str, Any]) -> Any:
    """Make a Dataset of arrays with like coordinates; those in `constants` become variables."""
    joined = require("xarray").Dataset(
        {array.name: array.variable for array in arrays}, coords=arrays[0].coords
    )
    for array in arrays[1:]:  # each may have a projection of its own
        further = {name: part for name, part in array.coords.items() if name not in joined.coords}
        joined = joined.assign_coords(further)
    joined.attrs = true_attributes(attrs, joined.coords)
    return joined.reset_coords([name for name in constants if name in joined.coords])
