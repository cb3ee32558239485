"""Progress bars."""

from tqdm import tqdm


def progress_bar(label: str, total: int | None, verbose: int) -> tqdm:
    """Return a bar that stays silent unless `verbose`."""
    return tqdm(desc=label, total=total, disable=not verbose)
