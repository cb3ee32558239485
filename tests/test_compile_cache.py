"""Cached machine code is never stale, and a cache that fails only costs a compilation."""

import errno
import importlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import Mock

import numba
import pytest

from skewspatial._runtime import cache, notice

SOURCES = {
    "constants": """
from typing import NamedTuple
import numpy as np
GAIN = 2.0
TABLE = np.array([100.0])
OFFSET = 0.0
UNRELATED = 1
class Pair(NamedTuple):
    first: float
    second: float
""",
    "callee": """
from skewspatial._runtime.compile import inlined
from . import constants
from .constants import GAIN, TABLE
@inlined
def scaled(x, power=1):
    return GAIN * x**power + TABLE[0] + constants.OFFSET + 0.0
""",
    "caller": """
from skewspatial._runtime.compile import compiled
from .callee import scaled
@compiled
def loop(pair):
    return scaled(pair.first)
""",
}
RESULT = 106.0


class Package:
    """A small package with loops; each `run` imports it afresh, as a new process would."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def load(self):
        """Return the loop and its argument."""
        name = self.folder.name
        pair = importlib.import_module(f"{name}.constants").Pair(first=3.0, second=4.0)
        return importlib.import_module(f"{name}.caller").loop, pair

    def forget(self):
        for name in [name for name in sys.modules if name.startswith(self.folder.name)]:
            del sys.modules[name]

    def run(self):
        """Return the loop's result, and whether it came from the cache."""
        self.forget()
        loop, pair = self.load()
        return loop(pair), bool(loop.stats.cache_hits)

    @property
    def files(self):
        return sorted(self.folder.glob("__pycache__/*"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    package = Package(tmp_path / "cached_loops")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("callee", "+ 0.0", "+ 1.0", 107),
        ("callee", "power=1", "power=2", 118),
        ("constants", "GAIN = 2.0", "GAIN = 3.0", 109),
        ("constants", "[100.0]", "[200.0]", 206),
        ("constants", "OFFSET = 0.0", "OFFSET = 4.0", 110),
        ("constants", "first: float\n    second:", "second: float\n    first:", RESULT),
    ],
)
def test_an_edit_in_another_file_is_noticed(package, name, old, new, expected):
    assert package.run() == (RESULT, False)
    package.edit(name, old, new)
    assert package.run() == (expected, False)
    assert package.run() == (expected, True)
    assert sum(path.name.startswith("loop.") for path in package.files) == 1


def test_an_edit_after_the_import_does_not_spoil_the_cache(package):
    loop, pair = package.load()
    package.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    assert loop(pair) == RESULT
    assert package.run() == (109, False)


def test_an_upgrade_compiles_again_and_an_unrelated_edit_does_not(package, monkeypatch):
    package.run()
    package.edit("constants", "UNRELATED = 1", "UNRELATED = 2")
    package.edit("callee", "@inlined", "# A new line.\n@inlined")
    assert package.run() == (RESULT, True)
    monkeypatch.setattr(cache, "__version__", "99.0")
    assert package.run() == (RESULT, False)
    monkeypatch.setattr(cache, "_digest_of_target", lambda: "edited")
    assert package.run() == (RESULT, False)


def test_another_process_uses_the_cache(package):
    package.run()
    code = """
from cached_loops import caller, constants
assert caller.loop(constants.Pair(3.0, 4.0)) == 106 and caller.loop.stats.cache_hits
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONHASHSEED": "1"}
    subprocess.run(
        [sys.executable, "-c", code], cwd=package.folder.parent, env=environment, check=True
    )


def flip_a_bit(content):
    middle = len(content) // 4  # within the machine code, which a pickle does not check
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-50], flip_a_bit])
def test_a_damaged_file_is_replaced(package, damage):
    package.run()
    for path in package.files:
        path.write_bytes(damage(path.read_bytes()))
    assert package.run() == (RESULT, False)
    assert package.run() == (RESULT, True)


@pytest.mark.parametrize(
    ("owner", "name", "code"),
    [
        (Path, "replace", errno.ENOSPC),
        (Path, "read_bytes", errno.EACCES),
        (tempfile, "TemporaryFile", errno.EROFS),  # by which Numba tries every folder
    ],
)
def test_a_folder_that_fails_is_done_without(package, monkeypatch, tmp_path, owner, name, code):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    package.run()
    files = package.files
    package.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    with monkeypatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path))
        patch.setattr(owner, name, fail)
        assert package.run() == (109, False)
    assert package.files == files
    assert package.run()[0] == 109


def test_files_long_unused_are_removed(package):
    package.run()
    folder = package.files[0].parent
    for name in ("gone-12.py311.nbi", "gone-12.py311.1.nbc", "kept.pyc"):
        (folder / name).touch()
    last_year = time.time() - 365 * 86_400
    for path in package.files:
        os.utime(path, (last_year, last_year))
    assert package.run() == (RESULT, True)
    package.load()[0].py_func.__globals__["scaled"](1)  # a new signature, so a file is written
    assert {path.name.split(".")[0] for path in package.files} == {"kept", "loop", "scaled"}
    assert package.run() == (RESULT, True)


@pytest.fixture
def impatient(monkeypatch):
    """Start as a new process that explains any compiling at all."""
    monkeypatch.setattr(notice, "_PATIENCE", 0.0)
    return lambda: monkeypatch.setattr(cache, "_notice", notice.CompilingNotice())


def test_compiling_is_announced_once_and_never_from_a_warm_cache(package, impatient, caplog):
    impatient()
    package.run()
    package.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    package.run()
    impatient()
    package.run()
    (message,) = caplog.messages
    assert "Later runs are quicker" in message


def test_a_brief_compilation_is_not_announced(package, impatient, caplog, monkeypatch):
    impatient()
    monkeypatch.setattr(notice, "_PATIENCE", 1000.0)
    package.run()
    assert caplog.messages == []


def test_no_quicker_run_is_promised_if_nothing_can_be_kept(package, impatient, caplog, monkeypatch):
    impatient()
    monkeypatch.setattr(cache, "replacing", Mock(side_effect=OSError(errno.EROFS, "Read-only")))
    package.run()
    (message,) = caplog.messages
    assert "NUMBA_CACHE_DIR" in message
