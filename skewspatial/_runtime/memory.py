"""Refusing work that cannot fit in memory."""

import ctypes
import os
from contextlib import suppress

_GIB = 2**30
_ASSUMED_MEMORY = 16 * _GIB  # where the system does not say
_USABLE_SHARE = 0.7  # the rest is left to the data, to temporaries and to other programs


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("dwLength", ctypes.c_uint32),
        ("dwMemoryLoad", ctypes.c_uint32),
        ("ullTotalPhys", ctypes.c_uint64),
        ("ullAvailPhys", ctypes.c_uint64),
        ("ullTotalPageFile", ctypes.c_uint64),
        ("ullAvailPageFile", ctypes.c_uint64),
        ("ullTotalVirtual", ctypes.c_uint64),
        ("ullAvailVirtual", ctypes.c_uint64),
        ("ullAvailExtendedVirtual", ctypes.c_uint64),
    )


def _posix_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _windows_memory() -> int:
    status = _MemoryStatus(dwLength=ctypes.sizeof(_MemoryStatus))
    ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))  # type: ignore[attr-defined]
    return status.ullTotalPhys


def _physical_memory() -> int:
    for measure in (_posix_memory, _windows_memory):
        with suppress(AttributeError, ValueError, OSError):  # it is another system's
            n_bytes = measure()
            if n_bytes > 0:  # a failure gives -1 or 0
                return n_bytes
    return _ASSUMED_MEMORY


def check_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse `work` that would take most of the machine's memory, and suggest the `remedy`."""
    available = _physical_memory()
    if n_bytes > _USABLE_SHARE * available:
        raise ValueError(
            f"{work} needs about {n_bytes / _GIB:,.0f} GiB of memory, and this machine has "
            f"{available / _GIB:,.0f} GiB. {remedy}"
        )
