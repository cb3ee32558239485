"""How well a generator's runs resemble the data."""

from ._animation import animate
from ._fidelity import Fidelity, fidelity, relative_frobenius

__all__ = ["Fidelity", "animate", "fidelity", "relative_frobenius"]
