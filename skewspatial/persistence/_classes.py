"""The only classes that a file can ask for: skewspatial's public ones, and those passed to load."""

import inspect
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from sklearn.gaussian_process.kernels import Kernel as SklearnKernel

from .. import fields, kernels, kriging, spacetime, warps
from ..kernels._base import BaseKernel

# By the argument of `load` that passes a user's own.
PLUGGABLE: dict[str, tuple[type, ...]] = {
    "kernels": (BaseKernel, SklearnKernel),
    "warps": (warps.Warp,),
}


class MissingClass(ValueError):
    """A file needs a kernel or a warp whose class the caller did not pass."""


def _public_classes(*modules: ModuleType) -> dict[str, Any]:
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    return {
        name: kind
        for name, kind in found.items()
        if hasattr(kind, "get_params") and not inspect.isabstract(kind)
    }


ESTIMATORS = _public_classes(fields, kriging, spacetime)
BUILT_IN = _public_classes(kernels, warps)


class ForeignClasses:
    """The caller's own kernels and warps, by the name of their class."""

    def __init__(self, **given: Iterable[type] | type) -> None:
        self._classes: dict[tuple[str, str], type] = {}
        for argument, kinds in given.items():
            for kind in [kinds] if isinstance(kinds, type) else kinds:
                if not (isinstance(kind, type) and issubclass(kind, PLUGGABLE[argument])):
                    raise ValueError(f"{argument} must list {argument[:-1]} classes; got {kind!r}.")
                self._classes[argument, kind.__name__] = kind

    def require(self, needed: Iterable[tuple[str, str]]) -> None:
        """Raise unless each pair of an argument of `load` and a class's name was passed."""
        needed = sorted(set(needed))
        if all(pair in self._classes for pair in needed):
            return
        names: dict[str, list[str]] = {}
        for argument, name in needed:
            names.setdefault(argument, []).append(name)
        call = ", ".join(f"{argument}=[{', '.join(names[argument])}]" for argument in names)
        raise MissingClass(
            "This model uses classes from outside skewspatial. Import them, and call "
            f"load(path, {call})."
        )

    def build(self, argument: str, name: str, attributes: dict[str, Any]) -> Any:
        """Return an instance with these attributes, without calling any of its methods."""
        instance: Any = object.__new__(self._classes[argument, name])
        vars(instance).update(attributes)
        return instance
