"""The three-stage model, equations 1 to 3 of Fassò and Cameletti, as a process on a panel."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._process.sites import SiteCovariance, SiteCovarianceFamily
from ..._typing import Array
from .._gaussian.engine import PanelVectors, RowLinks
from .._gaussian.process import (
    ChainTerm,
    DrawRequest,
    FreeDraws,
    PanelProcess,
    PanelProcessFamily,
    chained,
)
from .._gaussian.state_engine import StateEngine, StateSystem
from .._panel import Panel
from .equation import StateEquation, StateEquationFamily
from .loadings import Loadings

# A regression on the loadings also catches some of the field, so the states start with less.
_STATES_STARTING_SHARE = 0.8
_LEAST_STARTING_VARIANCE = 1e-3  # of a state, over its squared scale
_STARTING_PERSISTENCE = (0.1, 0.95)  # the range to which a correlation over a typical gap is held


@dataclass
class ThreeStageProcess(PanelProcess):
    """Loaded states, plus a field that is new at each time. Each series has its `station`."""

    spatial: SiteCovariance
    equation: StateEquation
    loadings: Loadings
    station: Array

    @property
    def n_initial(self) -> int:
        return 0 if self.equation.given_initial is None else len(self.equation.transition)

    def engine(self, vectors: PanelVectors) -> StateEngine:
        system = StateSystem(
            loadings=self.loadings.values[self.station],
            noise=self.spatial.matrix(),
            transition=self.equation.transition,
            innovation=self.equation.innovation,
            initial=self.equation.initial,
        )
        return StateEngine(system, vectors)

    def links(self, points: Array) -> RowLinks:
        variance = np.full(len(points), self.spatial.variance)
        return RowLinks(self.loadings.at(points), self.spatial.between(points), variance)

    def simulate(
        self, request: DrawRequest, initial_mean: Array, n_draws: int, rng: np.random.Generator
    ) -> FreeDraws:
        n_steps = request.n_steps
        equation = self.equation
        states = rng.standard_normal((n_steps + 1, n_draws, len(equation.transition)))
        states[0] = linalg.colour(linalg.cholesky(equation.initial), states[0])
        if self.n_initial:
            states[0] += initial_mean
        states[1:] = linalg.colour(linalg.cholesky(equation.innovation), states[1:])
        for step in range(n_steps):
            states[step + 1] += states[step] @ equation.transition.T
        states = states[1:]

        asked = request.asked
        at_places = self.spatial.draw(request.places, (len(asked), n_draws), rng)
        at_places += states[asked] @ self.loadings.at(request.places).T
        at_stations = self.spatial.draw(request.stations, (n_steps, n_draws), rng)
        at_stations += states @ self.loadings.at(request.stations).T
        at_stations[asked] = at_places[..., : request.n_stations]
        return FreeDraws(at_stations, at_places)

    def check_steps(self, steps: Array, n_steps: int) -> None:
        if self.equation.given_initial is not None and steps.min() < 0:
            raise ValueError(
                "With an initial_variance the model starts at the first training time and says "
                "nothing of earlier ones. Use initial_variance=None."
            )


class ThreeStageFamily(PanelProcessFamily):
    """The vector is that of `spatial`, then that of `equations`."""

    def __init__(
        self,
        spatial: SiteCovarianceFamily,
        equations: StateEquationFamily,
        loadings: Loadings,
        panel: Panel,
    ) -> None:
        self.spatial = spatial
        self.equations = equations
        self.loadings = loadings
        self.station = panel.station
        self._lag = panel.typical_gap
        self._has_values = panel.has_values
        self.bounds = np.hstack([spatial.bounds, equations.bounds])
        self.n_initial = 0 if equations.given_initial is None else len(equations.scales)
        self._equation_part = slice(spatial.size, self.size)

    def pack(self, spatial_theta: Array, transition: Array, innovation: Array) -> Array:
        """Return the vector."""
        return np.concatenate([spatial_theta, self.equations.pack(transition, innovation)])

    def start(self, residuals: Array) -> Array:
        """Split the variance between the states and the field by regressing on the loadings."""
        loadings = self.loadings.values[self.station]
        states = np.nan_to_num(residuals) @ np.linalg.pinv(loadings).T
        field = residuals - _STATES_STARTING_SHARE * states @ loadings.T
        least_variance = _LEAST_STARTING_VARIANCE * self.equations.scales**2
        variance = np.maximum(np.mean(states[self._has_values] ** 2, axis=0), least_variance)
        lag = self._lag
        lag_covariance = np.sum(states[lag:] * states[:-lag], axis=0) / self._has_values.sum()
        persistence = np.clip(lag_covariance / variance, *_STARTING_PERSISTENCE) ** (1 / lag)
        innovation = variance * (1 - persistence**2)
        return self.pack(self.spatial.start(field), np.diag(persistence), np.diag(innovation))

    def at(self, theta: Array) -> ThreeStageProcess:
        equation = self.equations.at(theta[self._equation_part])
        return ThreeStageProcess(self.spatial.at(theta), equation, self.loadings, self.station)

    def scoring(
        self, theta: Array, engine: StateEngine, combinations: Array
    ) -> tuple[Array, Array]:
        scores = engine.scores(combinations)
        in_noise = self.spatial.differentiate_matrix(theta)
        derivatives = self.equations.differentiate(theta[self._equation_part])
        terms = [
            ChainTerm(scores.noise, slice(self.spatial.size), in_noise),
            ChainTerm(scores.transition, self._equation_part, derivatives.transition),
            ChainTerm(scores.innovation, self._equation_part, derivatives.innovation),
        ]
        if derivatives.initial is not None:
            terms.append(ChainTerm(scores.initial, self._equation_part, derivatives.initial))
        return chained(terms, self.size)
