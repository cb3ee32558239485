"""How well a generator's runs resemble the data."""

from ._animation import animate
from ._comparison import fidelity
from ._covariance import relative_frobenius
from ._fidelity import Fidelity

__all__ = ["Fidelity", "animate", "fidelity", "relative_frobenius"]
