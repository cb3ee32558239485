"""All that links the anomalies across time."""

from typing import NamedTuple, Self

import numpy as np

from ...._state import State, nest, section
from ...._typing import Array
from .dynamics import Dynamics
from .memory import Memory
from .modulation import Modulation

_NO_OFFSET = np.empty((0, 1))


class Weather(NamedTuple):
    """A chain of stages, each stable alone, from the anomalies to the innovations.

    What the `slow` memory leaves follows the `dynamics`. What these leave follows the `quick`
    memory. What that leaves, the forecast error, is the innovation after its `modulation`.
    `offset`, unless it has no rows, holds each site's coefficients of the modulation's waves. It
    counts with the slow memory, and takes out any mean that the later stages leave.
    """

    dynamics: Dynamics
    slow: Memory = Memory.none()
    quick: Memory = Memory.none()
    modulation: Modulation = Modulation.none()
    offset: Array = _NO_OFFSET

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return (
            nest("dynamics", self.dynamics.to_state())
            | nest("slow", self.slow.to_state())
            | nest("quick", self.quick.to_state())
            | nest("modulation", self.modulation.to_state())
            | ({"offset": self.offset} if len(self.offset) else {})
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(
            dynamics=Dynamics.from_state(section(state, "dynamics")),
            slow=Memory.from_state(section(state, "slow")),
            quick=Memory.from_state(section(state, "quick")),
            modulation=Modulation.from_state(section(state, "modulation")),
            offset=state.get("offset", _NO_OFFSET),
        )

    @property
    def is_plain(self) -> bool:
        """Whether the autoregression is the only stage."""
        return not (self.slow.n_means or self.quick.n_means or self.modulation.is_active)

    def without_slow_stage(self) -> Weather:
        """Return the chain from the autoregression on."""
        return Weather(self.dynamics, quick=self.quick, modulation=self.modulation)
