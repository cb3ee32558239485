"""Estimating how a network's covariance departs from its kernels'.

The stations' values are whitened by the symmetric root of the kernels' covariance, which keeps each
near its station. What their covariance then has beyond the identity is partly real and partly
chance. Two halves of the history tell the real share, for pairs from the nearest to the farthest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._numerics.floats import TINY
from ..._numerics.lags import CrossLags
from ..._numerics.linalg import matrix_power
from ..._process.products import NUGGET, SumOfProducts
from ..._typing import Array
from .layout import Layout
from .neighbours import passing_products

_FEWEST_STATIONS = 3
_MOST_STATIONS = 500  # that the cubic algebra affords
_FEWEST_TIMES = 24
_MOST_TIMES = 2000  # a longer history is thinned
_LEAST_PRESENT = 0.5  # of the stations, at a time that is used
_N_RUNS = 8  # of times, which go to the two halves by turns; near times are not independent
_RANKS = (1, 2, 4, 8, 16, 32)  # of a neighbour, at which a new class of pairs begins
_SCALE_DF = 4.0  # of each time's own scale, so that a few wild days do not decide
_LEAST_RATIO = 0.1  # of a learnt variance to the kernels', in any direction
_LEAST_EIGENVALUE = 1e-10  # over the greatest
_DECIMALS = 9  # of a distance over the greatest, so that ties on a grid stay ties
_SIGNIFICANCE = 2.0  # standard errors, which a class's agreement must exceed


class Learnt(NamedTuple):
    """The arguments of `Mixing`, and the number of parameters that they are worth."""

    anchors: Array
    shift: Array
    n_parameters: float


class History(NamedTuple):
    """The `rows` of some `stations` at times when most of them report; −1 where there is none."""

    stations: Array
    rows: Array


def find_history(points: Array, layout: Layout) -> History | None:
    """Return None unless enough stations have often reported together."""
    _, time = np.unique(layout.times_of(points), return_inverse=True)
    station = layout.stations_of(points)
    stations = np.flatnonzero(np.bincount(station) >= _FEWEST_TIMES)
    if not _FEWEST_STATIONS <= len(stations) <= _MOST_STATIONS:
        return None
    rows = np.flatnonzero(np.isin(station, stations))
    times = np.flatnonzero(np.bincount(time[rows]) >= _LEAST_PRESENT * len(stations))
    if len(times) < _FEWEST_TIMES:
        return None
    times = times[:: math.ceil(len(times) / _MOST_TIMES)]
    rows = rows[np.isin(time[rows], times)]
    table = np.full((len(times), len(stations)), -1)
    table[np.searchsorted(times, time[rows]), np.searchsorted(stations, station[rows])] = rows
    return History(stations, table)


def _excess(values: Array, inverse_root: Array) -> Array:
    """Return the whitened values' mean outer product, less what the kernels lead one to expect."""
    precision = inverse_root @ inverse_root
    filled = np.nan_to_num(values)
    unexplained = np.zeros_like(precision)
    for row, is_gap in zip(filled, np.isnan(values), strict=True):
        gaps = np.ix_(is_gap, is_gap)
        covariance = np.linalg.inv(precision[gaps])
        row[is_gap] = -covariance @ (precision[is_gap] @ row)
        unexplained[gaps] += covariance
    whitened = filled @ inverse_root
    n_present = np.count_nonzero(~np.isnan(values), axis=1)
    scales = (np.square(whitened).sum(axis=1) + _SCALE_DF) / (n_present + _SCALE_DF)
    products = (whitened.T / scales) @ whitened + inverse_root @ unexplained @ inverse_root
    return products / len(values) - np.eye(len(precision))


def _real_shares(first: Array, second: Array, distances: Array, n_times: int) -> Array:
    """Return the share of each pair's excess that is real, given that of two halves.

    It is the share on which the halves agree in the pair's class, or more if the pair stands out.
    """
    ranks = rankdata(np.round(distances / distances.max(), _DECIMALS), "min", axis=1) - 1
    classes = np.digitize(np.minimum(ranks, ranks.T), _RANKS)
    squares = np.square((first + second) / 2)
    # Chance alone gives the largest of so many squares about this many times their mean.
    outstanding = 2 * np.log(squares.size)
    shares = np.zeros(distances.shape)
    for one in np.unique(classes):
        is_member = classes == one
        pairs = np.triu(is_member)
        independent_noise = (1 if one else 2) / n_times  # the first class holds the variances
        noise = max(np.mean(np.square((first - second)[pairs] / 2)), independent_noise)
        signal = np.mean(squares[pairs]) - noise
        is_real = signal > _SIGNIFICANCE * 2 * noise / np.sqrt(np.count_nonzero(pairs))
        of_pairs = 1 - outstanding * noise / np.maximum(squares[is_member], TINY)
        shares[is_member] = np.maximum(of_pairs, signal / (signal + noise) if is_real else 0.0)
    return shares


def learn(
    covariance: SumOfProducts, layout: Layout, history: History, residuals: Array
) -> Learnt | None:
    """Learn from what passes in the values, in the covariance's unit; None if nothing is real."""
    assert layout.fixed_stations is not None
    lags = CrossLags(layout.fixed_stations[history.stations])
    matrix = covariance.only([*passing_products(covariance), NUGGET]).matrix(lags)
    inverse_root = matrix_power(matrix, -0.5, least_share=_LEAST_EIGENVALUE)
    values = np.where(history.rows < 0, np.nan, residuals[history.rows])
    is_first = np.arange(len(values)) * _N_RUNS // len(values) % 2 == 0
    first = _excess(values[is_first], inverse_root)
    second = _excess(values[~is_first], inverse_root)
    shares = _real_shares(first, second, lags.along(layout.place.columns).distance, len(values))
    n_parameters = float(np.triu(shares).sum())
    if round(n_parameters) == 0:
        return None
    identity = np.eye(len(matrix))
    whitened_root = matrix_power(identity + shares * (first + second) / 2, 0.5, least=_LEAST_RATIO)
    # The stations' values are multiplied by A = C^½ W^½ C^-½, and the shift is C⁻¹ (A − I).
    shift = inverse_root @ (whitened_root - identity) @ inverse_root
    return Learnt(history.stations, shift, n_parameters)
