"""Everything public says what it takes and what it returns."""

import inspect
import pydoc
import re

import pytest
from estimators import ALL
from numpydoc.validate import validate
from test_released_interface import interface, is_ours


def public_callables():
    """Return each public function, method and class once, under its shortest name."""
    found = {}
    for name in sorted(interface(), key=len):
        value = pydoc.locate(name)
        if callable(value) and is_ours(value):
            found.setdefault(inspect.unwrap(getattr(value, "__func__", value)), name)
    return [name for name in found.values() if not name.endswith("__add__")]


def sections(docstring):
    text = inspect.cleandoc(docstring or "")
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """Return the names that head the entries of a section."""
    heads = [line.split(" :")[0] for line in section.splitlines() if not line.startswith(" ")]
    return set(re.findall(r"\w+", " ".join(heads)))


@pytest.mark.parametrize("name", public_callables())
def test_arguments_and_result_are_described(name):
    value = pydoc.locate(name)
    found, signature = sections(inspect.getdoc(value)), inspect.signature(value)
    arguments = set(signature.parameters) - {"self"}
    if inspect.isclass(value):
        owners = [sections(base.__doc__) for base in value.__mro__ if is_ours(base)]
        texts = [own.get(title, "") for own in owners for title in ("Parameters", "Attributes")]
        assert arguments <= described("\n".join(texts))
        return
    assert arguments <= described(found.get("Parameters", ""))
    if signature.return_annotation is not None and not name.endswith("__len__"):
        assert found.keys() & {"Returns", "Yields"}


# The first three ask for optional sections. An entry may list several names: several results, or
# the parameters that another class describes. The test above checks that none is missing.
NUMPYDOC_EXEMPTIONS = {"ES01", "EX01", "SA01", "RT02", "PR01", "PR03", "PR04"}


def test_numpydoc_finds_no_fault():
    faults = [
        (name, message)
        for name in public_callables()
        if pydoc.locate(name).__doc__  # an override has its parent's
        for code, message in validate(name)["errors"]
        if code not in NUMPYDOC_EXEMPTIONS
    ]
    assert not faults


@pytest.mark.parametrize("kind", ALL)
def test_estimators_have_references_and_an_example(kind):
    found = sections(inspect.getdoc(kind))
    assert found.keys() >= {"Parameters", "Attributes", "References", "Examples"}
    assert ".fit" in found["Examples"]  # it runs with the doctests
