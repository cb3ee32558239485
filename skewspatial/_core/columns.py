"""Splitting a table into coordinates, times and covariates, and checking its target."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import validate_data

from .checks import warn_fill_values
from .geometry import Geometry
from .times import Times, read_times
from .typing import Array

_TIME_NAMES = ("time", "date")


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def as_table(X: Any, mixed: bool = False) -> tuple[Any, list[Any]]:
    """Return `X` as a frame or an array, and its columns' names; `mixed` allows a time column."""
    if _is_frame(X):
        if not len(X):
            raise ValueError("X has no rows.")
        return X, list(X.columns)
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    keep = mixed or (isinstance(X, np.ndarray) and X.dtype.kind in "OUS")
    X = check_array(X, dtype=None if keep else np.float64, ensure_all_finite=False, input_name="X")
    return X, list(range(X.shape[1]))


def column(X: Any, position: int) -> Any:
    """Return one column of a frame or an array."""
    return X.iloc[:, position] if hasattr(X, "iloc") else X[:, position]


def positions(wanted: Any, names: list[Any], parameter: str) -> list[int]:
    """Find columns given by name or by position."""
    found = []
    for key in [wanted] if isinstance(wanted, str | numbers.Integral) else wanted:
        if isinstance(key, str) and key in names:
            found.append(names.index(key))
        elif isinstance(key, numbers.Integral) and -len(names) <= int(key) < len(names):
            found.append(int(key) % len(names))
        else:
            raise ValueError(
                f"{parameter} names the column {key!r}, but X has {names[:12]} (n_features = "
                f"{len(names)}). In a pipeline, keep names with set_output(transform='pandas') and "
                "verbose_feature_names_out=False."
            )
    if not found or len(set(found)) < len(found):
        raise ValueError(f"{parameter} must name one or more distinct columns; got {wanted!r}.")
    return found


def time_position(time: Any, X: Any, names: list[Any]) -> int | None:
    """Find the time column; without `time`, the one that holds dates or is named for them."""
    if time is not None:
        found = positions(time, names, "time")
    else:
        found = [k for k in range(len(names)) if _holds_dates(column(X, k))]
        found = found or [k for k, name in enumerate(names) if str(name).lower() in _TIME_NAMES]
    if len(found) > 1:
        raise ValueError(
            f"X can have one time column: choose `time` from {[names[k] for k in found]}."
        )
    return found[0] if found else None


def _holds_dates(values: Any) -> bool:
    first = next(iter(values))
    return isinstance(first, np.datetime64) or hasattr(first, "month")


def _numbers(X: Any, position: int, name: Any) -> Array:
    values = column(X, position)
    kind = str(values.dtype).lower()
    try:
        if kind.startswith(("cat", "enum", "date", "period", "str", "<u", "|s", "complex")):
            raise ValueError(kind)
        if hasattr(values, "iloc"):
            values = values.to_numpy(na_value=np.nan, dtype=object if kind == "object" else float)
        if kind == "object" and any(isinstance(value, str) for value in values):
            raise ValueError("text")
        values = np.asarray(values, dtype=np.float64)
    except ValueError as error:
        raise ValueError(
            f"Column {name!r} of X is not numeric ({kind}). Drop it, or encode it in a pipeline: "
            f"make_pipeline(ColumnTransformer([('codes', OneHotEncoder(sparse_output=False), "
            f"[{name!r}])], remainder='passthrough', verbose_feature_names_out=False)"
            ".set_output(transform='pandas'), model)."
        ) from error
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(
            f"Column {name!r} of X is NaN or infinity in row {row}. Only y may have gaps: drop "
            "the row or fill in the value."
        )
    warn_fill_values(values, f"Column {name!r} of X")
    return values


def numeric_columns(X: Any, names: list[Any], which: list[int]) -> Array:
    """Return some columns as finite floats."""
    return np.array([_numbers(X, k, names[k]) for k in which]).reshape(len(which), len(X)).T


