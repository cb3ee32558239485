"""Single passes over series with gaps; NumPy would need a dozen, and as many copies."""

import numpy as np

from .._numerics.floats import TINY
from .._runtime.compile import compiled
from .._typing import Array


@compiled
def remove_cycles(values: Array, cells: Array, n_cells: int) -> tuple[Array, Array]:
    """Return each series' mean in each cell (NaN if unseen), and its anomalies from these."""
    cycles = np.empty((len(values), n_cells))
    anomalies = np.empty(values.shape)
    for i in range(len(values)):
        sums = np.zeros(n_cells)
        counts = np.zeros(n_cells)
        for t in range(len(cells)):
            if not np.isnan(values[i, t]):
                sums[cells[t]] += values[i, t]
                counts[cells[t]] += 1
        for cell in range(n_cells):
            cycles[i, cell] = sums[cell] / counts[cell] if counts[cell] else np.nan
        for t in range(len(cells)):
            anomalies[i, t] = values[i, t] - cycles[i, cells[t]]
    return cycles, anomalies


@compiled
def moments(values: Array, is_counted: Array) -> tuple[Array, Array, Array]:
    """Return each series' mean, standard deviation and skewness at some times; NaN without any."""
    means = np.empty(len(values))
    stds = np.empty(len(values))
    skewnesses = np.empty(len(values))
    for i in range(len(values)):
        row = values[i]
        count = 0.0
        total = 0.0
        for t in range(len(row)):
            is_used = is_counted[t] & (row[t] == row[t])
            count += 1.0 if is_used else 0.0
            total += row[t] if is_used else 0.0
        mean = total / count
        squares = 0.0
        cubes = 0.0
        for t in range(len(row)):
            deviation = row[t] - mean
            deviation = deviation if is_counted[t] & (deviation == deviation) else 0.0
            squares += deviation * deviation
            cubes += deviation * deviation * deviation
        means[i] = mean
        stds[i] = np.sqrt(squares / count)
        skewnesses[i] = cubes / count / (stds[i] * stds[i] * stds[i] + TINY)
    return means, stds, skewnesses


@compiled
def lagged_correlations(later: Array, earlier: Array, lag: int, is_counted: Array) -> Array:
    """Correlate centred series at some times with others `lag` steps before; NaN without pairs."""
    correlations = np.empty(len(later))
    counted = is_counted[lag:]
    for i in range(len(later)):
        now = later[i, lag:]
        before = earlier[i]
        count = 0.0
        products = 0.0
        squares_now = 0.0
        squares_before = 0.0
        for t in range(len(now)):
            a = now[t]
            b = before[t]
            is_used = counted[t] & (a == a) & (b == b)
            a = a if is_used else 0.0
            b = b if is_used else 0.0
            count += 1.0 if is_used else 0.0
            products += a * b
            squares_now += a * a
            squares_before += b * b
        norm = np.sqrt(squares_now * squares_before + TINY)
        correlations[i] = products / norm if count else np.nan
    return correlations


@compiled
def count_spells(is_inside: Array, n_steps: int, longest: int) -> Array:
    """Return each series' number of spells of each length; longer ones count as `longest`.

    No spell reaches across members, which have `n_steps` each.
    """
    counts = np.zeros((len(is_inside), longest))
    for i in range(len(is_inside)):
        for start in range(0, is_inside.shape[1], n_steps):
            length = 0
            for t in range(start, start + n_steps):
                if is_inside[i, t]:
                    length += 1
                elif length:
                    counts[i, min(length, longest) - 1] += 1
                    length = 0
            if length:
                counts[i, min(length, longest) - 1] += 1
    return counts


@compiled
def pair_sums(grid: Array, means: Array, pairs: Array) -> Array:
    """Sum over the rows that two columns share, after centring them.

    Returns, for each pair: the count, the products, and the squares of the first and the second.
    """
    sums = np.zeros((len(pairs), 4))
    for t in range(len(grid)):
        for k in range(len(pairs)):
            a = grid[t, pairs[k, 0]] - means[pairs[k, 0]]
            b = grid[t, pairs[k, 1]] - means[pairs[k, 1]]
            if not np.isnan(a * b):
                sums[k, 0] += 1
                sums[k, 1] += a * b
                sums[k, 2] += a * a
                sums[k, 3] += b * b
    return sums
