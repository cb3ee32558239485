"""Refusing work that cannot fit in memory."""

import os

_GIB = 2**30
_ASSUMED_MEMORY = 16 * _GIB  # where the system does not say, as on Windows
_USABLE_SHARE = 0.7  # the rest is left to the data, to temporaries and to other programs


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY


def check_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse `work` that would take most of the machine's memory, and suggest the `remedy`."""
    available = _physical_memory()
    if n_bytes > _USABLE_SHARE * available:
        raise ValueError(
            f"{work} needs about {n_bytes / _GIB:,.0f} GiB of memory, and this machine has "
            f"{available / _GIB:,.0f} GiB. {remedy}"
        )
