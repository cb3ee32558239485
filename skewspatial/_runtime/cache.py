"""Compiled loops on disk, in the folder that Numba chooses.

Numba's own cache watches only a loop's own file, runs damaged machine code, and raises if the disk
is full. Here each signature of a loop has one file, and there is no index to fall out of step with
it. A file starts with a seal over its content and over all that the loop was compiled from.
"""

import hashlib
import pickle
import sys
import time
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

from .._version import __version__
from .files import replacing
from .fingerprint import digest
from .interrupts import interruptible
from .notice import CompilingNotice

_SEAL_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 16  # of a digest in a file's name; Windows limits the length of a path
_DAY = 86_400  # seconds
_LONGEST_IDLE = 30 * _DAY  # then a file is taken to be of a loop or a Numba that is gone
_CACHE_FILES = ("*.nbc", "*.nbi", "*.partial")  # ours, Numba's own, and those of a killed process
_TOOLS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
_notice = CompilingNotice()


@cache
def _digest_of_target() -> str:
    """Return a hash of our share of the compiler."""
    sources = sorted(Path(__file__).with_name("lean").glob("*.py"))
    return digest([path.read_bytes() for path in sources])


class LoopCache(NullCache):
    """The cache of one loop. It only saves time, so any failure of it means compiling again."""

    def __init__(self, loop: Any) -> None:
        self._loop = loop
        self._missed_at = 0.0

    @cached_property
    def _numba(self) -> Any:
        """Numba's choice of a folder and its serialiser; raises if no folder is writable."""
        return CompileResultCacheImpl(self._loop.py_func)

    def _path(self, argument_types: Any, codegen: Any) -> Path:
        """Name a file so that an edited loop overwrites it, and other machines do not."""
        function = self._loop.py_func
        place = function.__module__, function.__qualname__
        variant = digest(place, str(argument_types), codegen.magic_tuple(), _TOOLS)
        folder = Path(self._numba.locator.get_cache_path())
        return folder / f"{function.__name__}.{variant[:_NAME_DIGITS]}.nbc"

    def _seal(self, path: Path, argument_types: Any, content: bytes) -> bytes:
        origin = digest(self._loop, argument_types, path.name, __version__, _digest_of_target())
        return hashlib.sha256(origin.encode() + content).digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the loop compiled for the argument types `sig`, or None."""
        target_context.refresh()
        with suppress(Exception), interruptible():
            path = self._path(sig, target_context.codegen())
            stored = path.read_bytes()
            content = stored[_SEAL_BYTES:]
            if stored[:_SEAL_BYTES] == self._seal(path, sig, content):
                _mark_as_used(path)
                return self._numba.rebuild(target_context, pickle.loads(content))
        self._missed_at = time.monotonic()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the compile result `cres`, if that can be done."""
        is_kept = False
        with suppress(Exception), interruptible():
            if self._numba.check_cachable(cres):
                path = self._path(sig, cres.codegen)
                content = dumps(self._numba.reduce(cres))
                _remove_idle_files(path.parent)
                with replacing(path) as file:
                    file.write(self._seal(path, sig, content) + content)
                is_kept = True
        _notice.count(self._missed_at, is_kept=is_kept)


def _idle_time(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _mark_as_used(path: Path) -> None:
    with suppress(OSError):  # another user's file can still be read
        if _idle_time(path) > _DAY:
            path.touch()


def _remove_idle_files(folder: Path) -> None:
    for pattern in _CACHE_FILES:
        for path in folder.glob(pattern):
            with suppress(OSError):  # another process may be quicker
                if _idle_time(path) > _LONGEST_IDLE:
                    path.unlink()
