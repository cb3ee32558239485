"""Progress bars."""

import sys

from tqdm import tqdm


def progress_bar(label: str, total: int | None, verbose: int) -> tqdm:
    """Return a bar that stays silent unless `verbose`."""
    has_console = sys.stderr is not None  # Windows' pythonw has none
    return tqdm(desc=label, total=total, disable=not (verbose and has_console))
