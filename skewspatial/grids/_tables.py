"""Turning places into the table that a model, a pipeline or a search was fitted on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.columns import OPTIONAL_ROLES
from .._inputs.crs import check_both_or_neither, degrees_per_unit, reproject, wkt_of
from .._inputs.geometry import are_degrees, is_latitude, is_longitude
from .._inputs.pipelines import final_model
from .._inputs.rasters import RasterGrid
from .._inputs.tables import positions
from .._runtime.extras import require
from .._runtime.filters import swaps_filters
from .._typing import Array
from ._covariates import MappedCovariates

_PLAIN_DEGREES = "EPSG:4326"  # what metric="lonlat" is taken to mean without a CRS


@dataclass(frozen=True)
class TableMaker:
    """The `model` at the end of an `estimator`, and the columns (`names`) that the latter takes.

    `places` are one column of points, or those of x and y. `blank` ones need no value. `crs` is
    that of the places, as WKT.
    """

    estimator: Any
    model: Any
    names: list[Any]
    places: list[Any]
    blank: list[Any]
    covariates: MappedCovariates
    crs: str | None

    @classmethod
    def of(cls, estimator: Any, covariates: Any) -> Self:
        """Find each column's source."""
        model, _ = final_model(estimator, None)
        check_is_fitted(model)
        names = input_names(estimator, model)
        mapped = MappedCovariates.of(covariates, names)
        others = [name for name in names if name not in mapped.names]
        blank = [name for name in _traced(_optional_names(model), names) if name in others]
        others = [name for name in others if name not in blank]
        places = _find_places(model, others, is_direct=estimator is model)
        return cls(estimator, model, names, places, blank, mapped, _crs_of(model))

    @property
    def takes_any_crs(self) -> bool:
        """Whether the model has plain planar coordinates, which say nothing of their CRS."""
        return self.crs is None and not self.model.has_geometry_

    def for_places_in(self, crs: str | None, side: str, grid: RasterGrid | None = None) -> Self:
        """Check that the model and the covariates can be related to the places of `side`."""
        if not self.takes_any_crs:
            check_both_or_neither(crs, self.crs, names=(side, "the training data"))
        return replace(self, covariates=self.covariates.related_to(crs, side, grid))

    def as_seen(self, xy: Array) -> Array:
        """Return the model's own coordinates of places in its CRS; NaN if it has none for them."""
        examples = {name: layer.example() for name, layer in self.covariates.rasters.items()}
        table = self._table(xy, examples)
        try:
            _, transformed = final_model(self.estimator, table)
            return self.model.coordinates(transformed)[:, self.model_axes]
        except ValueError:
            return np.full(xy.shape, np.nan)

    @property
    def model_axes(self) -> list[int]:
        """Which of the model's coordinates are x and y; without a name to tell, the first two."""
        traced = _traced(self.model.coords_, self.names)
        is_traced = self.estimator is self.model or isinstance(self.model.coords_[0], str)
        if is_traced and not self.model.has_geometry_ and set(self.places) <= set(traced):
            return [traced.index(name) for name in self.places]
        return [0, 1]

    @property
    def _is_named(self) -> bool:
        return isinstance(self.names[0], str)

    def at(self, xy: Array, crs: str | None) -> tuple[Any, Array]:
        """Return the table of the places that can be predicted, or None; and which those are."""
        columns, is_known = self.covariates.at(xy, crs)
        xy = reproject(xy, crs, self.crs)
        is_known &= np.isfinite(xy).all(axis=1)
        if self.model.metric_ == "lonlat":
            is_known &= are_degrees(xy * degrees_per_unit(self.crs))
        if not is_known.any():
            return None, is_known
        known = {name: values[is_known] for name, values in columns.items()}
        return self._table(xy[is_known], known), is_known

    @swaps_filters
    def _table(self, xy: Array, rasters: dict[Any, Any]) -> Any:
        columns = rasters | self.covariates.constants | dict.fromkeys(self.blank, np.nan)
        if self.model.has_geometry_:
            geopandas = require("geopandas", "gis")
            columns[self.places[0]] = geopandas.points_from_xy(*xy.T, crs=self.model.crs_)
        else:
            columns |= dict(zip(self.places, xy.T, strict=True))
        ordered = {name: columns[name] for name in self.names if name in columns}
        table = require("pandas", "gis").DataFrame(ordered)
        if self.model.has_geometry_:
            table = geopandas.GeoDataFrame(table, geometry=self.places[0])
        elif not self._is_named:
            table = table.to_numpy()
        self._check_complete(table, absent=[name for name in self.names if name not in columns])
        return table

    def _check_complete(self, table: Any, absent: list[Any]) -> None:
        """Only a try shows whether a pipeline does without some of its columns."""
        if not absent:
            return
        lack = ValueError(
            f"The model was fitted with the columns {absent} too. Give each in `covariates`, as a "
            "raster or as one value for all places; several times go in `times`."
        )
        if self.estimator is self.model or not self._is_named:
            raise lack
        try:
            _, transformed = final_model(self.estimator, table[:1])
            self.model.coordinates(transformed)
        except (KeyError, IndexError, ValueError) as error:
            raise lack from error


