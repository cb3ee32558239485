"""Keeping work arrays in the heap between one block of work and the next.

At first glibc hands a freed array of a megabyte back to the system, so the next one must fault its
pages in again. That can double the time of a loop over blocks. It stops doing so for arrays up to
the largest that it has seen freed (see ``M_MMAP_THRESHOLD`` in mallopt(3)).
"""

import numpy as np

_LARGEST_KEPT = 2**24  # bytes; at most twice as many then lie idle


def keep_work_arrays() -> None:
    """Free one large array, whose pages are never touched. Other allocators take no notice."""
    np.empty(_LARGEST_KEPT, np.uint8)
