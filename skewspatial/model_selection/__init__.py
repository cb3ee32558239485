"""Cross-validation that respects space and time, and the evaluation of forecasts."""

from ._rolling import rolling_forecast
from ._scores import ForecastScores
from ._splitters import ForwardTimeSplit, SpatialBlockKFold

__all__ = ["ForecastScores", "ForwardTimeSplit", "SpatialBlockKFold", "rolling_forecast"]
