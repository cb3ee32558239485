"""Functions that compile themselves for the types of their arguments."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import iscode
from typing import Any

from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.compiler import Compiler, Flags
from numba.core.registry import CPUDispatcher
from numba.core.target_extension import dispatcher_registry, jit_registry, target_override
from numba.core.targetconfig import ConfigStack

from .linking import LoopLibrary
from .lowering import LeanLowering
from .target import TARGET, TARGET_NAME, Processor

# They fuse array expressions, which loops avoid, and annotate the source for `inspect_types`.
_IDLE_PASSES: tuple[type, ...] = (typed_passes.NopythonRewrites, typed_passes.AnnotateTypes)


class _SharedFlags(Flags):
    """What every part shows to Numba's own functions, which are compiled once for each value."""

    __hash__ = object.__hash__  # Numba's reads all the flags, at every operator


_CALLERS_FLAGS = _SharedFlags()
_CALLERS_FLAGS.nrt = True
_CALLERS_FLAGS.error_model = "numpy"


class _PartCompiler(Compiler):
    def define_pipelines(self) -> Any:
        flags = self.state.flags
        flags.no_compile = True
        flags.no_cpython_wrapper = True
        flags.no_cfunc_wrapper = True
        idle = _IDLE_PASSES
        if not any(map(iscode, self.state.func_id.code.co_consts)):
            idle += (untyped_passes.InlineClosureLikes,)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (LeanLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in idle
        ]
        pipeline.finalize()
        return [pipeline]

    def _compile_core(self) -> Any:
        with target_override(TARGET_NAME), ConfigStack().enter(_CALLERS_FLAGS):
            (pipeline,) = self.define_pipelines()
            pipeline.run(self.state)
        part = self.state.cr
        key = object()  # by which callers find it, in place of the address of machine code
        part.target_context.insert_user_function(key, part.fndesc, [part.library])
        return part._replace(entry_point=key)


class _Part(CPUDispatcher):
    """A function that only compiled code can call."""

    targetdescr = TARGET

    def __init__(self, py_func: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, {}, targetoptions | {"nopython": True}, _PartCompiler)

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


def _as_part(**options: Any) -> Callable[[Any], _Part]:
    """Stand in for `numba.jit` where Numba compiles its own functions for our loops."""
    options.pop("cache", None)

    def make_part(function: Any) -> _Part:
        is_variate = function.__module__.startswith("numba.np.random")  # a call would add a quarter
        return _Part(function, options | {"forceinline": is_variate})

    return make_part


dispatcher_registry[Processor] = _Part
jit_registry[Processor] = _as_part


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Put off the search for garbage, which compiling would start thousands of times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Loop(CPUDispatcher):
    """A function that Python calls as machine code, and that other loops take in as a part."""

    targetdescr = TARGET

    def __init__(self, py_func: Any, locals: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions)
        self._part = _Part(py_func, targetoptions)
        self._compiler.compile = self._link

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call from another loop; a constant argument gets no version of its own."""
        args = [types.unliteral(kind) for kind in args]
        kws = {name: types.unliteral(kind) for name, kind in kws.items()}
        return self._part.get_call_template(args, kws)

    def get_overload(self, sig: Any) -> Any:
        """Return what another loop calls."""
        return self._part.get_overload(sig)

    @_collector_paused()
    def _link(self, kinds: Any, _return_type: Any) -> Any:
        """Give the part for these types of arguments an entry from Python, and machine code."""
        self._part.compile(tuple(kinds))
        part = self._part.overloads[tuple(kinds)]
        function = part.fndesc
        context = part.target_context.subtarget(fndesc=function, environment=part.environment)
        library = LoopLibrary(context.codegen(), function.llvm_cpython_wrapper_name)
        library.add_linking_library(part.library)
        with target_override(TARGET_NAME), context.push_code_library(library):
            context.create_cpython_wrapper(
                library, function, part.environment, part.call_helper, release_gil=True
            )
        entry_point = context.get_executable(library, function, part.environment)
        return part._replace(entry_point=entry_point, library=library, metadata={})
