"""Splitting a table into coordinates, times and covariates."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from .._runtime.messages import warn
from .._state import State
from .._typing import Array
from .design import Design
from .drift import DriftPlane
from .geometry import Geometry, extent_of, widened
from .point_column import PointColumn, find_geometry, fit_geometry, read_columns
from .tables import (
    as_table,
    check_target,
    column,
    holds_durations,
    is_frame,
    numeric_columns,
    positions,
    read_errors,
    read_flags,
    read_names,
    time_position,
    with_column,
)
from .times import Times, read_times

OPTIONAL_ROLES = ("station", "censored", "error")  # they name columns that new rows may lack


@dataclass
class Rows:
    """Where and when some rows lie, and their `design`, with one row per regressor.

    `covariates` are as they were given, `names` are the stations', and `errors` are known standard
    deviations. A selection of the rows keeps only the points and the design.
    """

    points: Array
    design: Array
    times: Times | None = None
    covariates: Array = field(default_factory=lambda: np.empty((0, 0)))
    names: Array | None = None
    censored: Array | None = None
    errors: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def all_times(self) -> Times:
        """Return the rows' times; a table without any is of one time."""
        return self.times or read_times(np.zeros(len(self), int))

    def __getitem__(self, rows: Any) -> Rows:
        return Rows(self.points[rows], self.design[:, rows])


