"""Format 2: public classes by name, with their parameters and their declared state."""

from functools import cached_property
from typing import Any

from sklearn.frozen import FrozenEstimator

from .._estimator.base import is_fitted_attribute
from .._typing import Array
from ._classes import BUILT_IN, ESTIMATORS, PLUGGABLE, ForeignClasses
from ._codec import Decoder, Encoder
from ._contents import Contents

VERSION = 2
_GROUPS = ("parameters", "state", "settings", "extras")


def is_own_estimator(value: Any) -> bool:
    """Tell whether `value` is of one of skewspatial's estimator classes, and not of a subclass."""
    return type(value) in ESTIMATORS.values()


class _Writer(Encoder):
    def __init__(self) -> None:
        super().__init__()
        self.foreign: set[tuple[str, str]] = set()

    def _named(self, values: dict[str, Any]) -> dict[str, Any]:
        # Sorted, so that a file does not depend on the order in which a fit sets its attributes.
        return {name: self.encode(values[name]) for name in sorted(values)}

    def encode(self, value: Any) -> Any:
        if is_own_estimator(value):
            contents = Contents.of(value)
            groups = {group: self._named(getattr(contents, group)) for group in _GROUPS}
            return ["estimator", {"class": contents.kind, **groups}]
        if type(value) is FrozenEstimator:
            return ["frozen", self.encode(value.estimator)]
        if type(value) in BUILT_IN.values():
            return ["built_in", self._built_in(value)]
        for argument, bases in PLUGGABLE.items():
            if isinstance(value, bases):
                return ["foreign", self._foreign(value, argument)]
        return super().encode(value)

    def _built_in(self, value: Any) -> dict[str, Any]:
        state = {name: part for name, part in vars(value).items() if is_fitted_attribute(name)}
        return {
            "class": type(value).__name__,
            "parameters": self._named(value.get_params(deep=False)),
            "state": self._named(state),
        }

    def _foreign(self, value: Any, argument: str) -> dict[str, Any]:
        kind = type(value)
        self.foreign.add((argument, kind.__name__))
        attributes = {
            name: part
            for name, part in vars(value).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
        return {"argument": argument, "class": kind.__name__, "attributes": self._named(attributes)}


class _Reader(Decoder):
    def __init__(self, arrays: list[Array], foreign: ForeignClasses) -> None:
        super().__init__(arrays)
        self._foreign = foreign

    def _decode_tagged(self, tag: str, content: Any) -> Any:
        match tag:
            case "estimator":
                groups = {group: self._named(content[group]) for group in _GROUPS}
                return Contents(content["class"], **groups).build()
            case "frozen":
                return FrozenEstimator(self.decode(content))
            case "built_in":
                value = BUILT_IN[content["class"]](**self._named(content["parameters"]))
                vars(value).update(self._named(content["state"]))
                return value
            case "foreign":
                attributes = self._named(content["attributes"])
                return self._foreign.build(content["argument"], content["class"], attributes)
        return super()._decode_tagged(tag, content)


def write(estimator: Any) -> tuple[dict[str, Any], list[Array]]:
    """Return this format's entries of the manifest, and the arrays."""
    writer = _Writer()
    encoded = writer.encode(estimator)
    return {"foreign_classes": sorted(writer.foreign), "estimator": encoded}, writer.arrays


def read(manifest: dict[str, Any], arrays: list[Array], foreign: ForeignClasses) -> Any:
    """Undo `write`."""
    foreign.require((argument, name) for argument, name in manifest["foreign_classes"])
    return _Reader(arrays, foreign).decode(manifest["estimator"])
