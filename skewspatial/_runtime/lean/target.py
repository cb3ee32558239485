"""The contexts in which parts are typed and turned into LLVM's code."""

import copy
from functools import cached_property, partial
from typing import Any

from numba import types
from numba.core import typing
from numba.core.cpu import CPUContext
from numba.core.registry import CPUTarget, cpu_target
from numba.core.runtime import rtsys
from numba.core.target_extension import CPU, target_registry

from .linking import PartLibrary
from .shortcuts import find_shortcut, find_signature
from .structs import Emitter

TARGET_NAME = "skewspatial"


class Processor(CPU):
    """Inherits all that Numba can compile for a processor."""


target_registry[TARGET_NAME] = Processor


class _TypingContext(typing.Context):
    """Remembers the signatures of calls, since type inference asks for each many times."""

    def init(self) -> None:
        super().init()
        self._answers: dict[Any, tuple[Any, Any]] = {}

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(func, types.Function):
            return super().resolve_function_type(func, args, kws)
        if (signature := find_signature(func.typing_key, args)) is not None:
            return signature
        call = func, tuple(args)
        signature, version = self._answers.get(call, (None, None))
        # A function has one current version for a signature, which another user may have replaced.
        if signature is None or func.get_impl_key(signature) is not version:
            signature = super().resolve_function_type(func, args, kws)
            if signature is not None:
                self._answers[call] = signature, func.get_impl_key(signature)
        return signature


def _get_field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return Emitter(context, builder).field(kind, value, name)


class _TargetContext(CPUContext):
    """Shares Numba's execution engine and runtime, but makes parts and takes shortcuts."""

    def init(self) -> None:
        self.is32bit = False
        numba_codegen = cpu_target.target_context.codegen()
        codegen = copy.copy(numba_codegen)
        codegen.create_library = partial(PartLibrary, codegen)
        codegen.unserialize_library = numba_codegen.unserialize_library  # a cached loop is no part
        self._internal_codegen = codegen

    def load_additional_registries(self) -> None:
        rtsys.initialize(cpu_target.target_context)  # else the runtime would become a mere part
        super().load_additional_registries()

    def compile_subroutine(self, *arguments: Any, **options: Any) -> Any:
        # It is kept for all callers, so its rounding must not follow that of the first.
        return CPUContext.compile_subroutine(self.subtarget(fastmath=False), *arguments, **options)

    def get_function(self, fn: Any, sig: Any, _firstcall: bool = True) -> Any:
        function = getattr(fn, "typing_key", fn)
        sig = sig.as_function()  # a method's array becomes its first argument
        shortcut = find_shortcut(function, sig, self.enable_boundscheck)
        if shortcut is not None:
            return lambda builder, values, _line=None: shortcut(Emitter(self, builder), sig, values)
        # Numba tries some operations by name, and would reload its registries at each miss.
        return super().get_function(fn, sig, _firstcall and not isinstance(fn, str))

    def get_getattr(self, typ: Any, attr: str) -> Any:
        if attr == "shape" and type(typ) is types.Array:
            return _get_field
        return super().get_getattr(typ, attr)

    def pair_first(self, builder: Any, val: Any, ty: Any) -> Any:
        return _get_field(self, builder, ty, val, "first")

    def pair_second(self, builder: Any, val: Any, ty: Any) -> Any:
        return _get_field(self, builder, ty, val, "second")


class _Target(CPUTarget):
    @cached_property
    def _toplevel_typing_context(self) -> Any:
        return _TypingContext()

    @cached_property
    def _toplevel_target_context(self) -> Any:
        return _TargetContext(self.typing_context, TARGET_NAME)


TARGET = _Target(TARGET_NAME)
