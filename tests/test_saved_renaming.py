"""Renaming private classes and attributes changes no saved file."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

from test_released_interface import interface

import skewspatial as ss

ROOT = Path(ss.__file__).parent
FIXTURES = sorted((Path(__file__).parent / "saved" / "format1").glob("*.skewspatial"))
SAVE_AGAIN = """
import sys, skewspatial
from pathlib import Path
assert Path(skewspatial.__file__).parent.parent.samefile(".")
for path in map(Path, sys.argv[1:]):
    skewspatial.save(skewspatial.load(path), path.name)
"""


def private_names(nodes):
    """Return the names of all private classes, and of all private attributes that are set."""
    public = {name.rpartition(".")[2] for name in interface()}
    classes = {node.name for node in nodes if isinstance(node, ast.ClassDef)} - public
    attributes = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    return classes, {name for name in attributes if name[0] == "_" and name[1] != "_"}


def rename(nodes, names):
    fields = {ast.Name: "id", ast.Attribute: "attr"}
    fields |= dict.fromkeys([ast.ClassDef, ast.FunctionDef, ast.alias], "name")
    for node in nodes:
        field = fields.get(type(node))
        if field and getattr(node, field) in names:
            setattr(node, field, f"{getattr(node, field)}Renamed")


def test_files_are_the_same_after_renaming(tmp_path):
    package = shutil.copytree(ROOT, tmp_path / "skewspatial", ignore=lambda *_: ["__pycache__"])
    # The lean target's private names are Numba's own.
    paths = [path for path in package.rglob("*.py") if path.parent.name != "lean"]
    modules = {path: ast.parse(path.read_text("utf-8")) for path in paths}
    nodes = [node for module in modules.values() for node in ast.walk(module)]
    classes, attributes = private_names(nodes)
    assert {"Posterior", "Columns"} <= classes
    assert {"_posterior", "_columns"} <= attributes
    rename(nodes, classes | attributes)
    for path, module in modules.items():
        path.write_text(ast.unparse(module), "utf-8")

    subprocess.run([sys.executable, "-c", SAVE_AGAIN, *FIXTURES], cwd=tmp_path, check=True)
    assert len(FIXTURES) == 12
    for fixture in FIXTURES:
        ss.save(ss.load(fixture), tmp_path / "expected")
        assert (tmp_path / fixture.name).read_bytes() == (tmp_path / "expected").read_bytes()