def input_names(estimator: Any, model: Any) -> list[Any]:
    """Return the columns that an `estimator` takes, which ends in `model`."""
    return _column_names(estimator) or _column_names(model)


def time_name(estimator: Any, model: Any) -> Any:
    """Return which of those is the model's time; None if there is none, or it cannot be told."""
    name = getattr(model, "time_column_", None)
    is_direct = getattr(estimator, "best_estimator_", estimator) is model
    if name is None or not (is_direct or isinstance(name, str)):
        return None
    return _traced([name], input_names(estimator, model))[0]


@swaps_filters
def stacked(tables: list[Any]) -> Any:
    """Join tables of a `TableMaker`, one below another."""
    if isinstance(tables[0], np.ndarray):
        return np.vstack(tables)
    return require("pandas", "gis").concat(tables, ignore_index=True)


def _column_names(estimator: Any) -> list[Any]:
    """Return the columns' names, or else their positions; none for a step that kept no record."""
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    return list(range(getattr(estimator, "n_features_in_", 0)))


def _crs_of(model: Any) -> str | None:
    if model.crs_ is None and model.metric_ == "lonlat":
        return wkt_of(_PLAIN_DEGREES)
    return wkt_of(model.crs_)


def _optional_names(model: Any) -> list[Any]:
    names = _column_names(model)
    keys = {name: getattr(model, name, None) for name in OPTIONAL_ROLES}
    return [names[positions(key, names, name)[0]] for name, key in keys.items() if key is not None]


def _traced(model_names: list[Any], names: list[Any]) -> list[Any]:
    """Return the model's columns as a pipeline's input names them, or None for a new one."""

    def trace(name: Any) -> Any:
        if name in names:
            return name
        # A ColumnTransformer puts its step's name in front.
        sources = [source for source in names if str(name).endswith(f"__{source}")]
        return max(sources, key=len, default=None)

    return [trace(name) for name in model_names]


def _find_places(model: Any, others: list[Any], is_direct: bool) -> list[Any]:
    """Return the column of points, or those of x and y, among the `others` that have no value."""
    n_wanted = 1 if model.has_geometry_ else 2
    coords = model.coords_[:1] if model.has_geometry_ else model.coords_
    found = [name for name in _traced(coords, others) if name is not None]
    is_positional = not isinstance(coords[0], str)
    if not is_direct and len(others) == n_wanted and (is_positional or len(found) != n_wanted):
        found = others  # the steps may have moved or renamed them
    if len(found) != n_wanted:
        raise ValueError(
            f"A map needs two coordinates, but the model's are {model.coords_}, and the columns "
            f"without a value are {others}. Give all but x and y in `covariates`, as a raster or "
            "as one value for all places."
        )
    return found[::-1] if n_wanted == 2 and _is_y_first(*found) else found


def _is_y_first(first: Any, second: Any) -> bool:
    is_north = is_latitude(first) or str(first).lower() in ("y", "north", "northing")
    is_east = is_longitude(second) or str(second).lower() in ("x", "east", "easting")
    return is_north and is_east
