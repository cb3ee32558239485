"""A free-form field at any place, given one draw of its covariance Σ at the stations.

The inverse-Wishart prior holds for any set of places. A new place is then a regression on the
stations, whose slopes scatter about the kernel's kriging weights. Data at the stations say nothing
more about those slopes, or about the variance that they leave.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import invwishart

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._process.covariance import KernelWithNugget
from ..._process.simulate import draw_field
from ..._typing import Array
from .._panel import Panel
from .posterior import WholeDraw
from .spectrum import JITTER, Spectrum


class FieldTimes(NamedTuple):
    """The times at which a field is wanted, each with the nearest of the training `steps`.

    `is_known` tells those that have residuals to krige from. `variances` are V_t, and may have an
    axis of draws in front.
    """

    steps: Array
    is_known: Array
    variances: Array


class FreeFormField:
    """The field ``√V_t ω`` at some `places`, where −1 is the `station` of a new one."""

    def __init__(self, draw: WholeDraw, panel: Panel, places: Array, station: Array) -> None:
        assert draw.free_form
        self._draw = draw
        self._confidence = np.exp(draw.free_form.log_confidence)
        self._stations = panel.stations
        self._places = places
        self._is_new = station < 0
        n_stations = len(panel.stations)
        among_series = draw.free_form.matrix[np.ix_(panel.station, panel.station)]
        self._spectrum = Spectrum.of(among_series, jitter=0.0)  # its prior mean holds some
        self._to_stations = self._spectrum.eigenvectors[:n_stations].T  # they are the first series

        among_stations = draw.kernel.evaluate(CrossLags(panel.stations))
        self._factor = linalg.cholesky(among_stations + JITTER * np.eye(n_stations))
        cross = draw.kernel.evaluate(CrossLags(places, panel.stations))
        self._weights = linalg.solve(self._factor, cross)
        explained = np.einsum("ij,ij->i", self._weights, cross)
        self._share_left = np.where(self._is_new, np.maximum(1 - explained, 0), 0.0)
        self._weights[~self._is_new] = np.eye(n_stations)[station[~self._is_new]]

    def _along_eigenvectors(self, times: FieldTimes) -> tuple[Array, Array]:
        """Return the means and the variances of the stations' field, which are independent."""
        prior_variances = times.variances[..., None] * self._spectrum.eigenvalues
        nugget = self._draw.nugget
        is_known = times.is_known[:, None]
        shares = np.where(is_known, prior_variances / (prior_variances + nugget), 0.0)
        means = shares * (self._draw.residuals[times.steps] @ self._spectrum.eigenvectors)
        return means, np.where(is_known, shares * nugget, prior_variances)

    def moments(self, times: FieldTimes, time: Array, place: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of rows at a `time` and a `place` each."""
        means, variances = self._along_eigenvectors(times)
        weights = (self._weights @ self._to_stations.T)[place]
        mean = np.einsum("ij,ij->i", weights, means[time])
        from_stations = np.einsum("ij,ij->i", weights**2, variances[time])

        # The slopes' errors count the more, the less the stations' field suits the kernel.
        white = linalg.whiten(self._factor, self._to_stations)
        distances = np.square(means @ white).sum(axis=1) + variances @ np.square(white).sum(axis=1)
        scales = self._confidence * times.variances + distances
        scales /= self._confidence + len(self._stations)
        return mean, from_stations + scales[time] * self._share_left[place]

    def draw(self, times: FieldTimes, rng: np.random.Generator) -> Array:
        """Return joint fields by draw, time and place."""
        means, variances = self._along_eigenvectors(times)
        rotated = means + np.sqrt(variances) * rng.standard_normal(variances.shape)
        at_stations = rotated @ self._to_stations
        fields = at_stations @ self._weights.T
        if self._is_new.any():
            count, n_times, n_stations = at_stations.shape
            errors = self._draw_errors(count, n_stations + n_times, rng)
            of_slopes, of_times = np.split(errors, [n_stations], axis=1)
            added = linalg.whiten(self._factor, at_stations) @ of_slopes
            added += np.sqrt(self._confidence * times.variances)[:, :, None] * of_times
            fields[:, :, self._is_new] += added
        return fields

    def _draw_errors(self, count: int, n_rows: int, rng: np.random.Generator) -> Array:
        """Return rows of errors at the new places; those of a draw share an unknown covariance."""
        n_stations = len(self._stations)
        points = np.vstack([self._stations, self._places[self._is_new]])
        free = draw_field(KernelWithNugget(self._draw.kernel, 0.0), points, count * n_rows, rng)
        errors = free[:, n_stations:] - free[:, :n_stations] @ self._weights[self._is_new].T
        df = self._confidence + n_stations + 2
        return to_matrix_t(errors.reshape(count, n_rows, -1), df, rng)


def to_matrix_t(normal: Array, df: float, rng: np.random.Generator) -> Array:
    """Give the independent normal rows of each matrix one inverse-Wishart covariance.

    Its scale matrix is their covariance so far, and an entry becomes a Student-t with `df` degrees
    of freedom, over √df. Rotating the rows changes neither law, so it is enough to mix them in the
    space that they span: a map of many places then needs no matrix of places by places.
    """
    bases, coordinates = np.linalg.qr(normal)
    count, rank, _ = coordinates.shape
    mixing = invwishart.rvs(df + rank - 1, np.eye(rank), size=count, random_state=rng)
    roots = np.linalg.cholesky(np.reshape(mixing, (count, rank, rank)))
    return bases @ roots.swapaxes(1, 2) @ coordinates
