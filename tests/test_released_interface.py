"""A program written against a release keeps working.

``released/<version>.json`` lists a release's public names with their arguments. Running this file
writes the list of the installed release.
"""

import importlib
import inspect
import json
from pathlib import Path

import pytest

import skewspatial

RELEASED = Path(__file__).parent / "released"
MODULES = ["datasets", "diagnostics", "distributions", "kernels", "metrics", "model_selection"]
MODULES += ["bootstrap", "fields", "kriging", "persistence", "plotting", "spacetime", "warps"]
MODULES += ["grids"]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("skewspatial")


def arguments(value):
    """Return each argument's name, kind and default; None for what is not our own callable."""
    if not (callable(value) and is_ours(value)):
        return None
    found = []
    for argument in inspect.signature(value).parameters.values():
        default = REQUIRED if argument.default is argument.empty else repr(argument.default)
        found.append([argument.name, argument.kind.name, default])
    return found


def public_members(kind):
    own_bases = [base for base in kind.__mro__ if is_ours(base)]
    names = {name for base in own_bases for name in vars(base)}
    special = {"__call__", "__add__", "__len__"}
    names = {name for name in names if not name.startswith("_") or name in special}
    return sorted(name for name in names if not name.endswith("_request"))


def interface():
    """Return the arguments of every public name."""
    found = {}
    for suffix in ["", *(f".{name}" for name in MODULES)]:
        if importlib.util.find_spec(f"skewspatial{suffix}") is None:
            continue
        module = importlib.import_module(f"skewspatial{suffix}")
        defined = [n for n, v in vars(module).items() if inspect.getmodule(v) is module]
        for name in getattr(module, "__all__", [n for n in defined if not n.startswith("_")]):
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            found[path] = arguments(value)
            if inspect.isclass(value):
                for member in public_members(value):
                    found[f"{path}.{member}"] = arguments(getattr(value, member))
    return found


def broken_calls(old, new):
    """Name the ways in which a call with the `old` arguments would now go wrong."""
    old_order = [name for name, kind, _ in old if kind in BY_POSITION]
    new_order = [name for name, kind, _ in new if kind in BY_POSITION]
    if new_order[: len(old_order)] != old_order:
        yield f"the order {old_order} became {new_order}"
    defaults = {name: default for name, _, default in new}
    for name, _, default in old:
        if name not in defaults:
            yield f"{name} is gone"
        elif default not in (REQUIRED, defaults[name]):
            yield f"the default of {name} went from {default} to {defaults[name]}"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default == REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("listing", sorted(RELEASED.glob("*.json")), ids=lambda path: path.stem)
def test_released_names_and_arguments_remain(listing):
    released, current = json.loads(listing.read_text(encoding="utf-8")), interface()
    assert not released.keys() - current.keys()
    broken = [
        f"{name}: {problem}"
        for name, old in released.items()
        if old is not None
        for problem in broken_calls(old, current[name])
    ]
    assert not broken


@pytest.mark.parametrize(
    "changed",
    [
        lambda y, x, z=1: None,
        lambda x, *, y, z=1: None,
        lambda x, y: None,
        lambda x, y, z=2: None,
        lambda x, y, z=1, *, extra: None,
    ],
)
def test_a_broken_call_is_noticed(changed):
    def released(x, y, z=1):
        pass

    released.__module__ = changed.__module__ = "skewspatial"
    assert any(broken_calls(arguments(released), arguments(changed)))


def write_listing(version):
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    with (RELEASED / f"{version}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_listing(skewspatial.__version__)
