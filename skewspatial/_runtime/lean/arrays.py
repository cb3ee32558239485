"""Short code for the calls that make arrays: `np.empty`, `np.zeros`, `copy` and `np.dot`."""

from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.np.linalg import call_xxgemm, call_xxgemv, ensure_blas

from .structs import INDEX, Emitter

_LONGEST_FOR_BLAS = 2**31 - 1


def _allocate(emit: Emitter, kind: Any, shape: list[Any]) -> Any:
    """Return a C-ordered array."""
    context = emit.context
    builder = emit.builder
    element = context.get_data_type(kind.dtype)
    itemsize = INDEX(context.get_abi_sizeof(element))
    n_bytes = itemsize
    strides: list[Any] = []
    faults = []
    for length in reversed(shape):
        strides.insert(0, n_bytes)
        product = builder.smul_with_overflow(n_bytes, length)
        n_bytes = builder.extract_value(product, 0)
        faults += [builder.extract_value(product, 1), builder.icmp_signed("<", length, INDEX(0))]
    emit.refuse_if(reduce(builder.or_, faults), "An array's shape is negative or too large.")
    alignment = context.get_preferred_array_alignment(kind.dtype)
    meminfo = context.nrt.meminfo_alloc_aligned(builder, n_bytes, alignment)
    return emit.struct(
        kind,
        meminfo=meminfo,
        nitems=reduce(builder.mul, shape),
        itemsize=itemsize,
        data=builder.bitcast(context.nrt.meminfo_data(builder, meminfo), element.as_pointer()),
        shape=shape,
        strides=strides,
    )


def _clear(emit: Emitter, kind: Any, array: Any) -> None:
    n_items = emit.field(kind, array, "nitems")
    n_bytes = emit.builder.mul(n_items, emit.field(kind, array, "itemsize"))
    cgutils.memset(emit.builder, emit.field(kind, array, "data"), n_bytes, 0)


def make_empty(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Do the work of `np.empty`."""
    is_tuple = isinstance(signature.args[0], types.BaseTuple)
    shape = cgutils.unpack_tuple(emit.builder, arguments[0]) if is_tuple else [arguments[0]]
    return _allocate(emit, signature.return_type, shape)


def make_zeros(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Do the work of `np.zeros`."""
    array = make_empty(emit, signature, arguments)
    _clear(emit, signature.return_type, array)
    return array


def make_copy(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Do the work of `copy`, for a C-ordered array."""
    (kind,) = signature.args
    (array,) = arguments
    copy = _allocate(emit, signature.return_type, emit.shape(kind, array))
    cgutils.raw_memcpy(
        emit.builder,
        emit.field(signature.return_type, copy, "data"),
        emit.field(kind, array, "data"),
        count=emit.field(kind, array, "nitems"),
        itemsize=emit.field(kind, array, "itemsize"),
    )
    return copy


def _call_blas(emit: Emitter, kinds: Any, arrays: Any) -> None:
    """Multiply the first two arrays into the third."""
    operands = [
        (kind, emit.shape(kind, array), emit.field(kind, array, "data"))
        for kind, array in zip(kinds, arrays, strict=True)
    ]
    left, right, out = operands
    if kinds[-1].ndim == 2:
        call_xxgemm(emit.context, emit.builder, *left, *right, *out)
        return
    is_matrix_first = kinds[0].ndim == 2
    matrix, vector = (left, right) if is_matrix_first else (right, left)
    transposes = (matrix[0].layout == "C") == is_matrix_first  # BLAS reads Fortran's order
    call_xxgemv(emit.context, emit.builder, transposes, *matrix, vector[-1], out[-1])


def multiply(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Do the work of `np.dot`, for a matrix and a matrix or a vector."""
    ensure_blas()
    builder = emit.builder
    left = emit.shape(signature.args[0], arguments[0])
    right = emit.shape(signature.args[1], arguments[1])
    lengths = [*left, *right[1:]]
    faults = [builder.icmp_signed(">", length, INDEX(_LONGEST_FOR_BLAS)) for length in lengths]
    faults.append(builder.icmp_signed("!=", left[-1], right[0]))
    emit.refuse_if(reduce(builder.or_, faults), "The shapes in a product differ or are too large.")
    product = _allocate(emit, signature.return_type, [*left[:-1], *right[1:]])
    are_zero = [builder.icmp_signed("==", length, INDEX(0)) for length in lengths]
    with builder.if_else(reduce(builder.or_, are_zero), likely=False) as (without_terms, usual):
        with without_terms:
            _clear(emit, signature.return_type, product)
        with usual:
            _call_blas(emit, [*signature.args, signature.return_type], [*arguments, product])
    return product