def check_target(y: Any, X: Any) -> Array:
    """Return `y` as floats, with NaN for a missing value."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if np.ma.isMaskedArray(y):
        y = np.ma.filled(y.astype(np.float64), np.nan)
    y = check_array(
        y, dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y"
    )
    y = column_or_1d(y, warn=True)
    check_consistent_length(X, y)
    if np.isnan(y).all():
        raise ValueError("Every value of y is NaN, so there is nothing to fit or score.")
    warn_fill_values(y, "y")
    return y


@dataclass
class Rows:
    """Where and when some rows lie, and their regressors, with one row per regressor."""

    points: Array
    design: Array
    times: Times | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Rows":
        return Rows(self.points[rows], self.design[:, rows])


@dataclass
class Columns:
    """How a table's columns become points and an orthonormal design.

    The design is ``basis @ [1, covariates − centre]``, without the redundant directions.
    """

    names: list[Any]
    coords: list[int]
    time: int | None
    covariates: list[int]
    geometry: Geometry
    centre: Array
    basis: Array

    @classmethod
    def fit(
        cls, estimator: Any, X: Any, y: Any, intercept: bool = True
    ) -> tuple[Self, Rows, Array]:
        """Read the estimator's `coords`, `metric` and any `time`; return the rows and `y` too."""
        timed = hasattr(estimator, "time")
        table, names = as_table(X, timed)
        validate_data(estimator, table, skip_check_array=True, reset=True)
        y = check_target(y, table)
        time = time_position(estimator.time, table, names) if timed else None
        if timed and time is None:
            warnings.warn(
                "X has no column of dates, so all rows are taken to be from one time. If a column "
                "counts the steps, pass its name or position as `time`.",
                stacklevel=3,
            )
        coords = [k for k in range(len(names)) if k != time]
        if estimator.coords is not None:
            coords = positions(estimator.coords, names, "coords")
        if time in coords or not coords:
            raise ValueError(
                f"X needs one time column and other columns as coords; n_features = {len(names)}."
            )
        covariates = [k for k in range(len(names)) if k not in coords and k != time]
        seen = ~np.isnan(y)
        places, values = (numeric_columns(table, names, which) for which in (coords, covariates))
        geometry = Geometry.fit(places[seen], estimator.metric, [names[k] for k in coords])
        centre = values[seen].mean(axis=0) * intercept
        basis = _orthonormal(values[seen], centre, intercept)
        self = cls(names, coords, time, covariates, geometry, centre, basis)
        return self, self._rows(table, places, values), y

    def _rows(self, table: Any, places: Array, values: Array) -> Rows:
        design = self.basis[:, :1] + self.basis[:, 1:] @ (values - self.centre).T
        times = None
        if self.time is not None:
            times = read_times(column(table, self.time), f"column {self.names[self.time]!r}")
        return Rows(self.geometry.embed(places), design, times)

    def read(self, estimator: Any, X: Any) -> Rows:
        """Check new rows against the fitted ones."""
        table, _ = as_table(X, self.time is not None)
        validate_data(estimator, table, skip_check_array=True, reset=False)
        parts = (
            numeric_columns(table, self.names, which) for which in (self.coords, self.covariates)
        )
        return self._rows(table, *parts)

    def coefficients(self, weights: Array) -> tuple[Any, Array]:
        """Turn the design's weights (last axis) into the intercept and the covariates' slopes."""
        raw = weights @ self.basis
        return raw[..., 0] - raw[..., 1:] @ self.centre, raw[..., 1:]

    def covariate(self, key: Any, parameter: str) -> tuple[Any, Array]:
        """Return a covariate's name, and the design's weights that give it about its mean."""
        position = positions(key, self.names, parameter)[0]
        used = self.basis.any(axis=0)
        wanted = np.array([-1, *self.covariates])[used] == position
        if not wanted.any():
            raise ValueError(
                f"{parameter} names the column {key!r}, which is no covariate, or is constant or "
                "explained by earlier ones. Leave it out, or keep it out of coords."
            )
        return self.names[position], np.linalg.solve(self.basis[:, used].T, 1.0 * wanted)

    def named(self, intercept: float, slopes: Array) -> dict[str, float]:
        """Label the coefficients."""
        names = [f"coef[{self.names[k]}]" for k in self.covariates]
        return {"intercept": intercept, **dict(zip(names, slopes, strict=True))}


def _orthonormal(values: Array, centre: Array, intercept: bool) -> Array:
    """Run Gram-Schmidt over the columns, passing over any that earlier ones explain."""
    raw = np.vstack([np.ones(len(values)), (values - centre).T]) / np.sqrt(len(values))
    # Rounding in the uncentred values bounds what counts as variation.
    noise = 1e-7 * np.linalg.norm(raw, axis=1) + 1e-13 * np.append(0, np.abs(centre))
    basis = np.empty((0, len(raw)))
    for k in range(not intercept, len(raw)):
        weights = np.eye(len(raw))[k]
        for _ in range(2):
            weights = weights - (basis @ (raw @ (weights @ raw))) @ basis
        if (size := np.linalg.norm(weights @ raw)) > noise[k]:
            basis = np.vstack([basis, weights / size])
    return basis
