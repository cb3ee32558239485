"""The rows that count, as observations in one order."""

import numpy as np

from ..._inputs.columns import Rows
from ..._inputs.measurements import Measurements
from ..._process.anchor import SampleAnchor
from ..._process.latent import WarpedStandIns
from ..._process.observations import Observations
from ..._process.products import SumOfProducts
from ..._typing import Array
from ...warps import Warp
from .layout import Layout


def sample_of(
    positions: Array, layout: Layout, rows: Rows, measurements: Measurements
) -> tuple[Array, Observations]:
    """Return the rows with a value, in an order that is free of the table's, and their sample."""
    observed = np.flatnonzero(~np.isnan(measurements.values))
    measured = measurements[observed]
    design = rows.design[:, observed]
    times = layout.times_of(positions[observed])
    places = positions[observed, layout.place.columns]
    keys = [measured.sides, measured.errors, *design[1:], measured.values, *places.T, times]
    order = np.lexsort(keys)
    how = () if measured.are_plain else (measured.sides[order], measured.errors[order])
    points = layout.points(positions[observed[order]])
    design = np.ascontiguousarray(design[:, order])
    return observed[order], Observations(points, design, measured.values[order], *how)


def refuse_replicates(sample: Observations, rows: Array, layout: Layout) -> None:
    """Raise if two exact values share a station and a time; `rows` are those in the table."""
    is_exact = np.ones(len(sample), bool) if sample.errors is None else sample.errors == 0
    cells = layout.cells_of(sample.points[is_exact])
    counts = np.bincount(cells)
    if counts.max(initial=0) > 1:
        pair = sorted(rows[is_exact][cells == counts.argmax()].tolist())[:2]
        raise ValueError(
            f"Rows {pair} are at the same place and time, which a zero nugget cannot explain. "
            "Use nugget=None, or average them."
        )


def anchor_of(sample: Observations, stand_ins: WarpedStandIns, warp: Warp) -> SampleAnchor:
    """Describe the warped values. A limit counts as its stand-in, within a spread of the limit."""
    values, _ = warp.forward(sample.values)
    if stand_ins.variances is None:
        return SampleAnchor.of(sample.design, values, np.zeros(1))
    spread = values.std()
    values = np.clip(stand_ins.values, values - spread, values + spread)
    return SampleAnchor.of(sample.design, values, np.minimum(stand_ins.variances, spread**2))


def refuse_unknown_scales(
    points: Array, fitted: Array, layout: Layout, covariance: SumOfProducts
) -> None:
    """Raise if the `fitted` point's place or time was the only one, and `points` have another."""
    known = {kernel.axes for kernel in covariance.kernels.values()}
    for name, axes in (("place", layout.place), ("time", layout.time)):
        if axes not in known and np.any(points[:, axes.columns] != fitted[axes.columns]):
            raise ValueError(
                f"The model was fitted at one {name}, so it cannot tell how the values differ at "
                f"another. Fit it to rows from several {name}s."
            )
