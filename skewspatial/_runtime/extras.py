"""Optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str = "examples") -> ModuleType:
    """Import an optional dependency."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.split('.')[0]}, which comes with the {extra!r} extra "
            f'of skewspatial: pip install ".[{extra}]" in its source folder.'
        ) from error
