"""The parts of the mean that drift: level, trend, harmonics and coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._state import State
from ..._typing import Array


@dataclass
class EvolutionEquation:
    """``θ_t = G θ_(t−1) + e_t``, where G is `transition` and e_t has independent entries.

    States with the same number in `groups` share the variance of e. A row's loadings F on the
    states are ``reading @ design``.
    """

    transition: Array
    reading: Array
    groups: Array

    @property
    def _is_member(self) -> Array:
        """Which states belong to each group."""
        return self.groups == np.arange(self.groups.max() + 1)[:, None]

    @cached_property
    def step_precisions(self) -> Array:
        """What a unit of each group's precision adds to that of two successive states."""
        to_step = np.hstack([-self.transition, np.eye(len(self.groups))])
        return np.einsum("gk,ki,kj->gij", self._is_member, to_step, to_step)

    def powers(self, count: int, backwards: bool = False) -> Array:
        """Return the transition to the powers 0 to `count`, or those of its inverse."""
        step = np.linalg.inv(self.transition) if backwards else self.transition
        powers = np.eye(len(step))[None]
        while len(powers) <= count:
            powers = np.concatenate([powers, powers[-1] @ step @ powers])
        return powers[: count + 1]

    def extrapolate(self, offsets: Array, design: Array) -> tuple[Array, Array]:
        """Describe rows that lie `offsets` steps after a known state, or before it if negative.

        Returns their loadings on that state, and what a unit of each group's variance adds to
        their variance on the way.
        """
        is_member = self._is_member
        loadings = design.T @ self.reading.T
        growth = np.zeros((len(offsets), len(is_member)))
        for backwards, rows in [(False, offsets > 0), (True, offsets < 0)]:
            if not rows.any():
                continue
            distance = np.abs(offsets[rows])
            powers = self.powers(distance.max(), backwards)
            # Forwards the newest e enters as it is; backwards even that one passes through G⁻¹.
            carriers = powers[1:] if backwards else powers[:-1]
            added = np.einsum("tik,tjk,gk->tgij", carriers, carriers, is_member)
            covariances = added.cumsum(axis=0)[distance - 1]
            direct = loadings[rows]
            growth[rows] = np.einsum("ri,rgij,rj->rg", direct, covariances, direct)
            loadings[rows] = np.einsum("ri,rij->rj", direct, powers[distance])
        return loadings, growth

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {"transition": self.transition, "reading": self.reading, "groups": self.groups}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(state["transition"], state["reading"], state["groups"])


class _SingleState(NamedTuple):
    group: str
    reading: Array
    is_diffuse: bool


@dataclass
class StateComponents:
    """The state equation, with each group's name and the factor to its variance in user's units.

    The intercept and the slopes are the starting values of the level and of the drifting
    coefficients, so those states start at zero. The others are diffuse: they start from a wide
    prior.
    """

    equation: EvolutionEquation
    names: list[str]
    units: Array
    is_diffuse: Array

    @classmethod
    def of(
        cls, n_regressors: int, *, has_trend: bool, angles: Array, covariates: dict[str, Array]
    ) -> Self:
        """Build the states; `covariates` holds the design's weights for each drifting one."""
        constant = np.eye(n_regressors)[0]
        unseen = np.zeros(n_regressors)
        states = [_SingleState("level", constant, is_diffuse=False)]
        blocks = [np.eye(1)]
        if has_trend:
            states.append(_SingleState("trend", unseen, is_diffuse=True))
            blocks = [np.array([[1.0, 1.0], [0.0, 1.0]])]
        for angle in angles:
            states.append(_SingleState("season", constant, is_diffuse=True))
            cos = np.cos(angle)
            sin = np.sin(angle)
            if np.isclose(angle, np.pi):  # a period of two steps has no phase
                blocks.append(np.array([[cos]]))
            else:
                states.append(_SingleState("season", unseen, is_diffuse=True))
                blocks.append(np.array([[cos, sin], [-sin, cos]]))
        units = {}
        for name, weights in covariates.items():
            std = float(np.linalg.norm(weights))  # the design is orthonormal
            states.append(_SingleState(name, weights / std, is_diffuse=False))
            blocks.append(np.eye(1))
            units[name] = std**-2

        names = list(dict.fromkeys(state.group for state in states))
        equation = EvolutionEquation(
            transition=block_diag(*blocks),
            reading=np.array([state.reading for state in states]),
            groups=np.array([names.index(state.group) for state in states]),
        )
        return cls(
            equation,
            names,
            units=np.array([units.get(name, 1.0) for name in names]),
            is_diffuse=np.array([state.is_diffuse for state in states]),
        )
