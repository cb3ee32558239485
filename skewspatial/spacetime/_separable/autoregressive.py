"""The separable model with a first-order autoregression in time."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._numerics import linalg
from ..._numerics.scoring import box
from ..._process.sites import SiteCovariance, SiteCovarianceFamily
from ..._typing import Array
from .._gaussian.engine import PanelVectors, RowLinks
from .._gaussian.process import DrawRequest, FreeDraws, PanelProcess, PanelProcessFamily
from .._panel import Panel
from .blocks import BlockEngine, near_blocks
from .engine import AutoregressiveEngine

_JITTER = 1e-8  # new places are kriged from the field, also for smooth kernels
_LEAST_NUGGET_SHARE = 1e-7  # the noise must have a precision
_STARTING_CORRELATION = 0.537  # over a typical gap between a station's values
_LIMIT = 5.0  # of artanh(persistence), which keeps that below 0.9999
_STATIONS_PER_BLOCK = 20  # of the pilot; with fewer, calls cost more than the arithmetic
_FEWEST_BLOCKS = 3  # with fewer, the pilot costs about what it saves


def _at_stations(matrices: Array, panel: Panel, blocks: Array | None) -> Array:
    """Cut the field's matrices over the series down to the stations, and add the jitter."""
    size = len(panel.stations)
    is_linked = True if blocks is None else blocks[:, None] == blocks
    return matrices[..., :size, :size] * (is_linked + _JITTER * np.eye(size))


def _kriged_in_time(values: Array, known: Array, n_steps: int, persistence: float) -> Array:
    """Return an autoregression's mean at each step, given its `values` at the `known` steps.

    Only the nearest known step on either side matters.
    """
    steps = np.arange(n_steps)
    n_passed = np.searchsorted(known, steps, side="right")
    previous = np.maximum(n_passed - 1, 0)
    following = np.minimum(n_passed, len(known) - 1)
    backward = (n_passed > 0) * persistence ** np.abs(steps - known[previous])
    forward = (n_passed < len(known)) * persistence ** np.abs(known[following] - steps)
    determinant = 1 - (backward * forward) ** 2
    of_previous = backward * (1 - forward**2) / determinant
    of_following = forward * (1 - backward**2) / determinant
    kriged = of_previous[:, None, None] * values[previous]
    return kriged + of_following[:, None, None] * values[following]


@dataclass
class AutoregressiveProcess(PanelProcess):
    """The states are the field at the stations. Any `blocks` label those that are independent."""

    spatial: SiteCovariance
    persistence: float
    panel: Panel
    blocks: Array | None = None

    @cached_property
    def field(self) -> Array:
        """The field's covariance at the stations."""
        return _at_stations(self.spatial.field_matrix(), self.panel, self.blocks)

    @property
    def nugget(self) -> float:
        return max(self.spatial.nugget, _LEAST_NUGGET_SHARE * self.spatial.total)

    def engine(self, vectors: PanelVectors) -> AutoregressiveEngine | BlockEngine:
        make = AutoregressiveEngine if self.blocks is None else partial(BlockEngine, self.blocks)
        return make(
            field=self.field,
            persistence=self.persistence,
            nugget=self.nugget,
            station=self.panel.station,
            vectors=vectors,
        )

    def links(self, points: Array) -> RowLinks:
        """Krige a new place from the states; the error is independent of all the data."""
        cross = self.spatial.between(points, self.panel.stations)
        loadings = linalg.solve(linalg.cholesky(self.field), cross)
        variance = self.field[0, 0] - np.einsum("ij,ij->i", loadings, cross)
        return RowLinks(loadings, np.zeros((len(points), len(self.panel.station))), variance)

    def simulate(
        self, request: DrawRequest, initial_mean: Array, n_draws: int, rng: np.random.Generator
    ) -> FreeDraws:
        """Draw the steps that are asked for, and then the stations' other steps given those."""
        asked = request.asked
        at_places = self._draw_at(request.places, asked, n_draws, rng)
        at_stations = self._draw_at(request.stations, np.arange(request.n_steps), n_draws, rng)
        misses = at_places[..., : request.n_stations] - at_stations[asked]
        at_stations += _kriged_in_time(misses, asked, request.n_steps, self.persistence)
        return FreeDraws(at_stations, at_places)

    def _draw_at(
        self, points: Array, steps: Array, n_draws: int, rng: np.random.Generator
    ) -> Array:
        fields = self.spatial.draw(points, (len(steps), n_draws), rng)
        correlations = self.persistence ** np.diff(steps)
        fields[1:] *= np.sqrt(1 - correlations**2)[:, None, None]
        for k, correlation in enumerate(correlations):
            fields[k + 1] += correlation * fields[k]
        return fields


