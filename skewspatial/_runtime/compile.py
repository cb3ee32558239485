"""The one way loops are compiled: lazily, cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

from .cache import LoopCache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: F, **options: Any) -> F:
    """Compile `function` on its first call."""
    options.setdefault("fastmath", _FAST_MATH)
    options |= {
        "nogil": True,
        "error_model": "numpy",  # division by zero gives infinity, and needs no test
        "no_cfunc_wrapper": True,  # no loop is passed as a value, and wrappers take time
    }
    loop = njit(**options)(function)
    loop._cache = LoopCache(loop)  # noqa: SLF001 (Numba has no public way to supply a cache)
    return loop


def compiled_in_order(function: F) -> F:
    """Compile a loop whose arithmetic must keep its order, where its rounding matters."""
    return compiled(function, fastmath={"contract"})


def inlined(function: F) -> F:
    """Compile a helper of inner loops into its callers, which spares counting references."""
    return compiled(function, forceinline=True)
