"""Optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str = "examples") -> ModuleType:
    """Import an optional dependency, or name the `extra` that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, _, _ = module.partition(".")
        raise ImportError(
            f"This feature needs {package}, which comes with the {extra!r} extra "
            f'of skewspatial: pip install ".[{extra}]" in its source folder.'
        ) from error
