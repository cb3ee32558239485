"""The separable model with a first-order autoregression in time, as a state-space system."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.scoring import box
from ..._process.sites import SiteCovariance, SiteCovarianceFamily
from ..._typing import Array
from .._gaussian.engine import RowLinks
from .._gaussian.process import ChainTerm, PanelProcess, PanelProcessFamily
from .._gaussian.state_engine import StateEngine, StateSystem
from .._panel import Panel

_JITTER = 1e-8  # the states' precision must exist, also for smooth kernels
_LEAST_NUGGET_SHARE = 1e-7  # and so must that of the noise
_STARTING_CORRELATION = 0.537  # over a typical gap between a station's values
_LIMIT = 5.0  # of artanh(persistence), which keeps that below 0.9999


def _at_stations(matrices: Array, panel: Panel) -> Array:
    """Cut the field's matrices over the series down to the stations, and add the jitter."""
    size = len(panel.stations)
    return matrices[..., :size, :size] * (1 + _JITTER * np.eye(size))


@dataclass
class AutoregressiveProcess(PanelProcess):
    """The states are the field at the stations."""

    spatial: SiteCovariance
    persistence: float
    panel: Panel

    @property
    def nugget(self) -> float:
        return max(self.spatial.nugget, _LEAST_NUGGET_SHARE * self.spatial.total)

    def engine(
        self, missing: Array, vectors: Array, initial_means: Array | None, cell_noise: Array | None
    ) -> StateEngine:
        field = _at_stations(self.spatial.field_matrix(), self.panel)
        identity = np.eye(len(field))
        system = StateSystem(
            loadings=identity[self.panel.station],
            noise=self.nugget * np.eye(len(self.panel.station)),
            transition=self.persistence * identity,
            innovation=(1 - self.persistence**2) * field,
            initial=field,
        )
        return StateEngine(system, missing, vectors, initial_means, cell_noise)

    def links(self, points: Array) -> RowLinks:
        """Krige a new place from the states; the error is independent of all the data."""
        field = _at_stations(self.spatial.field_matrix(), self.panel)
        cross = self.spatial.between(points, self.panel.stations)
        loadings = linalg.solve(linalg.cholesky(field), cross)
        variance = field[0, 0] - np.einsum("ij,ij->i", loadings, cross)
        return RowLinks(loadings, np.zeros((len(points), len(self.panel.station))), variance)

    def simulate(
        self, points: Array, initial_mean: Array, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array:
        fields = self.spatial.draw(points, shape, rng)
        innovation_scale = np.sqrt(1 - self.persistence**2)
        for step in range(1, len(fields)):
            fields[step] = self.persistence * fields[step - 1] + innovation_scale * fields[step]
        return fields


class AutoregressiveFamily(PanelProcessFamily):
    """The vector is that of `spatial`, then artanh(persistence) unless that is fixed."""

    def __init__(
        self, spatial: SiteCovarianceFamily, panel: Panel, fixed_persistence: float | None
    ) -> None:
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
        return AutoregressiveProcess(self.spatial.at(theta), persistence, self.panel)

    def chain_terms(
        self, theta: Array, engine: StateEngine, combinations: Array
    ) -> list[ChainTerm]:
        scores = engine.scores(combinations)
        persistence = self.at(theta).persistence
        innovation_share = 1 - persistence**2  # also the slope of tanh
        derivatives = self.spatial.differentiate_field(theta)
        in_field = _at_stations(derivatives.field, self.panel)
        in_noise = np.multiply.outer(derivatives.log_nugget, engine.system.noise)
        in_innovation = innovation_share * in_field
        spatial_part = slice(self.spatial.size)
        terms = [
            ChainTerm(scores.noise, spatial_part, in_noise),
            ChainTerm(scores.initial, spatial_part, in_field),
        ]
        if self.fixed_persistence is None:
            in_transition = innovation_share * np.eye(len(self.panel.stations))[None]
            persistence_part = slice(self.spatial.size, self.size)
            terms.append(ChainTerm(scores.transition, persistence_part, in_transition))
            through_persistence = -2 * persistence * engine.system.innovation[None]
            in_innovation = np.concatenate([in_innovation, through_persistence])
        return [*terms, ChainTerm(scores.innovation, slice(self.size), in_innovation)]
