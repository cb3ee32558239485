"""The states of the generator and of its autoregression, from format 1."""

import numpy as np

from ..._inputs.bounds import Bounds
from ..._state import State, nest
from ..._typing import Array
from .records import Migration, Record, site_mask_state, splines_state, time_axis_state


def _training_state(estimator: Record) -> State:
    placement = estimator["_placement"]
    # Format 1 held every member's rows in a grid of all steps. The first member's are steps.
    n_times = len(placement["rows"]) // placement["n_members"]
    return {
        "training.steps": placement["first"] + placement["rows"][:n_times],
        "training.n_members": placement["n_members"],
        "training.dtype": estimator["_dtype"].name,
        "training.moves": "",
        "training.fingerprint": None,
    }


def _labels_state(layout: Record | None) -> State:
    if layout is None:
        return {}
    return {
        "labels.time_dimension": layout["time"],
        "labels.time_coordinate": layout["time"],
        "labels.space_dimensions": layout["space"],
        "labels.space_shape": layout["shape"],
        "labels.stacked": {},
        "labels.coordinates": layout["coords"],
        "labels.name": layout["name"],
        "labels.attributes": layout["attrs"],
        "labels.time_attributes": layout["time_attrs"],
    }


def _daily_harmonics(steps_per_day: float | None, n_harmonics: int) -> Array:
    """Format 1 had up to three, and the year's first harmonic modulated the first two."""
    n_modulating = min(n_harmonics, 1)
    n_daily = int((steps_per_day or 0) // 2)
    return np.array([n_modulating, n_modulating, 0][:n_daily], np.int64)


def _climate_state(climate: Record, n_harmonics: int) -> State:
    seasons = {
        "seasons.daily": _daily_harmonics(climate["cycles"]["day"], n_harmonics),
        "seasons.steps_per_day": climate["cycles"]["day"],
        "seasons.trend_span": climate["cycles"]["span"],
        "seasons.mean": climate["mean"],
        "seasons.log_scale": climate["log_scale"],
        "seen.year": None,
        "seen.day": None,
    }
    return site_mask_state(climate["mask"]) | splines_state("warp", climate["warp"]) | seasons


def _dynamics_state(dynamics: Record) -> State:
    return {
        "dynamics.stencil": dynamics["stencil"],
        "dynamics.stencil_weights": dynamics["near"],
        "dynamics.lag_weights": dynamics["own"],
        "dynamics.anchors": dynamics["anchors"],
        "dynamics.patterns": dynamics["patterns"],
        "dynamics.component_weights": dynamics["far"],
        "dynamics.innovation_variance": dynamics["variance"],
        "dynamics.stencil_correlations": dynamics["local"],
        "dynamics.level_correlations": np.ones((0, 0, 0), np.float32),
    }


def _seasonal_var(estimator: Record) -> State:
    floor = estimator["lower_bound_"]
    return {
        **time_axis_state(estimator["_axis"]),
        **_training_state(estimator),
        **_labels_state(estimator["_layout"]),
        **_climate_state(estimator["_climate"], estimator["n_harmonics_"]),
        **nest("bounds", Bounds(lower=floor, lower_threshold=floor).to_state()),
        **_dynamics_state(estimator["_dynamics"]),
    }


def _generator(estimator: Record) -> State:
    return {
        "training.n_rows": estimator["_n_rows"],
        "innovations.bin_means": estimator["_nodes"],
        "upper_bound_": np.inf,
        "resolution_": np.zeros(estimator["var_"].n_features_in_),
    }


MIGRATIONS: dict[str, Migration] = {
    "SeasonalVAR": _seasonal_var,
    "StochasticGenerator": _generator,
}
