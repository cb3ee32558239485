"""Predictions as rasters and as means over polygons. They need the ``gis`` extra."""

from ._polygons import predict_polygons
from ._raster import predict_grid
from ._statistics import flatten

__all__ = ["flatten", "predict_grid", "predict_polygons"]
