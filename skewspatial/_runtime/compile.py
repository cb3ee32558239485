"""The one way loops are compiled: lazily, cached on disk, and free of the GIL."""

import sys
from collections.abc import Callable
from typing import Any

import numba

from .cache import LoopCache

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# The lean target builds on Numba's internals. A newer Numba compiles by itself, more slowly,
# until the tests have passed with it and this number is raised.
_NEWEST_TESTED_NUMBA = (0, 68)
_IS_LEAN = (
    numba.version_info.short <= _NEWEST_TESTED_NUMBA
    and sys.maxsize > 2**32
    and not numba.config.DISABLE_JIT
)


def compiled[F: Callable[..., Any]](function: F, **options: Any) -> F:
    """Compile `function` on its first call."""
    options.setdefault("fastmath", _FAST_MATH)
    options["error_model"] = "numpy"  # division by zero gives infinity, and needs no test
    if _IS_LEAN:
        from .lean.dispatch import Loop  # which might fail with a newer Numba

        loop = Loop(function, {}, options | {"nopython": True})
    else:
        loop = numba.njit(function, nogil=True, no_cfunc_wrapper=True, **options)
    loop._cache = LoopCache(loop)  # noqa: SLF001 (Numba has no public way to supply a cache)
    return loop


def compiled_in_order[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop whose arithmetic must keep its order, where its rounding matters."""
    return compiled(function, fastmath={"contract"})


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a helper of inner loops into each of its callers."""
    return compiled(function, forceinline=True)


def inlined_in_order[F: Callable[..., Any]](function: F) -> F:
    """Compile such a helper without changing the order of its arithmetic."""
    return compiled(function, forceinline=True, fastmath={"contract"})
