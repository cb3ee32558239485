"""Simulated data of any size for sweep.py, of the kind that each estimator is meant for.

A smaller data set is part of a larger one, so that two close sizes differ in little else.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

import skewspatial as ss
from skewspatial.datasets import make_wind_field
from skewspatial.kernels import Exponential

CELLS = 1024  # along the unit square; the periodic grid is twice as wide
LENGTH = 0.1
NOISE = 0.3  # its standard deviation, where the field's is one
GAP_SHARE = 0.1
PERSISTENCE = 0.7


@lru_cache(maxsize=1)
def _grid_fields():
    """Return two independent fields with exponential correlation, as one complex array."""
    frequencies = fft.fftfreq(2 * CELLS, 1 / CELLS)
    frequency = np.hypot(frequencies, frequencies[:, None])
    amplitudes = (1 + (2 * np.pi * LENGTH * frequency) ** 2) ** -0.75
    noise = np.random.default_rng(0).standard_normal((*amplitudes.shape, 2)).view(complex)[..., 0]
    return fft.fft2(amplitudes * noise)[:CELLS, :CELLS] / np.linalg.norm(amplitudes)


def places(count, seed=1):
    """Return points in the unit square."""
    return np.random.default_rng(seed).random((count, 2))


def spatial_sample(kind, n_rows):
    """Return the places and the values of one sample."""
    X = places(n_rows)
    fields = _grid_fields()[tuple((CELLS * X.T).astype(int))]
    noise, other_noise, chance = np.random.default_rng(2).standard_normal((n_rows, 3)).T
    if kind is ss.GaussianKriging:
        return X, fields.real + NOISE * noise
    if kind is ss.SkewGaussianKriging:
        return X, 8 * np.abs(fields.imag) + fields.real + NOISE * noise
    if kind is ss.RobustKriging:
        noise = np.where(chance > 1, 3 * noise, noise)
    y = np.exp(0.5 * (fields.real + NOISE * noise))
    if kind is not ss.CoKriging:
        return X, y
    related = np.exp(0.5 * fields.real + 0.1 * fields.imag + 0.5 * NOISE * other_noise)
    is_measured = np.arange(n_rows) % 3 == 0
    return X, np.column_stack([y, np.where(is_measured, related, np.nan)])


def long_table(points, n_times):
    """Return the time and the coordinates of every point at every time."""
    step, point = np.divmod(np.arange(n_times * len(points)), len(points))
    return np.column_stack([step, points[point]])


def network(kind, n_stations, n_times):
    """Return a long table of a persistent field, and its values with gaps."""
    stations = places(n_stations)
    root = np.linalg.cholesky(Exponential(0.5)(stations))

    def normals(seed):
        return np.array(
            [np.random.default_rng([seed, k]).standard_normal(n_times) for k in range(n_stations)]
        ).T

    field = normals(3) @ root.T
    for step in range(1, n_times):
        field[step] = PERSISTENCE * field[step - 1] + math.sqrt(1 - PERSISTENCE**2) * field[step]
    values = field + NOISE * normals(4)
    if kind is ss.SkewDynamicKriging:
        values += (2 + stations[:, 0]) * np.abs(normals(5) @ root.T)
    if kind is ss.SpaceTimeKriging:
        values = np.exp(0.3 * values)
    gaps = np.random.default_rng(6).random(values.shape) < GAP_SHARE
    gaps[0] = False
    return long_table(stations, n_times), np.where(gaps, np.nan, values).ravel()


def wind(kind, n_sites, n_times):
    """Return sites on a nearly square grid and their wind, with a memory if the model has one."""
    width = math.ceil(math.sqrt(n_sites))
    has_memory = kind in (ss.StochasticGenerator, ss.SeasonalVAR)
    field = make_wind_field(
        n_times,
        (math.ceil(n_sites / width), width),
        persistence=PERSISTENCE * has_memory,
        random_state=0,
    )
    return field.sites[:n_sites], np.ascontiguousarray(field.data[:, :n_sites])


def with_gaps(field):
    """Return a copy that lacks some values."""
    return np.where(np.random.default_rng(7).random(field.shape) < GAP_SHARE, np.nan, field)
