"""Gaps that are not written as NaN: masks, and codes such as -9999."""

from collections import Counter
from typing import Any

import numpy as np

from .._runtime.messages import warn
from .._runtime.parallel import blocks
from .._typing import Array

# Conventional codes for missing data. A positive 99 is too often a true value to be among them.
_NEGATIVE_CODES = [-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0]
_POSITIVE_CODES = [999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0]
_LIMITS_OF_16_BITS = [-32767.0, -32768.0, 32767.0, 65535.0]
_FILL_VALUES = np.array(_NEGATIVE_CODES + _POSITIVE_CODES + _LIMITS_OF_16_BITS)
_LEAST_HUGE_CODE = 9e19  # climate models write 1e20, and netCDF's default is near 1e37
_VALUES_PER_BLOCK = 2**20  # bounds the memory of the search for codes


def unmasked(values: Any) -> Any:
    """Put NaN under a mask, as netCDF readers give one; scikit-learn would silently drop it."""
    if not np.ma.isMaskedArray(values):
        return values
    is_single = values.dtype.kind in "iuf" and np.can_cast(values.dtype, np.float32)
    return np.ma.filled(values.astype(np.float32 if is_single else np.float64), np.nan)


def _could_hold_fill_values(values: Array) -> bool:
    """Rule the codes out from the extremes alone, which is quick and mostly enough."""
    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    return bool(lowest <= max(_NEGATIVE_CODES) or highest >= min(_POSITIVE_CODES))


def _count_fill_values(values: Array) -> tuple[Counter[float], float, float]:
    """Count each code; return also the lowest and the highest of the other values."""
    counts: Counter[float] = Counter()
    lowest = np.inf
    highest = -np.inf
    # Rounded as the data are, or as they were before they joined others in double precision.
    codes = np.union1d(_FILL_VALUES.astype(values.dtype), _FILL_VALUES.astype(np.float32))
    rows_per_block = _VALUES_PER_BLOCK * len(values) // values.size
    for rows in blocks(len(values), rows_per_block):
        part = values[rows].ravel()
        is_code = np.isin(part, codes) | (np.abs(part) >= _LEAST_HUGE_CODE)
        found, repeats = np.unique(part[is_code], return_counts=True)
        counts.update(dict(zip(found, repeats, strict=True)))
        others = part[~is_code]
        lowest = np.fmin.reduce(others, initial=lowest)
        highest = np.fmax.reduce(others, initial=highest)
    return counts, lowest, highest


def warn_fill_values(values: Array, name: str) -> None:
    """Warn of conventional missing-value codes that lie far from all other values."""
    if not _could_hold_fill_values(values):
        return
    counts, lowest, highest = _count_fill_values(values)
    if lowest > highest:  # there are no other values to judge by
        return
    margin = (highest - lowest) / 2
    for code, count in counts.items():
        if not lowest - margin <= code <= highest + margin:
            warn(
                f"{name} holds the value {code:.6g} {count} times, which looks like a code for "
                "missing data but is used as a measurement. Replace it with NaN."
            )
