"""Expectation propagation alone, for cells that have joined a fitted model."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._numerics.ep import Sites
from ..._typing import Array
from .._data import PanelData
from .model import SmoothedCells
from .search import LEAST_STEP, MISMATCH, STEP, STEP_RECOVERY
from .stand_ins import StandIns

MOST_SWEEPS = 200  # ten are usual


class SettledCells(NamedTuple):
    """The last stand-ins, the measurements' log-likelihood, and whether the sites matched."""

    data: PanelData
    log_likelihood: float
    has_matched: bool


def resumed(stand_ins: StandIns, held: PanelData) -> StandIns:
    """Start the sites of the limits that are among the `held` cells where those left off."""
    if held.noise is None:
        return stand_ins
    cells = stand_ins.cells
    rows = cells.panel.rows[cells.limits]
    _, own, in_held = np.intersect1d(rows, held.panel.rows, return_indices=True)
    limits = cells.limits[own]
    variances = held.noise[in_held] - stand_ins.error_variances[limits]
    is_usable = variances > 0  # a far larger error may have left only rounding
    z, _ = cells.warped(stand_ins.warp, stand_ins.true_values)
    sites = Sites(*map(np.copy, stand_ins.sites))
    sites.offsets[own] = held.values[in_held] - z[limits]
    sites.variances[own[is_usable]] = variances[is_usable]
    return replace(stand_ins, sites=sites)


def settle(
    stand_ins: StandIns, smooth: Callable[[PanelData], SmoothedCells], is_new: Array
) -> SettledCells:
    """Move the sites until they match; `is_new` marks the cells that have joined."""
    # The mismatch is a mean over the sites, in which a few new ones would be lost.
    tolerance = MISMATCH * np.sqrt(max(int(is_new.sum()), 1) / len(is_new))
    step = STEP
    mismatch = np.inf
    moved = stand_ins
    for _ in range(MOST_SWEEPS):
        stand_ins = moved
        smoothed = smooth(stand_ins.data)
        previous = mismatch
        moved, mismatch = stand_ins.swept(smoothed, step)
        if mismatch < tolerance:
            break
        step = max(step / 2, LEAST_STEP) if mismatch > previous else min(STEP, STEP_RECOVERY * step)
    return SettledCells(stand_ins.data, stand_ins.log_likelihood(smoothed), mismatch < MISMATCH)
