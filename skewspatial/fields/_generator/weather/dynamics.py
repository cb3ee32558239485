"""The vector autoregression of the anomalies: its forecast, its simulation and its stability."""

from typing import NamedTuple

import numpy as np

from ...._runtime.compile import compiled
from ...._state import State
from ...._typing import Array

# Power iteration rescales after each round. Large fields get fewer rounds, to bound the work.
_STEPS_PER_ROUND = 10
_FEWEST_ROUNDS = 20
_MOST_ROUNDS = 200
_SITE_ROUNDS = 2**21
_CLEARLY_STABLE = 0.9  # in the fewest rounds, a root near one outgrows this by a factor of 10⁸


class Dynamics(NamedTuple):
    """The forecast of the anomaly ``x[t, i]``, which is the sum of three terms:

    * ``stencil_weights[i] @ x[t−1, stencil[i]]``, where a stencil starts with the site itself;
    * ``component_weights[i] @ (patterns @ x[t−1, anchors])``, from the principal components;
    * ``lag_weights[i, k] * x[t−2−k, i]`` for each later lag.

    The first and the last are the VAR of Tagle, Castruccio and Genton. The innovations' variance
    and their correlations within each stencil serve to fill gaps, as do the anomalies' own
    `level_correlations`, unless that array is empty. This is a named tuple so that compiled loops
    can take it.
    """

    stencil: Array
    stencil_weights: Array
    lag_weights: Array
    anchors: Array
    patterns: Array
    component_weights: Array
    innovation_variance: Array
    stencil_correlations: Array
    level_correlations: Array

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "stencil": self.stencil,
            "stencil_weights": self.stencil_weights,
            "lag_weights": self.lag_weights,
            "anchors": self.anchors,
            "patterns": self.patterns,
            "component_weights": self.component_weights,
            "innovation_variance": self.innovation_variance,
            "stencil_correlations": self.stencil_correlations,
            "level_correlations": self.level_correlations,
        }

    @classmethod
    def from_state(cls, state: State) -> Dynamics:
        """Undo `to_state`."""
        return cls(
            stencil=state["stencil"],
            stencil_weights=state["stencil_weights"],
            lag_weights=state["lag_weights"],
            anchors=state["anchors"],
            patterns=state["patterns"],
            component_weights=state["component_weights"],
            innovation_variance=state["innovation_variance"],
            stencil_correlations=state["stencil_correlations"],
            level_correlations=state["level_correlations"],
        )

    @property
    def order(self) -> int:
        """The number of lags."""
        return self.lag_weights.shape[1] + 1

    @property
    def n_weights(self) -> int:
        """The number of regression coefficients."""
        return self.stencil_weights.size + self.lag_weights.size + self.component_weights.size

    def zero_history(self) -> Array:
        """Return the latest anomalies, newest first, when nothing is known of them."""
        return np.zeros((self.order, len(self.stencil)))


@compiled
def forecast(dynamics: Dynamics, history: Array, out: Array) -> None:
    """Write the mean of the next anomalies to `out`."""
    stencil = dynamics.stencil
    stencil_weights = dynamics.stencil_weights
    lag_weights = dynamics.lag_weights
    anchors = dynamics.anchors
    patterns = dynamics.patterns
    component_weights = dynamics.component_weights
    latest = history[0]

    components = np.zeros(component_weights.shape[1])
    for p in range(len(components)):
        total = 0.0
        for a in range(len(anchors)):
            total += patterns[p, a] * latest[anchors[a]]
        components[p] = total

    for i in range(len(out)):
        total = 0.0
        for k in range(stencil.shape[1]):
            total += stencil_weights[i, k] * latest[stencil[i, k]]
        for p in range(len(components)):
            total += component_weights[i, p] * components[p]
        for k in range(lag_weights.shape[1]):
            total += lag_weights[i, k] * history[k + 1, i]
        out[i] = total


@compiled
def push(history: Array, newest: Array) -> None:
    """Age the history by one step. Plain loops compile much faster than assignments to slices."""
    for k in range(len(history) - 1, -1, -1):
        for i in range(len(newest)):
            history[k, i] = history[k - 1, i] if k > 0 else newest[i]


@compiled
def advance(dynamics: Dynamics, rows: Array, history: Array) -> None:
    """Overwrite rows of innovations with the anomalies that they drive, and update `history`."""
    mean = np.empty(rows.shape[1])
    for t in range(len(rows)):
        forecast(dynamics, history, mean)
        for i in range(len(mean)):
            rows[t, i] += mean[i]
        push(history, rows[t])


def spectral_radius(dynamics: Dynamics) -> float:
    """Measure by power iteration how fast the slowest disturbance dies."""
    affordable = _SITE_ROUNDS // len(dynamics.stencil)
    return _iterate_powers(dynamics, int(np.clip(affordable, _FEWEST_ROUNDS, _MOST_ROUNDS)))


def is_clearly_stable(dynamics: Dynamics) -> bool:
    """Tell from a few rounds that the spectral radius is far from one."""
    return _iterate_powers(dynamics, _FEWEST_ROUNDS) < _CLEARLY_STABLE


def _iterate_powers(dynamics: Dynamics, n_rounds: int) -> float:
    n_sites = len(dynamics.stencil)
    history = np.random.default_rng(0).standard_normal((dynamics.order, n_sites))
    log_rates = []
    for _ in range(n_rounds):
        advance(dynamics, np.zeros((_STEPS_PER_ROUND, n_sites)), history)
        norm = np.linalg.norm(history)
        if not norm > 0:
            return 0.0
        history /= norm
        log_rates.append(np.log(norm) / _STEPS_PER_ROUND)
    # The first half still feels the faster modes, and a mean evens out a complex pair's beat.
    return float(np.exp(np.mean(log_rates[n_rounds // 2 :])))
