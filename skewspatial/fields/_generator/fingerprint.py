"""A few of the training values, by which an array without times is known to be the record."""

import numpy as np

from ..._typing import Array

_N_CELLS = 64
_TOLERANCE = 1e-4  # of the values' range; a round trip in single precision stays within it
_LEAST_AGREEMENT = 0.9  # a few values may have been corrected
_FEWEST_SHARED = 4


def take_fingerprint(values: Array, sites: Array) -> Array:
    """Return the values of fixed cells, spread over all rows and these columns."""
    rows = np.linspace(0, len(values) - 1, _N_CELLS).astype(np.intp)
    return values[rows, np.resize(sites, _N_CELLS)].astype(np.float64)


def fingerprints_agree(found: Array, expected: Array) -> bool:
    """Compare the cells that both have; gaps may have been made or filled."""
    differences = np.abs(found - expected)
    differences = differences[~np.isnan(differences)]
    if len(differences) < _FEWEST_SHARED:
        return np.array_equal(found, expected, equal_nan=True)
    tolerance = _TOLERANCE * (np.nanmax(expected) - np.nanmin(expected))
    return bool(np.mean(differences <= tolerance) >= _LEAST_AGREEMENT)
