"""The layout that ``doc/architecture.rst`` describes."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import skewspatial

ROOT = Path(skewspatial.__file__).parent
PAGE = Path(__file__).parents[1] / "doc" / "architecture.rst"
MODULES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}


def documented_layers():
    """Read the page's diagram; return each folder's or module's height above the lowest line."""
    diagram = PAGE.read_text(encoding="utf-8").split("::\n\n")[1].split("\n\n")[0]
    lines = [line.split("#")[0].replace("/", "").split() for line in diagram.splitlines()]
    return {name: height for height, names in enumerate(reversed(lines)) for name in names}


def part_of(path):
    return Path(path.relative_to(ROOT).parts[0]).stem


def imports(path):
    """Yield the package's own files that a file imports."""
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                submodules = base / f"{alias.name}.py", base / alias.name / "__init__.py"
                options = *submodules, base.with_suffix(".py"), base / "__init__.py"
                yield next(option for option in options if option in MODULES)


def test_imports_point_down_the_documented_layers_without_cycles():
    layers = documented_layers()
    assert layers.keys() == set(map(part_of, MODULES))
    graph = {path: set(imports(path)) for path in MODULES}
    graphlib.TopologicalSorter(graph).prepare()
    for path, targets in graph.items():
        for part in set(map(part_of, targets)) - {part_of(path)}:
            assert layers[part] < layers[part_of(path)], f"{path} imports {part}"


def test_every_place_that_the_page_names_exists():
    places = re.findall(r"``(\w+/[\w/]*)``", PAGE.read_text(encoding="utf-8"))
    assert len(places) > 20
    for place in places:
        options = ROOT / place, ROOT / f"{place}.py", PAGE.parents[1] / place
        assert any(option.exists() for option in options), place


def test_no_two_classes_share_a_name():
    nodes = [node for module in MODULES.values() for node in ast.walk(module)]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_import_compiles_nothing_and_loads_no_extra():
    code = """
import gc, sys, numba, skewspatial
loops = [o for o in gc.get_objects() if isinstance(o, numba.core.registry.CPUDispatcher)]
assert len(loops) > 20 and not any(loop.signatures for loop in loops)
assert not {"matplotlib", "xarray", "cftime", "geopandas", "pyproj", "rioxarray"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
