"""Keeping threads from undoing each other's warning filters.

scikit-learn's checks, pandas, xarray and Numba's compiler all enter `warnings.catch_warnings`. It
swaps the filters of the whole process, so of two blocks that overlap, one leaves the other's behind
for good. Our calls to them take turns.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

from numba.core.compiler_lock import global_compiler_lock


def swaps_filters[Function: Callable[..., Any]](function: Function) -> Function:
    """Run `function` in one thread at a time, and not during a compilation. It must use no pool."""

    @functools.wraps(function)
    def in_turn(*arguments: Any, **options: Any) -> Any:
        with global_compiler_lock:
            return function(*arguments, **options)

    return cast(Function, in_turn)
