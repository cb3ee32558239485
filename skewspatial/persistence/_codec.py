"""Plain values as JSON and a list of arrays, and back.

A value is a JSON scalar, or a pair of a tag and its content. Each format adds its own tags for
estimators, kernels and warps.
"""

import math
import re
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._typing import Array
from . import _values

_SCALARS = (type(None), bool, int, float, str)
_NUMBER_TYPE = re.compile(r"[<>|][biuf][1248]")
_LONGEST_RANGE = 2**16  # a longer one is saved as an array, so that the file holds what it claims


def _is_indexed_series(value: Any) -> bool:
    return getattr(value, "ndim", None) == 1 and value.dims[0] in getattr(value, "coords", ())


class Encoder:
    """Collects `arrays`, each once however often it is met."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._positions: dict[int, int] = {}  # by id, which `arrays` keeps unique

    def encode(self, value: Any) -> Any:
        """Return the JSON form of a value."""
        if type(value) is float and not math.isfinite(value):
            return ["float", repr(value)]
        if type(value) in _SCALARS:
            return value
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", self._each(value)]
        if isinstance(value, dict):
            return ["dict", [self._each(value), self._each(value.values())]]
        if isinstance(value, range) and len(value) > _LONGEST_RANGE:
            return self.encode(np.array(value))
        if described := _values.describe(value):
            tag, content = described
            return [tag, self.encode(content)]
        if _values.package(value) == "pandas" and hasattr(value, "iloc"):
            labels = value.columns.to_numpy() if value.ndim == 2 else value.name
            return ["table", self._each([value.to_numpy(), value.index.to_numpy(), labels])]
        if _values.package(value) == "xarray" and _is_indexed_series(value):
            return self.encode(value.to_series())  # a covariate means nothing without its times
        if hasattr(value, "__array__"):
            return self._array(np.asarray(value), is_scalar=isinstance(value, np.generic))
        raise TypeError(
            f"A {type(value).__name__} cannot be saved: a file holds only skewspatial's "
            "estimators, kernels, warps and plain values. Use joblib.dump, which keeps anything "
            "but only for this version."
        )

    def _each(self, values: Iterable[Any]) -> list[Any]:
        return [self.encode(value) for value in values]

    def _array(self, array: Array, is_scalar: bool) -> list[Any]:
        if array.dtype.hasobject:
            return ["objects", [array.shape, self._each(array.ravel())]]
        if array.ndim == 0 and _NUMBER_TYPE.fullmatch(array.dtype.str):
            return ["number", [array.dtype.str, self.encode(array.item()), is_scalar]]
        if id(array) not in self._positions:
            self._positions[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return ["scalar" if is_scalar else "array", self._positions[id(array)]]


class Decoder:
    """Undoes `Encoder`."""

    def __init__(self, arrays: list[Array]) -> None:
        self._arrays = arrays

    def decode(self, value: Any) -> Any:
        """Return the value of a JSON form."""
        if isinstance(value, _SCALARS):
            return value
        tag, content = value
        return self._decode_tagged(tag, content)

    def _each(self, values: list[Any]) -> list[Any]:
        return [self.decode(value) for value in values]

    def _named(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self.decode(value) for name, value in values.items()}

    def _number(self, value: Any) -> float:
        number = self.decode(value)
        if not isinstance(number, int | float):
            raise ValueError(f"a {type(number).__name__} stands in the place of a number")
        return number

    def _range(self, limits: list[int]) -> range:
        """Format 1 kept long ranges too, such as a label for each site of a fitted model."""
        values = range(*limits)
        if len(values) > max([_LONGEST_RANGE, *(array.size for array in self._arrays)]):
            raise ValueError(f"{values} claims a size that the file does not have")
        return values

    def _decode_tagged(self, tag: str, content: Any) -> Any:
        match tag:
            case "array":
                return self._arrays[content]
            case "scalar":
                return self._arrays[content][()]
            case "float":
                return float(content)
            case "number":
                dtype, number, is_scalar = content
                if not _NUMBER_TYPE.fullmatch(dtype):
                    raise ValueError(f"{dtype!r} is no type of number")
                array = np.array(self._number(number), dtype)
                return array[()] if is_scalar else array
            case "list":
                return self._each(content)
            case "tuple":
                return tuple(self._each(content))
            case "dict":
                keys, values = content
                return dict(zip(self._each(keys), self._each(values), strict=True))
            case "objects":
                shape, values = content
                return np.fromiter(self._each(values), object).reshape(shape)
            case "range":
                return self._range(self.decode(content))
            case "table":
                return _table(*self._each(content))
        return _values.restore(tag, self.decode(content))


def _table(values: Array, index: Array, labels: Any) -> Any:
    if len(values) != len(index):  # pandas would repeat the values
        raise ValueError("a table claims a size that it does not have")
    if not find_spec("pandas"):
        return values
    pandas = require("pandas")
    if values.ndim == 2:
        return pandas.DataFrame(values, index, labels)
    return pandas.Series(values, index, name=labels)
