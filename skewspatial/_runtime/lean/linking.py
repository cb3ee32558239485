"""LLVM's share of the work, which is done once for each loop that Python calls."""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

# The third level, and several vectors in each round of a loop, take LLVM half as long again. Our
# loops gain nothing from either.
_OPTIMISATION_LEVEL = 2


class _PlainLibrary(JITCodeLibrary):
    """Takes code as it was written."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class PartLibrary(_PlainLibrary):
    """The intermediate code of a function and its callees."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LoopLibrary(_PlainLibrary):
    """The machine code of one function, the `entry`."""

    def __init__(self, codegen: Any, entry: str) -> None:
        super().__init__(codegen, entry)
        self.enable_object_caching()
        self._entry = entry

    def _optimize_final_module(self) -> None:
        # LLVM drops a private function once it is inlined. Nor can a loop then be bound to another
        # one's copy of a callee, so results do not depend on the order of compiling and loading.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self._entry:
                function.linkage = "internal"
        options = binding.create_pipeline_tuning_options(speed_level=_OPTIMISATION_LEVEL)
        options.loop_vectorization = True
        options.loop_interleaving = False
        options.slp_vectorization = False
        builder = binding.create_pass_builder(self.codegen._tm, options)  # noqa: SLF001 (no getter)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)
