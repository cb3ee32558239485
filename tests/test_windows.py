"""What differs on Windows, imitated here."""

import ast
import ctypes
import io
import os
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from estimators import ALL, case

import skewspatial as ss
from skewspatial._runtime.memory import check_memory

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def test_memory_is_measured_without_sysconf(monkeypatch):
    def global_memory_status(reference):
        status = memoryview(reference._obj).cast("B")
        assert struct.unpack_from("I", status) == (len(status),) == (64,)
        struct.pack_into("Q", status, 8, 3 * 2**30)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=global_memory_status))
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    check_memory(2**30, "This", "")
    with pytest.raises(ValueError, match="this machine has 3 GiB"):
        check_memory(4 * 2**30, "This", "")


def use_console(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    return console.buffer


@pytest.mark.parametrize("kind", [kind for kind in ALL if hasattr(kind, "summary")])
def test_progress_and_summaries_print(kind, monkeypatch):
    model, (X, *y) = case(kind)
    if "verbose" in model.get_params():
        model.set_params(verbose=1)
    if y:
        X = pd.DataFrame(X, columns=["t", "x", "y", "wysokość 高"])
    written = use_console(monkeypatch, "ascii")  # what all code pages share
    print(model.fit(X, *y).summary())
    if kind is ss.GaussianKriging:
        print(ss.parametric_bootstrap(model, X, 2, random_state=0, verbose=1))
    assert not y or b"wysoko\\u015b" in written.getvalue()


def test_names_stay_whole_where_they_can_be_printed(monkeypatch):
    model, (X, y) = case(ss.GaussianKriging)
    written = use_console(monkeypatch, "utf-8")
    print(model.fit(pd.DataFrame(X, columns=["t", "x", "y", "高"]), y).summary())
    assert "高" in written.getvalue().decode()


def test_messages_are_ascii():
    """A caught error is often printed. Docstrings, figures and the manual's tables are not."""
    found = []
    for path in Path(ss.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_warning = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn"
            if (is_warning or isinstance(node, ast.Raise)) and not ast.unparse(node).isascii():
                found.append(f"{path}:{node.lineno}")
    assert not found
