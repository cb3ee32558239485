"""An estimator as a list of objects and a list of arrays, and back.

A value is a JSON scalar, or a pair of a tag and its content. An object refers only to earlier ones.
"""

import math
import re
from collections.abc import Iterable
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel as SklearnKernel

from .._core.checks import require
from .._core.typing import Array
from ..kernels._base import BaseKernel
from . import _values
from ._classes import classes

_SCALARS = (type(None), bool, int, float, str)
_KERNELS = (BaseKernel, SklearnKernel)


class MissingKernel(ValueError):
    """A file needs a kernel class that the caller did not pass."""


class Encoder:
    """Collects `objects` and `arrays`, each once however often it is met."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[Array] = []
        self._names = {kind: name for name, kind in classes().items()}
        self._met: dict[int, tuple[Any, list[Any]]] = {}  # holding the value keeps its id unique

    def encode(self, value: Any) -> Any:
        """Return the JSON form of a value."""
        if type(value) in _SCALARS:
            return (
                ["float", repr(value)]
                if type(value) is float and not math.isfinite(value)
                else value
            )
        if id(value) not in self._met:
            self._met[id(value)] = value, self._tagged(value)
        return self._met[id(value)][1]

    def _each(self, values: Iterable[Any]) -> list[Any]:
        return [self.encode(value) for value in values]

    def _tagged(self, value: Any) -> list[Any]:
        if type(value) in self._names or isinstance(value, _KERNELS):
            return self._object(value)
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", self._each(value)]
        if isinstance(value, dict):
            return ["dict", [self._each(value), self._each(value.values())]]
        if described := _values.describe(value):
            return [described[0], self.encode(described[1])]
        if _values.package(value) == "pandas" and hasattr(value, "iloc"):
            labels = value.columns.to_numpy() if value.ndim == 2 else value.name
            return ["table", self._each([value.to_numpy(), value.index.to_numpy(), labels])]
        if not hasattr(value, "__array__"):
            raise TypeError(
                f"A {type(value).__name__} cannot be saved: a file holds only skewspatial's "
                "estimators, kernels and plain values. Use joblib.dump, which keeps anything but "
                "only for this version."
            )
        array = np.asarray(value)
        if array.dtype.hasobject:
            return ["objects", [array.shape, self._each(array.ravel())]]
        if array.ndim == 0 and array.dtype.kind in "biuf" and array.itemsize <= 8:
            return [
                "number",
                [array.dtype.str, self.encode(array.item()), isinstance(value, np.generic)],
            ]
        self.arrays.append(array)
        return ["scalar" if isinstance(value, np.generic) else "array", len(self.arrays) - 1]

    def _object(self, value: Any) -> list[Any]:
        kind = type(value)
        state = value._asdict() if hasattr(kind, "_fields") else vars(value)
        entry = {"class": self._names[kind]} if kind in self._names else {"kernel": kind.__name__}
        own = {
            name: self.encode(part)
            for name, part in state.items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
        self.objects.append(entry | {"state": own})
        return ["object", len(self.objects) - 1]


def kernel_classes(objects: list[dict[str, Any]], given: Any) -> dict[str, type]:
    """Return the caller's kernel classes by name, if they are all that `objects` need."""
    kinds = [given] if isinstance(given, type) else list(given)
    for kind in kinds:
        if not (isinstance(kind, type) and issubclass(kind, _KERNELS)):
            raise MissingKernel(f"kernels must list kernel classes; got {kind!r}.")
    found = {kind.__name__: kind for kind in kinds}
    if lacking := sorted({entry["kernel"] for entry in objects if "kernel" in entry} - set(found)):
        raise MissingKernel(
            "This model uses kernel classes from outside skewspatial. Import them, and call "
            f"load(path, kernels=[{', '.join(lacking)}])."
        )
    return found


class Decoder:
    """Builds `objects` without calling any of their methods."""

    def __init__(
        self, objects: list[dict[str, Any]], arrays: list[Array], kernels: dict[str, type]
    ) -> None:
        self.arrays = arrays
        self.objects: list[Any] = []
        for entry in objects:
            kind: Any = kernels[entry["kernel"]] if "kernel" in entry else classes()[entry["class"]]
            state = {name: self.decode(part) for name, part in entry["state"].items()}
            if issubclass(kind, tuple):
                self.objects.append(kind(**state))
            else:
                self.objects.append(object.__new__(kind))
                vars(self.objects[-1]).update(state)

    def _each(self, values: list[Any]) -> list[Any]:
        return [self.decode(value) for value in values]

    def decode(self, value: Any) -> Any:
        """Undo `Encoder.encode`."""
        if isinstance(value, _SCALARS):
            return value
        tag, content = value
        match tag:
            case "object":
                return self.objects[content]
            case "array":
                return self.arrays[content]
            case "scalar":
                return self.arrays[content][()]
            case "float":
                return float(content)
            case "number":
                if not re.fullmatch(r"[<>|][biuf][1248]", content[0]):
                    raise ValueError(f"{content[0]!r} is no type of number")
                number = np.array(self.decode(content[1]), content[0])
                return number[()] if content[2] else number
            case "list":
                return self._each(content)
            case "tuple":
                return tuple(self._each(content))
            case "dict":
                return dict(zip(*map(self._each, content), strict=True))
            case "objects":
                return np.fromiter(self._each(content[1]), object).reshape(content[0])
            case "table":
                return _table(*self._each(content))
        return _values.restore(tag, self.decode(content))


def _table(values: Array, index: Array, labels: Any) -> Any:
    if not find_spec("pandas"):
        return values
    pandas = require("pandas")
    return (
        pandas.DataFrame(values, index, labels)
        if values.ndim == 2
        else pandas.Series(values, index, name=labels)
    )