@dataclass
class Columns:
    """The role of each of a table's columns, by position, and how they become `Rows`.

    New rows need not have the `optional` columns, which are listed by their parameters' names.
    `durations` are the coordinates and covariates that hold lengths of time. Saved format 1 did
    not record them, nor the `extent` of the coordinates, so there they are None. A
    `point_column` is the first of the `coords`, and gives two coordinates.
    """

    names: list[Any]
    coords: list[int]
    time: int | None
    optional: dict[str, int]
    covariates: list[int]
    durations: list[int] | None
    geometry: Geometry
    drift: DriftPlane
    design: Design
    point_column: PointColumn | None
    extent: Array | None

    @classmethod
    def fit(
        cls, estimator: Any, X: Any, y: Any, intercept: bool = True
    ) -> tuple[Self, Rows, Array]:
        """Read the estimator's `coords` and `metric`, and any other columns' roles.

        Returns the rows and `y` too.
        """
        has_time = hasattr(estimator, "time")
        table, names = as_table(X, mixed=has_time)
        validate_data(estimator, table, skip_check_array=True, reset=True)
        y = check_target(y, table)
        time = _find_time(estimator.time, table, names) if has_time else None
        optional = _find_optional(estimator, names, time)
        taken = [time, *optional.values()]
        point_column = PointColumn.find(table)
        coords = _find_coords(estimator.coords, names, taken, point_column)
        covariates = [k for k in range(len(names)) if k not in coords + taken]
        durations = [k for k in coords + covariates if holds_durations(column(table, k))]

        coordinates = read_columns(table, names, coords, point_column, durations)
        if point_column is not None and len(coords) == 1:
            point_column.warn_of_heights(table)
        values = numeric_columns(table, names, covariates, durations)
        observed = ~np.isnan(y)
        if point_column is not None:
            _warn_of_target([names[k] for k in covariates], values[observed], y[observed])
        coordinate_names = [names[k] for k in coords]
        geometry = fit_geometry(
            coordinates[observed], estimator.metric, coordinate_names, point_column
        )
        points = geometry.embed(coordinates[observed])
        drift = DriftPlane.fit(getattr(estimator, "drift", False), points, coordinates.shape[1])
        design = Design.fit(drift.extend(values[observed], points), intercept)
        columns = cls(
            names=names,
            coords=coords,
            time=time,
            optional=optional,
            covariates=covariates,
            durations=durations,
            geometry=geometry,
            drift=drift,
            design=design,
            point_column=point_column,
            extent=extent_of(coordinates[observed], geometry.metric),
        )
        return columns, columns._rows(table, coordinates, values, needs_error=observed), y

    @property
    def n_coordinates(self) -> int:
        """The number of coordinates, of which a column of points gives two."""
        return len(self.coords) + (self.point_column is not None)

    def narrow_design(self, rows: Rows, is_kept: Array) -> Rows:
        """Make the design orthonormal over some of the fitted rows; return all with that design."""
        self.design = Design.fit(rows.covariates[is_kept], self.design.has_intercept)
        return replace(rows, design=self.design.regressors(rows.covariates))

    def _rows(
        self, table: Any, coordinates: Array, covariates: Array, needs_error: Array | bool = False
    ) -> Rows:
        """Return the rows of a table whose coordinates and covariates have been read."""
        points = self.geometry.embed(coordinates)
        covariates = self.drift.extend(covariates, points)
        rows = Rows(points, self.design.regressors(covariates))
        rows.covariates = covariates
        if self.time is not None:
            rows.times = read_times(column(table, self.time), f"column {self.names[self.time]!r}")
        if (k := self.optional.get("station")) is not None:
            rows.names = read_names(column(table, k))
        if (k := self.optional.get("censored")) is not None:
            rows.censored = read_flags(column(table, k), self.names[k])
        if (k := self.optional.get("error")) is not None:
            is_needed = needs_error & (True if rows.censored is None else ~rows.censored)
            rows.errors = read_errors(column(table, k), self.names[k], is_needed)
        return rows

    def _checked(self, estimator: Any, X: Any) -> Any:
        table, names = as_table(X, mixed=self.time is not None or bool(self.optional))
        if self.point_column is not None:
            table = self._with_points_in_place(table, self.point_column)
            names = list(table.columns)
        elif is_frame(table) and find_geometry(table) is not None:
            raise ValueError(
                "X has a geometry, but the model was fitted on plain coordinates, without a CRS. "
                "Fit it on a GeoDataFrame too, or pass the columns that it was fitted on."
            )
        for k in self._absent(names, is_named=is_frame(table)):
            table = with_column(table, k, self.names[k], np.full(len(table), np.nan))
        validate_data(estimator, table, skip_check_array=True, reset=False)
        return table

    def _with_points_in_place(self, table: Any, points: PointColumn) -> Any:
        """Files differ in where they put the geometry, and in what they call it."""
        present = list(getattr(table, "columns", ()))
        absent = [k for k in self.optional.values() if self.names[k] not in present]
        position = points.position - sum(k < points.position for k in absent)
        return replace(points, position=position).aligned(table, self.names[points.position])

    def _absent(self, names: list[Any], is_named: bool) -> list[int]:
        """Return the optional columns that a table lacks; an array must lack all or none."""
        optional = sorted(self.optional.values())
        if not is_named:
            return optional if len(names) == len(self.names) - len(optional) else []
        absent = [k for k in optional if self.names[k] not in names]
        return absent if len(names) == len(self.names) - len(absent) else []

    def with_censored(self, X: Any, censored: Array) -> Any:
        """Return a copy of a table with other rows marked as censored."""
        table, _ = as_table(X, mixed=True)
        position = self.optional["censored"]
        return with_column(table, position, self.names[position], censored, is_new=False)

    def _numeric(self, table: Any, which: list[int], points: PointColumn | None = None) -> Array:
        if self.durations is None:
            return numeric_columns(table, self.names, which)
        for k in which:
            if holds_durations(column(table, k)) != (k in self.durations):
                fitted = "durations" if k in self.durations else "plain numbers"
                raise ValueError(
                    f"Column {self.names[k]!r} of X held {fitted} in the fit, and now does not. "
                    "Give it the same type, since a plain number has no unit."
                )
        return read_columns(table, self.names, which, points, self.durations)

    def read(self, estimator: Any, X: Any) -> Rows:
        """Check new rows against the fitted ones."""
        table = self._checked(estimator, X)
        coordinates = self._numeric(table, self.coords, self.point_column)
        return self._rows(table, coordinates, self._numeric(table, self.covariates))

    def read_update(self, estimator: Any, X: Any, y: Any) -> tuple[Self, Rows, Array]:
        """Read further training rows; return a copy with the new extent, the rows, and `y`."""
        given, names = as_table(X, mixed=True)
        if absent := self._absent(names, is_named=is_frame(given)):
            raise ValueError(
                f"X lacks the columns {[self.names[k] for k in absent]}. A prediction can do "
                "without them, but an update needs all the columns of the fit."
            )
        table = self._checked(estimator, X)
        y = check_target(y, table, may_be_empty=True)
        observed = ~np.isnan(y)
        coordinates = self._numeric(table, self.coords, self.point_column)
        covariates = self._numeric(table, self.covariates)
        rows = self._rows(table, coordinates, covariates, needs_error=observed)
        extent = self.extent
        if extent is not None:
            extent = widened(extent, coordinates[observed], self.geometry.metric)
        return replace(self, extent=extent), rows, y

    def read_coordinates(self, estimator: Any, X: Any) -> Array:
        """Return the coordinates of new rows, as they were given or in the fitted CRS."""
        return self._numeric(self._checked(estimator, X), self.coords, self.point_column)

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
        names += [f"drift[{axis}]" for axis in range(self.drift.n_axes)]
        return {"intercept": intercept, **dict(zip(names, slopes, strict=True))}

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "names": self.names,
            "coords": self.coords,
            "time": self.time,
            "optional": self.optional,
            "covariates": self.covariates,
            "durations": self.durations,
            "points": None if self.point_column is None else self.point_column.position,
            "crs": None if self.point_column is None else self.point_column.crs,
            "extent": self.extent,
            "metric": self.geometry.metric,
            "origin": self.geometry.centre,
            "axes": self.geometry.axes,
            "drift_box": self.drift.box,
            "covariate_means": self.design.centre,
            "basis": self.design.basis,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        position = state["points"]
        return cls(
            names=state["names"],
            coords=state["coords"],
            time=state["time"],
            optional=state["optional"],
            covariates=state["covariates"],
            durations=state["durations"],
            geometry=Geometry(state["metric"], state["origin"], state["axes"]),
            drift=DriftPlane(state["drift_box"]),
            design=Design(state["covariate_means"], state["basis"]),
            point_column=None if position is None else PointColumn(position, state["crs"]),
            extent=state["extent"],
        )


