"""Which of a variable's CF attributes stay true when its values and its file change."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._runtime.messages import warn
from .._typing import Array

_MISSING_CODES = ("_FillValue", "missing_value")
# Readers mask what lies outside a valid range, which is in packed units besides.
_ABOUT_STORED_VALUES = {
    *("valid_range", "valid_min", "valid_max", "unpacked_valid_range", "actual_range"),
    *("actual_min", "actual_max", "data_min", "data_max", "vmin", "vmax", "_Unsigned"),
    *("_ChunkSizes", *_MISSING_CODES),
}
_GDAL_STATISTICS = "STATISTICS_"
_NAMING_VARIABLES = {
    *("grid_mapping", "coordinates", "bounds", "climatology", "cell_measures"),
    *("ancillary_variables", "formula_terms", "geometry"),
}
_CELL_TOLERANCE = 0.01  # of a cell's width; coordinates are often stored in single precision


def _named_variables(key: str, text: Any) -> list[str]:
    """Return the variables in "a b", "area: a" or, for a grid mapping, "crs: x y"."""
    words = str(text).split()
    if key == "grid_mapping":
        return [word.removesuffix(":") for word in words]
    return [word for word in words if not word.endswith(":")]


def true_attributes(attrs: Mapping[str, Any], coords: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that hold for new values, in a file with only these coordinates."""

    def holds(key: str, value: Any) -> bool:
        if key == "coordinates":  # xarray writes it anew, unless it is there
            return False
        if key in _NAMING_VARIABLES:
            return all(name in coords for name in _named_variables(key, value))
        return key not in _ABOUT_STORED_VALUES and not str(key).startswith(_GDAL_STATISTICS)

    return {key: value for key, value in attrs.items() if holds(key, value)}


def all_attributes(variable: Any) -> dict[str, Any]:
    """Return the attributes, with the references that xarray has moved to the encoding."""
    moved = _NAMING_VARIABLES - {"coordinates"}
    references = {key: value for key, value in variable.encoding.items() if key in moved}
    return references | dict(variable.attrs)


def describing_variables(X: Any) -> set[str]:
    """Return the variables of a Dataset that hold the bounds of its cells, or its projection."""
    keys = ("bounds", "climatology", "grid_mapping")
    references = [all_attributes(variable) for variable in X.variables.values()]
    return {
        name
        for attrs in references
        for key in keys
        for name in _named_variables(key, attrs.get(key, ""))
    }


def without_missing_codes(values: Array, attrs: Mapping[str, Any]) -> Array:
    """Put NaN for the codes that a variable declares, if its reader has not done so."""
    codes = [code for key in _MISSING_CODES for code in np.ravel(attrs.get(key, ()))]
    codes = [code for code in codes if isinstance(code, np.number) and not np.isnan(code)]
    if not codes:
        return values
    if values.dtype.kind == "f":
        codes = [values.dtype.type(code) for code in codes]  # rounded as the data are
    return np.where(np.isin(values, codes), np.nan, values)


def grid_mapping_names(X: Any) -> list[str]:
    """Return the variables that define the projection of a DataArray."""
    return _named_variables("grid_mapping", all_attributes(X).get("grid_mapping", ""))


def lost_grid_mappings(X: Any) -> dict[str, dict[str, Any]]:
    """Return the attributes of each grid mapping that `X` names but does not carry.

    By default xarray leaves these behind in the Dataset, so they are read from the file of `X`.
    """
    lost = [name for name in grid_mapping_names(X) if name not in X.coords]
    if not lost:
        return {}
    found = _scalar_attributes(X.encoding.get("source"), lost)
    if len(found) < len(lost):
        warn(
            f"X names the grid mapping {lost[0]!r} but does not carry it, so the results have no "
            'projection. Open the file with decode_coords="all".'
        )
    return found


def _scalar_attributes(source: Any, names: list[str]) -> dict[str, dict[str, Any]]:
    if not isinstance(source, str) or not Path(source).exists():  # an address is not fetched
        return {}
    try:
        with require("xarray").open_dataset(source, decode_cf=False) as file:
            return {name: dict(file[name].attrs) for name in names if name in file.variables}
    except OSError, ValueError:
        return {}


def with_true_transform(attrs: dict[str, Any], x: Array, y: Array) -> dict[str, Any]:
    """Make GDAL's GeoTransform describe these axes; slicing an array leaves it as it was."""
    if "GeoTransform" not in attrs:
        return attrs
    old = np.array(str(attrs["GeoTransform"]).split(), np.float64)
    _, width, row_rotation, _, column_rotation, height = old
    if row_rotation or column_rotation:
        return attrs
    width = np.mean(np.diff(x)) if len(x) > 1 else width
    height = np.mean(np.diff(y)) if len(y) > 1 else height
    new = np.array([x[0] - width / 2, width, 0, y[0] - height / 2, 0, height], np.float64)
    if np.allclose(new, old, rtol=0, atol=_CELL_TOLERANCE * min(abs(width), abs(height))):
        return attrs
    return attrs | {"GeoTransform": " ".join(map(str, new.tolist()))}
