"""The Kalman filter and smoother of a field whose stations share one persistence.

The field is ``x_t = persistence · x_(t−1) + η_t``, and each station's value is its own entry plus
independent noise. That leaves one inversion for a step of the filter and two products for a step of
the smoother, a quarter of the work of a general state-space system. Gaps only make it less.

With P a filtered covariance and W the diagonal of the values' precisions, ``P W`` is the gain. The
*slopes* r and *curvatures* N are the derivatives of the later values' log-density in the predicted
field; see Durbin and Koopman, *Time Series Analysis by State Space Methods*, for the recursions.

Values have the axes time, vector and station. A gap has the precision zero.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._runtime.compile import compiled_in_order
from ..._typing import Array

# With Python's own constants, Numba would compile the callee anew for each value.
_YES: Any = np.True_
_NO: Any = np.False_


@compiled_in_order
def _observe(predicted: Array, precisions: Array, order: Array, filtered: Array) -> float:
    """Fill in the `filtered` covariance; `order` has the stations with a value first.

    Returns what the field adds to the values' log-determinant, or NaN if there is none.
    """
    n_seen = 0
    for station in order:
        n_seen += precisions[station] > 0
    n_gaps = len(order) - n_seen
    noise = np.empty(n_seen)
    of_values = np.empty((n_seen, n_seen))
    for i in range(n_seen):
        noise[i] = 1 / precisions[order[i]]
        for j in range(n_seen):
            of_values[i, j] = predicted[order[i], order[j]]
        of_values[i, i] += noise[i]
    gains = np.empty((n_gaps, n_seen))
    of_gaps = np.empty((n_gaps, n_gaps))
    for i in range(n_gaps):
        for j in range(n_seen):
            gains[i, j] = predicted[order[n_seen + i], order[j]]
        for j in range(n_gaps):
            of_gaps[i, j] = predicted[order[n_seen + i], order[n_seen + j]]

    log_det = 0.0
    if n_seen:
        if not linalg.factor_in_place(of_values):
            return np.nan
        for i in range(n_seen):
            log_det += np.log(of_values[i, i] ** 2 / noise[i])
        linalg.apply_factor(of_values, gains, _YES, _NO)
        linalg.add_product(of_gaps, -1.0, gains, gains)
        linalg.apply_factor(of_values, gains, _YES, _YES)
        linalg.invert_in_place(of_values)

    for i in range(n_seen):
        station = order[i]
        for j in range(n_seen):
            filtered[station, order[j]] = -noise[i] * noise[j] * of_values[i, j]
        filtered[station, station] += noise[i]
        if noise[i] > predicted[station, station]:  # then that sum has lost its digits
            gain = 0.0
            for j in range(n_seen):
                gain += predicted[station, order[j]] * of_values[i, j]
            filtered[station, station] = gain * noise[i]
    for i in range(n_gaps):
        station = order[n_seen + i]
        for j in range(n_seen):
            filtered[station, order[j]] = gains[i, j] * noise[j]
            filtered[order[j], station] = gains[i, j] * noise[j]
        for j in range(n_gaps):
            filtered[station, order[n_seen + j]] = of_gaps[i, j]
    return log_det


@compiled_in_order
def _filter_covariances(
    field: Array, persistence: float, precisions: Array, orders: Array, filtered: Array
) -> float:
    """Fill in the `filtered` covariances, and add up the results of `_observe`."""
    n_steps, n_stations = precisions.shape
    predicted = np.empty((n_stations, n_stations))
    log_det = 0.0
    for t in range(n_steps):
        for i in range(n_stations):
            for j in range(n_stations):
                predicted[i, j] = field[i, j]
                if t > 0:
                    predicted[i, j] += persistence**2 * (filtered[t - 1, i, j] - field[i, j])
        log_det += _observe(predicted, precisions[t], orders[t], filtered[t])
    return log_det


@compiled_in_order
def _filter_means(
    covariances: Array,
    persistence: float,
    precisions: Array,
    values: Array,
    means: Array,
    gram: Array,
) -> None:
    """Fill in the filtered `means`, and add the vectors' inner products to `gram`."""
    n_steps, n_vectors, n_stations = values.shape
    errors = np.empty((n_vectors, n_stations))
    residuals = np.empty((n_vectors, n_stations))
    for t in range(n_steps):
        for k in range(n_vectors):
            for i in range(n_stations):
                means[t, k, i] = persistence * means[t - 1, k, i] if t > 0 else 0.0
                errors[k, i] = precisions[t, i] * (values[t, k, i] - means[t, k, i])
        linalg.add_product(means[t], 1.0, errors, covariances[t])
        for k in range(n_vectors):
            for i in range(n_stations):
                residuals[k, i] = values[t, k, i] - means[t, k, i]
        linalg.add_product(gram, 1.0, errors, residuals)


