"""Numba's structures as plain LLVM values. Its own helpers copy one to the stack at every use."""

from dataclasses import dataclass
from typing import Any

from numba.core import cgutils

INDEX = cgutils.intp_t


@dataclass
class Emitter:
    """Writes instructions at the `builder`'s position, for a target's `context`."""

    context: Any
    builder: Any

    def field(self, kind: Any, value: Any, name: str, *axis: int) -> Any:
        """Return a field of a structure of this Numba type, or one `axis` of the field."""
        position = self.context.data_model_manager[kind].get_field_position(name)
        return self.builder.extract_value(value, [position, *axis])

    def shape(self, kind: Any, array: Any) -> list[Any]:
        """Return the length of each axis."""
        return [self.field(kind, array, "shape", axis) for axis in range(kind.ndim)]

    def struct(self, kind: Any, **fields: Any) -> Any:
        """Return a structure with these fields, and zero in the others."""
        model = self.context.data_model_manager[kind]
        value = model.get_value_type()(None)
        for name, field in fields.items():
            if isinstance(field, list):
                field = cgutils.pack_array(self.builder, field)
            value = self.builder.insert_value(value, field, model.get_field_position(name))
        return value

    def refuse_if(self, condition: Any, message: str) -> None:
        """Raise a ValueError where the condition holds."""
        with cgutils.if_unlikely(self.builder, condition):
            self.context.call_conv.return_user_exc(self.builder, ValueError, (message,))
