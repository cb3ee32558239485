"""Cutting a polygon into compact pieces, whose centres and areas give a mean over it."""

from typing import Any

import numpy as np

from .._runtime.extras import require
from .._typing import Array

_CUT_SHARE = 0.5  # a round cuts the pieces whose priority is at least this share of the highest


def cut_up(polygon: Any, n_pieces: int) -> tuple[Array, Array]:
    """Return a point inside each of `n_pieces` pieces, and their areas; neighbours are in order.

    Halving, unlike a lattice, serves thin strips and scattered parts as well as it does squares.
    """
    shapely = require("shapely", "gis")
    pieces = np.array([polygon], object)
    while len(pieces) < n_pieces:
        boxes = shapely.bounds(pieces)
        # A piece's share of the error grows with its weight and with its length.
        priority = shapely.area(pieces) * (boxes[:, 2:] - boxes[:, :2]).max(axis=1)
        n_cuts = np.count_nonzero(priority >= _CUT_SHARE * priority.max())
        chosen = np.argsort(-priority, kind="stable")[: min(n_cuts, n_pieces - len(pieces))]
        first, second = _halves(pieces[chosen], boxes[chosen])
        pieces[chosen] = first
        pieces = np.insert(pieces, chosen + 1, second)
    centres = shapely.centroid(pieces)  # exact for a linear trend
    is_outside = ~shapely.intersects(pieces, centres)
    centres[is_outside] = shapely.point_on_surface(pieces[is_outside])
    return shapely.get_coordinates(centres), shapely.area(pieces)


def _halves(pieces: Array, boxes: Array) -> list[Array]:
    """Cut each piece across the middle of its box's longer side."""
    shapely = require("shapely", "gis")
    each = np.arange(len(pieces))
    axis = (boxes[:, 2:] - boxes[:, :2]).argmax(axis=1)
    middle = (boxes[each, axis] + boxes[each, axis + 2]) / 2
    halves = []
    for moved_edge in (axis + 2, axis):
        half_boxes = boxes.copy()
        half_boxes[each, moved_edge] = middle
        halves.append(_areas_only(shapely.intersection(pieces, shapely.box(*half_boxes.T))))
    return halves


def _areas_only(shapes: Array) -> Array:
    """Drop the lines and points that a cut along an edge leaves."""
    shapely = require("shapely", "gis")
    is_mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for k in np.flatnonzero(is_mixed):
        parts = shapely.get_parts(shapes[k])
        shapes[k] = shapely.union_all(parts[shapely.area(parts) > 0])
    return shapes
