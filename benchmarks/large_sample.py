"""Simulated samples of any size from a Matérn field with a nugget; no estimator's code is used."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

LENGTH = 0.03  # the points lie in the unit square
NUGGET = 0.05
SKEW = 3.0
N_TEST = 10_000
_N_CELLS = 2048  # along each side of the periodic grid
_PERIOD = 1.25


class Sample(NamedTuple):
    """Training points and values, and new points with their true values."""

    x: np.ndarray
    y: np.ndarray
    new: np.ndarray
    truth: np.ndarray


def field(x, rng):
    """Interpolate a field with smoothness 1.5 and unit variance from a fine periodic grid."""
    spacing = _PERIOD / _N_CELLS
    along = np.fft.fftfreq(_N_CELLS, spacing)
    across = np.fft.rfftfreq(_N_CELLS, spacing)
    frequency = np.hypot(along[:, None], across)
    amplitude = (3 + (2 * np.pi * LENGTH * frequency) ** 2) ** -1.25
    amplitude /= np.sqrt(np.fft.irfft2(amplitude**2)[0, 0])
    grid = np.fft.irfft2(amplitude * np.fft.rfft2(rng.standard_normal((_N_CELLS, _N_CELLS))))
    return map_coordinates(grid, x.T / spacing, order=1, mode="grid-wrap")


def simulate(n, skewed=False):
    """Return a sample of `n` points; `skewed` adds the absolute value of another field."""
    rng = np.random.default_rng(0)
    x = rng.random((n + N_TEST, 2))
    y = field(x, rng) + NUGGET**0.5 * rng.standard_normal(len(x))
    if skewed:
        y += SKEW * np.abs(field(x, rng))
    return Sample(x[:n], y[:n], x[n:], y[n:])