@compiled_in_order
def _smooth_means(
    covariances: Array,
    persistence: float,
    precisions: Array,
    values: Array,
    means: Array,
    slopes: Array,
) -> None:
    """Smooth the filtered `means` in place, and fill in the `slopes`, whose last must be zero."""
    n_steps, n_vectors, n_stations = values.shape
    for t in range(n_steps - 1, -1, -1):
        linalg.add_product(means[t], persistence, slopes[t + 1], covariances[t])
        for k in range(n_vectors):
            for i in range(n_stations):
                own = precisions[t, i] * (values[t, k, i] - means[t, k, i])
                slopes[t, k, i] = own + persistence * slopes[t + 1, k, i]


@compiled_in_order
def _smooth_covariances(
    filtered: Array,
    persistence: float,
    precisions: Array,
    covariances: Array,
    variances: Array,
    curvature: Array,
    later_curvatures: Array,
) -> float:
    """Fill in the fields of `SmoothedCovariances`, of which the curvatures must be zero."""
    n_steps, n_stations = precisions.shape
    kept = persistence**2
    product = np.empty((n_stations, n_stations))
    trace = 0.0
    for t in range(n_steps - 1, -1, -1):
        smoothed = covariances[min(t, len(covariances) - 1)]
        for i in range(n_stations):
            for j in range(n_stations):
                later_curvatures[i, j] += curvature[i, j]
                smoothed[i, j] = filtered[t, i, j]
                product[i, j] = 0.0
        linalg.add_product(product, 1.0, filtered[t], curvature)
        linalg.add_product(smoothed, -kept, product, filtered[t])
        for i in range(n_stations):
            trace += product[i, i]
            variances[t, i] = smoothed[i, i]
            # One triangle is mirrored, since the recursion would let any asymmetry grow.
            for j in range(i + 1):
                explained = precisions[t, i] * product[i, j] + precisions[t, j] * product[j, i]
                left = precisions[t, i] * precisions[t, j] * smoothed[i, j]
                curvature[i, j] = kept * (curvature[i, j] - explained) - left
                curvature[j, i] = curvature[i, j]
            curvature[i, i] += precisions[t, i]
    return trace


class SmoothedMeans(NamedTuple):
    """The field's `means` given all values, and the `slopes` at each time."""

    means: Array
    slopes: Array


class SmoothedCovariances(NamedTuple):
    """The field's `covariances` and `variances` given all values, and what the score needs.

    `trace` adds up that of each filtered covariance times the next time's curvature.
    """

    covariances: Array
    variances: Array
    first_curvature: Array
    later_curvatures: Array  # their sum
    trace: float


class FieldFilter:
    """A stationary field with the covariance `field`, seen with `precisions`, times × stations.

    `log_det` is what the field adds to the log-determinant of the values' covariance.
    """

    def __init__(self, field: Array, persistence: float, precisions: Array) -> None:
        field = np.ascontiguousarray(field)
        precisions = np.ascontiguousarray(precisions)
        orders = np.argsort(precisions == 0, axis=1, kind="stable")
        self._persistence = float(persistence)
        self._precisions = precisions
        self._covariances = np.empty((len(precisions), *field.shape))
        self.log_det = _filter_covariances(
            field, self._persistence, precisions, orders, self._covariances
        )
        if np.isnan(self.log_det):
            raise np.linalg.LinAlgError("The values' covariance is not positive definite.")

    def filter(self, values: Array) -> tuple[Array, Array]:
        """Return the means given the values so far, and the products under the precision."""
        values = np.ascontiguousarray(values)
        n_vectors = values.shape[1]
        means = np.empty(values.shape)
        gram = np.zeros((n_vectors, n_vectors))
        _filter_means(self._covariances, self._persistence, self._precisions, values, means, gram)
        return means, gram

    def smooth(self, values: Array, filtered_means: Array) -> SmoothedMeans:
        """Condition on all the values."""
        values = np.ascontiguousarray(values)
        means = filtered_means.copy()
        slopes = np.zeros((len(values) + 1, *values.shape[1:]))
        _smooth_means(self._covariances, self._persistence, self._precisions, values, means, slopes)
        return SmoothedMeans(means, slopes[:-1])

    def smooth_covariances(self, *, keep_all: bool) -> SmoothedCovariances:
        """Condition on all the values. Unless `keep_all`, only the first time has its matrix."""
        filtered = self._covariances
        covariances = np.empty_like(filtered if keep_all else filtered[:1])
        variances = np.empty(self._precisions.shape)
        first, later = np.zeros((2, *filtered.shape[1:]))
        trace = _smooth_covariances(
            filtered, self._persistence, self._precisions, covariances, variances, first, later
        )
        return SmoothedCovariances(covariances, variances, first, later, trace)
