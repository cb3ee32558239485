"""Splitting a table into coordinates, times and covariates."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from .._runtime.messages import warn
from .._state import State
from .._typing import Array
from .design import Design
from .geometry import Geometry
from .tables import as_table, check_target, column, numeric_columns, positions, time_position
from .times import Times, read_times


@dataclass
class Rows:
    """Where and when some rows lie, and their `design`, with one row per regressor."""

    points: Array
    design: Array
    times: Times | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Rows":
        return Rows(self.points[rows], self.design[:, rows])


@dataclass
class Columns:
    """The role of each of a table's columns, by position, and how they become `Rows`."""

    names: list[Any]
    coords: list[int]
    time: int | None
    covariates: list[int]
    geometry: Geometry
    design: Design

    @classmethod
    def fit(
        cls, estimator: Any, X: Any, y: Any, intercept: bool = True
    ) -> tuple[Self, Rows, Array]:
        """Read the estimator's `coords`, `metric` and any `time`; return the rows and `y` too."""
        has_time = hasattr(estimator, "time")
        table, names = as_table(X, mixed=has_time)
        validate_data(estimator, table, skip_check_array=True, reset=True)
        y = check_target(y, table)
        time = _find_time(estimator.time, table, names) if has_time else None
        coords = _find_coords(estimator.coords, names, time)
        covariates = [k for k in range(len(names)) if k not in coords and k != time]

        coordinates = numeric_columns(table, names, coords)
        values = numeric_columns(table, names, covariates)
        observed = ~np.isnan(y)
        geometry = Geometry.fit(coordinates[observed], estimator.metric, [names[k] for k in coords])
        design = Design.fit(values[observed], intercept)
        columns = cls(names, coords, time, covariates, geometry, design)
        return columns, columns.rows(table, coordinates, values), y

    def rows(self, table: Any, coordinates: Array, covariates: Array) -> Rows:
        """Return the rows of a table whose numeric columns have been read."""
        times = None
        if self.time is not None:
            times = read_times(column(table, self.time), f"column {self.names[self.time]!r}")
        return Rows(self.geometry.embed(coordinates), self.design.regressors(covariates), times)

    def _checked(self, estimator: Any, X: Any) -> Any:
        table, _ = as_table(X, mixed=self.time is not None)
        validate_data(estimator, table, skip_check_array=True, reset=False)
        return table

    def read(self, estimator: Any, X: Any) -> Rows:
        """Check new rows against the fitted ones."""
        table = self._checked(estimator, X)
        coordinates = numeric_columns(table, self.names, self.coords)
        covariates = numeric_columns(table, self.names, self.covariates)
        return self.rows(table, coordinates, covariates)

    def read_coordinates(self, estimator: Any, X: Any) -> Array:
        """Return the coordinates of new rows, as they were given."""
        return numeric_columns(self._checked(estimator, X), self.names, self.coords)

    def covariate(self, key: Any, parameter: str) -> tuple[Any, Array]:
        """Return a covariate's name, and the design's weights that give it about its mean."""
        position = positions(key, self.names, parameter)[0]
        weights = None
        if position in self.covariates:
            weights = self.design.weights_of(self.covariates.index(position))
        if weights is None:
            raise ValueError(
                f"{parameter} names the column {key!r}, which is no covariate, or is constant or "
                "explained by earlier ones. Leave it out, or keep it out of coords."
            )
        return self.names[position], weights

    def named(self, intercept: float, slopes: Array) -> dict[str, float]:
        """Label the coefficients."""
        names = [f"coef[{self.names[k]}]" for k in self.covariates]
        return {"intercept": intercept, **dict(zip(names, slopes, strict=True))}

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "names": self.names,
            "coords": self.coords,
            "time": self.time,
            "covariates": self.covariates,
            "metric": self.geometry.metric,
            "origin": self.geometry.centre,
            "axes": self.geometry.axes,
            "covariate_means": self.design.centre,
            "basis": self.design.basis,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(
            names=state["names"],
            coords=state["coords"],
            time=state["time"],
            covariates=state["covariates"],
            geometry=Geometry(state["metric"], state["origin"], state["axes"]),
            design=Design(state["covariate_means"], state["basis"]),
        )


def _find_time(time: Any, table: Any, names: list[Any]) -> int | None:
    position = time_position(time, table, names)
    if position is None:
        warn(
            "X has no column of dates, so all rows are taken to be from one time. If a column "
            "counts the steps, pass its name or position as `time`."
        )
    return position


def _find_coords(coords: Any, names: list[Any], time: int | None) -> list[int]:
    if coords is None:
        found = [k for k in range(len(names)) if k != time]
    else:
        found = positions(coords, names, "coords")
    if time in found or not found:
        raise ValueError(
            f"X needs one time column and other columns as coords; n_features = {len(names)}."
        )
    return found
