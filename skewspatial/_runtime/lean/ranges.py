"""Short code for counting through a range."""

from typing import Any

from numba import types
from numba.core import cgutils

from .structs import INDEX, Emitter

RANGE = types.range_state64_type
RANGE_ITERATOR = types.range_iter64_type


def make_range(emit: Emitter, _signature: Any, arguments: Any) -> Any:
    """Do the work of `range`."""
    if len(arguments) == 1:
        return emit.struct(RANGE, stop=arguments[0], step=INDEX(1))
    step = INDEX(1)
    if len(arguments) == 3:
        step = arguments[2]
        emit.refuse_if(emit.builder.icmp_signed("==", step, INDEX(0)), "A range's step is zero.")
    return emit.struct(RANGE, start=arguments[0], stop=arguments[1], step=step)


def start_range(emit: Emitter, _signature: Any, arguments: Any) -> Any:
    """Return an iterator whose counter is on the stack."""
    (whole,) = arguments
    counter = cgutils.alloca_once(emit.builder, INDEX)
    emit.builder.store(emit.field(RANGE, whole, "start"), counter)
    stop = emit.field(RANGE, whole, "stop")
    step = emit.field(RANGE, whole, "step")
    return emit.struct(RANGE_ITERATOR, iter=counter, stop=stop, step=step)


def advance_range(emit: Emitter, signature: Any, arguments: Any) -> Any:
    """Return the next number, and whether it is still in the range."""
    builder = emit.builder
    (iterator,) = arguments
    counter = emit.field(RANGE_ITERATOR, iterator, "iter")
    stop = emit.field(RANGE_ITERATOR, iterator, "stop")
    step = emit.field(RANGE_ITERATOR, iterator, "step")
    number = builder.load(counter)
    builder.store(builder.add(number, step, flags=["nsw"]), counter)
    is_inside = builder.select(
        builder.icmp_signed(">", step, INDEX(0)),
        builder.icmp_signed("<", number, stop),
        builder.icmp_signed(">", number, stop),
    )
    return emit.struct(signature.return_type, first=number, second=is_inside)
