"""Short code for indexing a C-ordered array by integers."""

from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed

from .structs import INDEX, Emitter


def members(kind: Any) -> tuple[Any, ...]:
    """Return the types in a tuple, or a lone type."""
    return tuple(kind.types) if isinstance(kind, types.BaseTuple) else (kind,)


def _address(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Return the address of the first element that some leading indices select."""
    builder = emit.builder
    array_type, index_type = signature.args[:2]
    array, index = arguments[:2]
    is_tuple = isinstance(index_type, types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, index) if is_tuple else [index]
    offset = None
    for axis, length in enumerate(emit.shape(array_type, array)):
        if offset is not None:
            offset = builder.mul(offset, length)
        if axis >= len(indices):
            continue
        kind = members(index_type)[axis]
        position = emit.context.cast(builder, indices[axis], kind, types.intp)
        if kind.signed:
            is_negative = builder.icmp_signed("<", position, INDEX(0))
            position = builder.add(position, builder.select(is_negative, length, INDEX(0)))
        offset = position if offset is None else builder.add(offset, position)
    return builder.gep(emit.field(array_type, array, "data"), [offset])


def get_element(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Read by an index for every axis."""
    address = _address(emit, signature, arguments)
    return emit.context.unpack_value(emit.builder, signature.args[0].dtype, address)


def set_element(emit: Emitter, signature: Any, arguments: Any) -> None:
    """Write by an index for every axis."""
    dtype = signature.args[0].dtype
    value = emit.context.cast(emit.builder, arguments[2], signature.args[2], dtype)
    emit.context.pack_value(emit.builder, dtype, value, _address(emit, signature, arguments))


def get_view(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Return what indices of the leading axes select."""
    kind = signature.args[0]
    array = arguments[0]
    axes = range(kind.ndim - signature.return_type.ndim, kind.ndim)
    shape = [emit.field(kind, array, "shape", axis) for axis in axes]
    view = emit.struct(
        signature.return_type,
        meminfo=emit.field(kind, array, "meminfo"),
        nitems=reduce(emit.builder.mul, shape),
        itemsize=emit.field(kind, array, "itemsize"),
        data=_address(emit, signature, arguments),
        shape=shape,
        strides=[emit.field(kind, array, "strides", axis) for axis in axes],
    )
    return impl_ret_borrowed(emit.context, emit.builder, signature.return_type, view)


def get_length(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Do the work of `len`."""
    return emit.field(signature.args[0], arguments[0], "shape", 0)