def _warn_of_target(names: list[Any], covariates: Array, y: Array) -> None:
    """A layer read from a file holds the target too, and is easily passed whole."""
    for name, values in zip(names, covariates.T, strict=True):
        if np.ptp(y) > 0 and np.array_equal(values, y):
            warn(
                f"Column {name!r} of X equals y, and is used as a covariate like every column but "
                "the geometry. Pass only those that you mean, such as X[['geometry']]."
            )


def _find_time(time: Any, table: Any, names: list[Any]) -> int | None:
    position = time_position(time, table, names)
    if position is None:
        warn(
            "X has no column of dates, so all rows are taken to be from one time. If a column "
            "counts the steps, pass its name or position as `time`."
        )
    return position


def _find_optional(estimator: Any, names: list[Any], time: int | None) -> dict[str, int]:
    found: dict[str, int] = {}
    for parameter in OPTIONAL_ROLES:
        key = getattr(estimator, parameter, None)
        if key is None:
            continue
        position, *others = positions(key, names, parameter)
        if others or position in [time, *found.values()]:
            raise ValueError(
                f"{parameter} must name one column of its own, and not the time; got {key!r}."
            )
        found[parameter] = position
    return found


def _find_coords(
    coords: Any, names: list[Any], taken: list[int | None], points: PointColumn | None
) -> list[int]:
    if points is not None:
        found = points.among(coords, names)
    elif coords is None:
        found = [k for k in range(len(names)) if k not in taken]
    else:
        found = positions(coords, names, "coords")
    if set(found) & set(taken) or not found:
        raise ValueError(
            "coords must be other columns of X than the time, station, censored and error; "
            f"n_features = {len(names)}."
        )
    return found
