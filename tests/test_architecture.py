import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import skewspatial

ROOT = Path(skewspatial.__file__).parent
LAYERS = {"_version": 0, "_core": 0, "kernels": 1, "distributions": 1}
LAYERS |= {"fields": 2, "kriging": 2, "spacetime": 2}


def imports(path):
    """Yield the package's own files that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                options = base / f"{alias.name}.py", base.with_suffix(".py"), base / "__init__.py"
                yield next(option for option in options if option.exists())


def test_imports_point_down_without_cycles():
    graph = {path: set(imports(path)) for path in ROOT.rglob("*.py")}
    graphlib.TopologicalSorter(graph).prepare()
    for path, targets in graph.items():
        own, *others = (Path(p.relative_to(ROOT).parts[0]).stem for p in (path, *targets))
        if own in LAYERS:
            assert all(name == own or LAYERS.get(name, 3) < LAYERS[own] for name in others), path


def test_import_compiles_nothing_and_loads_no_extra():
    code = """
import gc, sys, numba, skewspatial
loops = [o for o in gc.get_objects() if isinstance(o, numba.core.registry.CPUDispatcher)]
assert len(loops) > 20 and not any(loop.signatures for loop in loops)
assert not {"matplotlib", "xarray", "cftime"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
