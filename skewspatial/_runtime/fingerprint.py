"""Digests of all that goes into a compiled loop.

Numba freezes a loop's callees and constants into its machine code, whichever file they come from.
The digest follows the same references in the running program, so it changes with any of them, and
with nothing else in their files.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted

# Their functions and classes are known by name, since their versions are checked apart.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}


def digest(*values: Any) -> str:
    """Return a hash of `values` that is the same in every process."""
    text = "\n".join(_Description().of(values, names=()))
    return hashlib.sha256(text.encode()).hexdigest()


def _names_in(code: CodeType) -> list[str]:
    """Return the globals and attributes that some code reads, also in its inner functions."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for part in inner for name in _names_in(part))]


def _named_values(namespace: Any, names: Any) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


class _Description:
    """Spells out values as lines of text; a definition that is met again is only named."""

    def __init__(self) -> None:
        self._seen: set[Any] = set()

    def of(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """Describe `value`; of a module or a class, only the attributes in `names`."""
        yield type(value).__name__
        if is_jitted(value):
            yield from self.of([value.py_func, value.targetoptions], names)
        elif isinstance(value, FunctionType | ModuleType | type):
            yield from self._definition(value, names)
        elif isinstance(value, CodeType):
            layout = value.co_argcount, value.co_names, value.co_varnames, value.co_exceptiontable
            yield from self.of([value.co_code, value.co_consts, layout], names)
        elif isinstance(value, types.Type):
            # The name of a named tuple's type leaves out its fields.
            parts = getattr(value, "instance_class", None), getattr(value, "types", ())
            yield from self.of([str(value), parts, str(getattr(value, "sig", ""))], names)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, value.tobytes()))
        elif isinstance(value, np.generic):  # whose repr depends on the print options
            yield repr(value.item())
        elif isinstance(value, dict):
            yield from self.of(sorted(value.items()), names)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, tuple | list):
            yield repr((len(value), getattr(value, "_fields", None)))
            for item in value:
                yield from self.of(item, names)
        else:
            yield repr(value)

    def _definition(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        yield f"{module}.{value.__name__}"
        if isinstance(value, FunctionType):
            names = tuple(_names_in(value.__code__))
        if module.partition(".")[0] in _LIBRARIES or (value, names) in self._seen:
            return
        self._seen.add((value, names))
        if isinstance(value, FunctionType):
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            used = _named_values(value.__globals__, names)
            yield from self.of([value.__code__, value.__defaults__, enclosed, used], names)
        else:
            wanted = [*names, "_fields", "_field_defaults"]  # the last two define a named tuple
            yield from self.of(_named_values(vars(value), wanted), names)
