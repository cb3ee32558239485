"""All that links the anomalies across time."""

from typing import NamedTuple, Self

from ..._state import State, nest, section
from .dynamics import Dynamics
from .memory import Memory
from .modulation import Modulation


class Weather(NamedTuple):
    """A chain of stages, each stable alone, from the anomalies to the innovations.

    What the `slow` memory leaves follows the `dynamics`. What these leave follows the `quick`
    memory. What that leaves, the forecast error, is the innovation after its `modulation`.
    """

    dynamics: Dynamics
    slow: Memory = Memory.none()
    quick: Memory = Memory.none()
    modulation: Modulation = Modulation.none()

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return (
            nest("dynamics", self.dynamics.to_state())
            | nest("slow", self.slow.to_state())
            | nest("quick", self.quick.to_state())
            | nest("modulation", self.modulation.to_state())
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(
            dynamics=Dynamics.from_state(section(state, "dynamics")),
            slow=Memory.from_state(section(state, "slow")),
            quick=Memory.from_state(section(state, "quick")),
            modulation=Modulation.from_state(section(state, "modulation")),
        )
