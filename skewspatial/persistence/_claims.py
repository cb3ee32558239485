"""The numbers in a state from which arrays are allocated, checked against the arrays that it holds.

An array's `size` can be trusted, since the archive has checked it against the file's.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._inputs.timeaxis import longest_span
from .._state import State


def _claims(state: State) -> Iterator[tuple[str, int, int]]:
    """Yield the name of each size, its value, and the most that a fit could have made it."""
    n_columns = state["n_features_in_"]
    if "columns.names" in state:
        yield "n_features_in_", n_columns, len(state["columns.names"])
    if "sites.active" in state:
        yield "n_features_in_", n_columns, state["sites.constant"].size
    if "var_" in state:
        yield "n_features_in_", n_columns, state["var_"].n_features_in_
    if "regions_" in state:
        yield "regions_", state["regions_"].max() + 1, n_columns
    if "labels.space_shape" in state:
        yield "labels.space_shape", math.prod(state["labels.space_shape"]), n_columns
    if "training.steps" in state:
        steps = state["training.steps"]
        yield "training.steps", np.abs(steps).max(), longest_span(steps.size)
        yield "n_harmonics_", state["n_harmonics_"], max(state["seasons.mean"].shape)
        daily = state["seasons.daily"]
        yield "seasons.daily", daily.size + np.abs(daily).sum(), max(state["seasons.mean"].shape)
    if "sample.points" in state:
        yield "sample.points", len(state["sample.points"]), state["sample.values"].size
    if "panel.n_steps" in state:
        n_cells = state["panel.rows"].size
        longest = longest_span(state["training.observed"].size)
        yield "panel.n_steps", state["panel.n_steps"], longest + 1
        yield "panel.series_stations", len(state["panel.series_stations"]), n_cells
        yield "panel.stations", len(state["panel.stations"]), n_cells


def check_claims(state: State) -> None:
    """Raise if a size in `state` is beyond what its arrays account for."""
    for name, claimed, most in _claims(state):
        if not claimed <= most:
            raise ValueError(f"{name} claims a size of {claimed:,}, where its data allow {most:,}")
