"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

_PACKAGE_FOLDER = Path(__file__).parents[1]
_prefix = ContextVar("prefix", default="")
_collection: ContextVar[list[Message] | None] = ContextVar("collection", default=None)


class Message(NamedTuple):
    """The arguments of `warn`."""

    text: str
    category: type[Warning]


@contextmanager
def collected() -> Iterator[list[Message]]:
    """Keep this thread's calls of `warn` in a list, and issue none."""
    messages: list[Message] = []
    token = _collection.set(messages)
    try:
        yield messages
    finally:
        _collection.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's calls of `warn`. A filter would hold, and might stay, in all threads."""
    with collected():
        yield


@contextmanager
def about_variable(name: Hashable | None) -> Iterator[None]:
    """Begin this thread's warnings and ValueErrors with the name of a variable, if it has one."""
    prefix = "" if name is None else f"Variable {name!r}: "
    token = _prefix.set(prefix)
    try:
        yield
    except ValueError as error:
        if prefix and type(error) is ValueError:
            error.args = (f"{prefix}{error}",)
        raise
    finally:
        _prefix.reset(token)


def warn(message: str, category: type[Warning] = UserWarning, *, is_urgent: bool = False) -> None:
    """Issue a warning from the first caller outside the package.

    An urgent one is neither silenced nor collected.
    """
    if (messages := _collection.get()) is not None and not is_urgent:
        messages.append(Message(message, category))
        return
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(_prefix.get() + message, category, stacklevel=stacklevel)
