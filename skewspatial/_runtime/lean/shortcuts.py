"""Which calls get our short code. Numba's general code serves all others.

That code has several times the instructions, and each must be built, printed, parsed and optimised
away. For the calls that make arrays, Numba would compile whole functions as well.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from . import arrays, indexing, ranges
from .indexing import members
from .structs import Emitter

# Takes the call's signature and the values of its arguments.
type Shortcut = Callable[[Emitter, Any, Any], Any]

_ELEMENTS = types.integer_domain | types.real_domain | {types.boolean}
_MAKERS: dict[Any, Shortcut] = {
    np.empty: arrays.make_empty,
    np.zeros: arrays.make_zeros,
    np.dot: arrays.multiply,
}


def _is_plain(kind: Any, layouts: str) -> bool:
    is_array = type(kind) is types.Array and kind.ndim > 0
    return is_array and kind.layout in layouts and kind.aligned and kind.dtype in _ELEMENTS


def _are_integers(kind: Any) -> bool:
    return bool(members(kind)) and all(isinstance(part, types.Integer) for part in members(kind))


def _is_blas_product(kinds: Any) -> bool:
    are_doubles = all(_is_plain(kind, "CF") and kind.dtype == types.float64 for kind in kinds)
    return are_doubles and sorted(kind.ndim for kind in kinds) in ([1, 2], [2, 2])


def _allocation_signature(shape: Any, *dtype: Any) -> Any:
    if not _are_integers(shape) or not all(isinstance(kind, types.NumberClass) for kind in dtype):
        return None
    ndim = len(members(shape))
    lengths = types.UniTuple(types.intp, ndim) if isinstance(shape, types.BaseTuple) else types.intp
    element = dtype[0].instance_type if dtype else types.float64
    return types.Array(element, ndim, "C")(lengths, *dtype)


def find_signature(function: Any, kinds: Any) -> Any:
    """Return the signature of a call that makes an array, or None to leave it to Numba."""
    if function is np.empty or function is np.zeros:
        return _allocation_signature(*kinds)
    if function is np.dot and _is_blas_product(kinds):
        return types.Array(types.float64, kinds[0].ndim + kinds[1].ndim - 2, "C")(*kinds)
    return None


def _find_indexing(function: Any, array: Any, index: Any) -> Shortcut | None:
    if not (_is_plain(array, "C") and _are_integers(index)):
        return None
    if len(members(index)) == array.ndim:
        return indexing.get_element if function is operator.getitem else indexing.set_element
    return indexing.get_view if function is operator.getitem else None


def find_shortcut(function: Any, signature: Any, checks_bounds: bool) -> Shortcut | None:
    """Return the code for a call, or None to leave it to Numba."""
    kinds = signature.args
    shortcut: Shortcut | None = None
    if function is operator.getitem or function is operator.setitem:
        shortcut = None if checks_bounds else _find_indexing(function, *kinds[:2])
    elif function is len and _is_plain(kinds[0], "CFA"):
        shortcut = indexing.get_length
    elif function == "array.copy" and len(kinds) == 1 and _is_plain(kinds[0], "C"):
        shortcut = arrays.make_copy
    elif function is range and signature.return_type == ranges.RANGE:
        shortcut = ranges.make_range
    elif function == "getiter" and kinds[0] == ranges.RANGE:
        shortcut = ranges.start_range
    elif function == "iternext" and kinds[0] == ranges.RANGE_ITERATOR:
        shortcut = ranges.advance_range
    elif signature == find_signature(function, kinds):
        shortcut = _MAKERS[function]
    return shortcut
