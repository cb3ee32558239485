"""Refusing work that cannot fit in memory."""

import os


def check_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse work that would take most of the machine's memory."""
    try:
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        available = 16 << 30
    if n_bytes > 0.7 * available:
        raise ValueError(
            f"{work} needs about {n_bytes / 2**30:,.0f} GiB of memory, and this machine has "
            f"{available / 2**30:,.0f} GiB. {remedy}"
        )
