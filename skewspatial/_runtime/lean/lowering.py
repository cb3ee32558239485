"""Turning a typed function into LLVM's code, with few stack slots and few counts of references."""

import operator
from collections import Counter
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from .ownership import find_ownership, read_by


def _needing_no_slot(blocks: Any, graph: Any) -> set[str]:
    """Return the variables with one assignment, which is on every path to their uses."""
    assignments = [
        (assignment.target.name, label)
        for label, block in blocks.items()
        for assignment in block.find_insts(ir.Assign)
    ]
    counts = Counter(name for name, _ in assignments)
    homes = {name: label for name, label in assignments if counts[name] == 1}
    dominators = graph.dominators()
    for label, block in blocks.items():
        # Blocks are lowered in the order of their labels.
        earlier = {other for other in dominators[label] if other < label}
        assigned = set()
        for statement in block.body:
            is_assignment = isinstance(statement, ir.Assign)
            for name in read_by(statement.value if is_assignment else statement):
                if name not in assigned and homes.get(name) not in earlier:
                    homes.pop(name, None)
            if is_assignment:
                assigned.add(statement.target.name)
    return set(homes)


class _LeanLower(Lower):
    context: Any

    def init(self) -> None:
        super().init()
        self._counting_context = self.context
        self._plain_context = self.context.subtarget(enable_nrt=False)
        self._kept: list[str] = []
        self._uncounted: set[str] = set()
        self._views: set[str] = set()
        if self.generator_info is None:
            blocks = self.func_ir.blocks
            graph = compute_cfg_from_blocks(blocks)
            ownership = find_ownership(blocks, graph, self.typeof, self._holds_memory)
            self._kept = ownership.kept
            self._views = ownership.views
            self._uncounted = ownership.views | ownership.plain
            self._singly_assigned_vars |= _needing_no_slot(blocks, graph) & self._uncounted
            self._singly_assigned_vars -= set(self._kept)

    def _holds_memory(self, name: str) -> bool:
        return bool(self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo())

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and (inst.value in self._uncounted or inst.value in self._kept):
            return
        is_view = isinstance(inst, ir.Assign) and inst.target.name in self._views
        self.context = self._plain_context if is_view else self._counting_context
        if isinstance(inst, ir.Return):
            for name in self._kept:  # a slot that was never reached holds null
                self.decref(self.typeof(name), self.loadvar(name))
        super().lower_inst(inst)

    def _apply(self, function: Any, signature: Any, variables: list[Any], result_type: Any) -> Any:
        """Lower an operator without typing it afresh, which would take most of the time."""
        context = self.context
        kind = context.typing_context.resolve_value_type(function)
        signature = context.typing_context.resolve_function_type(kind, signature.args, {})
        values = [
            context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), to)
            for variable, to in zip(variables, signature.args, strict=True)
        ]
        result = context.get_function(kind, signature)(self.builder, values)
        return context.cast(self.builder, result, signature.return_type, result_type)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        is_power = op in (operator.pow, operator.ipow)  # Numba unrolls a constant one
        if is_power or not all(isinstance(kind, types.Number) for kind in signature.args):
            return super().lower_binop(resty, expr, op)
        return self._apply(op, signature, [expr.lhs, expr.rhs], resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        return self._apply(operator.getitem, signature, [value, index], resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> None:
        self._apply(operator.setitem, signature, [target, index, value], types.none)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype)  # without the notes for a debugger


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    """Takes the place of Numba's pass."""

    _name = "skewspatial_lowering"
    lowering_class = _LeanLower
