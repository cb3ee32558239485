"""Figures of fitted models, in the manner of scikit-learn's displays.

``from_estimator`` computes and draws, and takes pipelines and fitted searches too. The display
keeps its numbers, and the ``ax_`` and ``figure_`` it drew on; ``plot`` draws it again.
"""

from ._calibration import CalibrationDisplay
from ._map import MapDisplay
from ._residual import ResidualDisplay
from ._trace import TraceDisplay
from ._variogram import VariogramDisplay

__all__ = [
    "CalibrationDisplay",
    "MapDisplay",
    "ResidualDisplay",
    "TraceDisplay",
    "VariogramDisplay",
]
