"""Finding the variables of a function whose references need no counting.

Numba counts at every assignment, atomically, and relies on LLVM to remove most of that again. But
a caller holds the arguments throughout, and an array that is made once can be held until the end.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.core import ir

from .indexing import members


class Ownership(NamedTuple):
    """The `kept` variables hold their arrays until the function returns.

    The `views` see only those and the arguments, and the `plain` ones hold no array. All other
    variables are counted as usual.
    """

    kept: list[str]
    views: set[str]
    plain: set[str]


def read_by(node: Any) -> set[str]:
    """Return the variables in a statement, or in the right-hand side of an assignment."""
    if isinstance(node, ir.Var):
        return {node.name}
    return {variable.name for variable in node.list_vars()} if isinstance(node, ir.Inst) else set()


def _is_view(value: Any, type_of: Callable[[str], Any]) -> bool:
    """Tell whether the right-hand side of an assignment surely makes no array."""
    if not isinstance(value, ir.Expr):
        return isinstance(value, ir.Arg | ir.Var | ir.Const | ir.Global | ir.FreeVar)
    if value.op not in ("getattr", "getitem", "static_getitem", "exhaust_iter"):
        return value.op in ("build_tuple", "null", "undef")
    source = type_of(value.value.name)
    if not isinstance(source, types.Array) or value.op == "exhaust_iter":
        return isinstance(source, types.BaseTuple | types.NumPyRandomGeneratorType)
    if value.op == "getattr":
        return value.attr in ("T", "ctypes")
    index = value.index if value.op == "getitem" else value.index_var
    return index is not None and all(
        isinstance(part, types.Integer | types.SliceType) for part in members(type_of(index.name))
    )


def find_ownership(
    blocks: Any, graph: Any, type_of: Callable[[str], Any], holds_memory: Callable[[str], bool]
) -> Ownership:
    """Sort the variables in the `blocks` of a function, whose control flow is `graph`."""
    in_loops = {label for loop in graph.loops().values() for label in loop.body}
    values = defaultdict(list)
    repeated = set()
    returned = set()
    for label, block in blocks.items():
        for assignment in block.find_insts(ir.Assign):
            name = assignment.target.name
            if label in in_loops or name in values:
                repeated.add(name)
            values[name].append(assignment.value)
        if isinstance(block.terminator, ir.Return):
            returned |= read_by(block.terminator)

    holders = set(filter(holds_memory, values))
    sources = {
        name: {source for value in values[name] for source in read_by(value)}
        for name in holders
        if all(_is_view(value, type_of) for value in values[name])
    }
    owners = holders - sources.keys()
    # The next assignment frees a repeated owner's array, so views of that must be counted too.
    counted = (owners & repeated) | (holders & returned)
    while more := {name for name in sources.keys() - counted if sources[name] & counted}:
        counted |= more
    return Ownership(
        kept=sorted(owners - counted),
        views=sources.keys() - counted,
        plain=values.keys() - holders,
    )
