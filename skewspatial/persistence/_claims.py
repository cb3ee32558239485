"""The numbers in a state from which arrays are allocated, checked against the arrays that it holds.

An array's `size` can be trusted, since the archive has checked it against the file's.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._inputs.timeaxis import longest_span
from .._state import State, of_key
from ..spacetime._continuous.cycles import MOST_HARMONICS


def _climates(state: State) -> list[State]:
    """Return the state of each variable of a Dataset, or else the whole."""
    names = state.get("labels.dataset.variables")
    return [state] if names is None else [of_key(state, name) for name in names]


def _claims(state: State) -> Iterator[tuple[str, int, int]]:
    """Yield the name of each size, its value, and the most that a fit could have made it."""
    n_columns = state["n_features_in_"]
    if "columns.names" in state:
        yield "n_features_in_", n_columns, len(state["columns.names"])
    if "sites.active" in state:
        n_sites = [climate["sites.constant"].size for climate in _climates(state)]
        yield "n_features_in_", n_columns, len(n_sites) * min(n_sites)
    if "var_" in state:
        yield "n_features_in_", n_columns, state["var_"].n_features_in_
    if "regions_" in state:
        yield "regions_", state["regions_"].max() + 1, n_columns
    if "labels.space_shape" in state:
        yield "labels.space_shape", math.prod(state["labels.space_shape"]), n_columns
    if "training.steps" in state:
        steps = state["training.steps"]
        yield "training.steps", np.abs(steps).max(), longest_span(steps.size)
        for climate in _climates(state):
            n_regressors = max(climate["seasons.mean"].shape)
            daily = climate["seasons.daily"]
            yield "n_harmonics_", climate["n_harmonics_"], n_regressors
            yield "trend.n_harmonics", climate.get("trend.n_harmonics", 0), n_regressors
            yield "seasons.daily", daily.size + np.abs(daily).sum(), n_regressors
    if "sample.points" in state:
        yield "sample.points", len(state["sample.points"]), state["sample.values"].size
    if "layout.cycles" in state:
        for _, _, n_harmonics in state["layout.cycles"]:
            yield "layout.cycles", n_harmonics, MOST_HARMONICS
        yield "positions", len(state["positions"]), state["training.observed"].size
        yield "sample.rows", len(state["sample.rows"]), state["sample.values"].size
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
