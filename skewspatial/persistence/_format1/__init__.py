"""Opening format 1, which lists the attributes of release 0.1.0's own classes.

Its private objects are read as plain records and never built. A migration for each estimator
turns them into the state of format 2.
"""

import inspect
from typing import Any

from ..._typing import Array
from .._classes import BUILT_IN, ESTIMATORS, ForeignClasses
from .._codec import Decoder
from .._contents import Contents, output_settings
from .._schema import SCHEMAS
from . import copula, dynamic, generator, kriging, multiresolution, networks
from .records import Record

_MIGRATIONS = {
    name: migration
    for family in (generator, copula, multiresolution, kriging, networks, dynamic)
    for name, migration in family.MIGRATIONS.items()
}
_FAMILIES = ("core", "kernels", "fields", "kriging", "spacetime")
# Each warp's class today, and the order of the parameters in its vector.
_WARPS = {
    "Warp": ("Identity", ()),
    "Log": ("Log", ()),
    "Sqrt": ("Sqrt", ()),
    "BoxCox": ("BoxCox", ("power",)),
    "YeoJohnson": ("YeoJohnson", ("power",)),
    "ShiftedBoxCox": ("ShiftedBoxCox", ("power", "log_shift")),
    "SinhArcsinh": ("SinhArcsinh", ("skew", "log_tail", "shift")),
}
_KERNELS = ("Exponential", "Matern", "Spherical", "SquaredExponential", "Sum")


def read(manifest: dict[str, Any], arrays: list[Array], foreign: ForeignClasses) -> Any:
    """Return the estimator of a format 1 file."""
    entries = manifest["objects"]
    foreign.require(("kernels", entry["kernel"]) for entry in entries if "kernel" in entry)
    return _Format1Reader(entries, arrays, foreign).decode(manifest["estimator"])


class _Format1Reader(Decoder):
    """An object refers only to earlier ones, so they are converted in order."""

    def __init__(
        self, entries: list[dict[str, Any]], arrays: list[Array], foreign: ForeignClasses
    ) -> None:
        super().__init__(arrays)
        self._objects: list[Any] = []
        for entry in entries:
            attributes = self._named(entry["state"])
            if "kernel" in entry:
                self._objects.append(foreign.build("kernels", entry["kernel"], attributes))
            else:
                self._objects.append(_convert(entry["class"], attributes))

    def _decode_tagged(self, tag: str, content: Any) -> Any:
        return self._objects[content] if tag == "object" else super()._decode_tagged(tag, content)


def _convert(qualified_name: str, attributes: dict[str, Any]) -> Any:
    """Return today's object for what was public, and a record for the rest."""
    family, _, kind = qualified_name.partition(".")
    if family not in _FAMILIES:
        raise ValueError(f"it names the class {qualified_name}")
    record = Record(kind, attributes)
    if kind in _MIGRATIONS:
        return _estimator(record)
    if kind in _KERNELS:
        return BUILT_IN[kind](**_parameters(BUILT_IN[kind], record))
    if kind in _WARPS:
        return _warp(record)
    if kind == "SklearnKernel":  # a wrapper, which could show in the kernel_ of a sum
        return record["kernel"]
    return record


def _parameters(kind: type, record: Record) -> dict[str, Any]:
    names = inspect.signature(kind).parameters
    return {name: value for name, value in record.attributes.items() if name in names}


def _warp(record: Record) -> Any:
    kind, names = _WARPS[record.kind]
    values = record["parameters"].tolist()
    warp = BUILT_IN[kind](**dict(zip(names, values, strict=True)))
    warp.centre_ = record["centre"]
    warp.scale_ = record["scale"]
    warp.limits_ = tuple(float(limit) for limit in record["limits"])
    return warp


def _estimator(record: Record) -> Any:
    parameters = _parameters(ESTIMATORS[record.kind], record)
    others = {
        name: value
        for name, value in record.attributes.items()
        if not name.startswith("_") and name not in parameters
    }
    state = {}
    if "n_features_in_" in others:
        declared = SCHEMAS[record.kind].attributes
        state = {name: value for name, value in others.items() if name in declared}
        state |= _MIGRATIONS[record.kind](record)
    extras = {name: value for name, value in others.items() if name not in state}
    settings = output_settings(record.attributes)
    return Contents(record.kind, parameters, state, settings, extras).build()
