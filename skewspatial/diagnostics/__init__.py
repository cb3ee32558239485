"""How well a generator's runs resemble the data."""

from ._animation import animate
from ._comparison import fidelity
from ._covariance import relative_frobenius
from ._fidelity import Fidelity
from ._joint_fidelity import JointFidelity
from ._other_runs import compare_runs
from ._verdict import Check

__all__ = [
    "Check",
    "Fidelity",
    "JointFidelity",
    "animate",
    "compare_runs",
    "fidelity",
    "relative_frobenius",
]