class AutoregressiveFamily(PanelProcessFamily):
    """The vector is that of `spatial`, then artanh(persistence) unless that is fixed."""

    secant_memory = 1  # the information is near the curvature, so older secants only mislead

    def __init__(
        self,
        spatial: SiteCovarianceFamily,
        panel: Panel,
        fixed_persistence: float | None,
        blocks: Array | None = None,
    ) -> None:
        self.blocks = blocks
        self.spatial = spatial
        self.panel = panel
        self.fixed_persistence = fixed_persistence
        self.bounds = spatial.bounds
        if fixed_persistence is None:
            low = -_LIMIT if panel.typical_gap == 1 else 0.0
            self.bounds = np.hstack([self.bounds, box(low, _LIMIT)])

    def start(self, residuals: Array) -> Array:
        theta = self.spatial.start(residuals)
        if self.fixed_persistence is not None:
            return theta
        return np.append(theta, np.arctanh(_STARTING_CORRELATION ** (1 / self.panel.typical_gap)))

    def at(self, theta: Array) -> AutoregressiveProcess:
        persistence = self.fixed_persistence
        if persistence is None:
            persistence = float(np.tanh(theta[self.spatial.size]))
        return AutoregressiveProcess(self.spatial.at(theta), persistence, self.panel, self.blocks)

    def pilot(self) -> AutoregressiveFamily | None:
        n_blocks = len(self.panel.stations) // _STATIONS_PER_BLOCK
        if self.blocks is not None or n_blocks < _FEWEST_BLOCKS:
            return None
        blocks = near_blocks(self.panel.stations, n_blocks)
        return AutoregressiveFamily(self.spatial, self.panel, self.fixed_persistence, blocks)

    def scoring(
        self, theta: Array, engine: AutoregressiveEngine | BlockEngine, combinations: Array
    ) -> tuple[Array, Array]:
        """The information is the average of the observed and the expected one.

        With C the covariance and u its inverse times the residuals, that is half the inner products
        of the vectors ``∂C u``; see Gilmour, Thompson and Cullis, *Average Information REML*.
        """
        process = self.at(theta)
        scores = engine.scores(combinations)
        derivatives = self.spatial.differentiate_field(theta)
        in_field = _at_stations(derivatives.field, self.panel, self.blocks)
        in_nugget = process.nugget * derivatives.log_nugget
        gradient = np.tensordot(in_field, scores.field) + in_nugget * scores.nugget

        persistence = process.persistence
        station = self.panel.station
        by_station = scores.weighted @ np.eye(len(self.panel.stations))[station]
        correlated, in_persistence = _correlate(by_station, persistence)
        changes = (correlated @ in_field)[..., station]
        changes += np.multiply.outer(in_nugget, scores.weighted)
        if self.fixed_persistence is None:
            tanh_slope = 1 - persistence**2
            gradient = np.append(gradient, tanh_slope * scores.persistence)
            change = tanh_slope * in_persistence @ process.field
            changes = np.concatenate([changes, change[None, :, station]])
        return gradient, engine.gram_of(changes.transpose(1, 0, 2)) / 2


def _earlier_sums(rows: Array, persistence: float) -> Array:
    """Return, for each time t, the sum over s < t of ``persistence^(t − 1 − s) · rows[s]``."""
    sums = np.zeros(rows.shape)
    sums[1:] = rows[:-1]
    reach = 1
    while reach < len(rows):
        sums[reach:] += persistence**reach * sums[:-reach]
        reach *= 2
    return sums


def _correlate(rows: Array, persistence: float) -> tuple[Array, Array]:
    """Multiply the rows by the correlation of the times, and by its derivative."""
    both_ways = np.stack([rows, rows[::-1]], axis=1)
    sums = _earlier_sums(both_ways, persistence)
    slopes = _earlier_sums(both_ways + persistence * sums, persistence)
    return rows + persistence * (sums[:, 0] + sums[::-1, 1]), slopes[:, 0] + slopes[::-1, 1]
