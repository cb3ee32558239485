"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings
from pathlib import Path

_PACKAGE_FOLDER = Path(__file__).parents[1]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the first caller outside the package."""
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)
