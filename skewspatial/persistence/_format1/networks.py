"""The states of the networks that are fitted by maximum likelihood, from format 1."""

from typing import Any

import numpy as np

from ..._state import State
from .records import Migration, Record, network_state

_ROUNDING = 1e-12  # of a zero that is recovered from a warp's limits, relative to the range of y


def _had_positive_values(warp: Any) -> bool:
    """Tell this from the warp that "auto" chose, since format 1 held no `y`."""
    if warp.name == "box-cox":
        return True
    if warp.name == "shifted-box-cox":  # its centre is the smallest value
        return warp.centre_ > 0
    # The limits of sinh-arcsinh lay one range of the values beyond them on each side.
    low, high = warp.centre_ + warp.scale_ * np.array(warp.limits_)
    value_range = (high - low) / 3
    return low + value_range > _ROUNDING * value_range


def _warp_weights(estimator: Record) -> dict[str, float]:
    warp = estimator["warp_"]
    considered = []
    if estimator["warp"] == "auto" and warp.name in ("box-cox", "shifted-box-cox", "sinh-arcsinh"):
        considered = ["shifted-box-cox", "sinh-arcsinh"]
        if _had_positive_values(warp):
            considered.insert(0, "box-cox")
    return dict.fromkeys(considered, 0.0) | {warp.name: 1.0}


def _likelihood_state(estimator: Record) -> State:
    return network_state(estimator) | {
        "warp_weights_": _warp_weights(estimator),
        "cells.noise": None,
    }


def _held_state(estimator: Record) -> State:
    """Undo the warp and the design, since format 1 held neither `y` nor the covariates."""
    problem = estimator["_problem"]
    columns = estimator["_columns"]
    rows = estimator["_panel"]["rows"]
    values = np.full(estimator["_observed"].size, np.nan)
    values[rows] = estimator["warp_"].inverse(problem["z"])
    covariates = None
    n_regressors, n_columns = columns["basis"].shape
    if n_regressors == n_columns:
        covariates = np.tile(columns["centre"], (len(values), 1))
        covariates[rows] += np.linalg.solve(columns["basis"], problem["design"])[1:].T
    return {
        "held.values": values,
        "held.covariates": covariates,
        "held.censored": None,
        "held.errors": None,
        "held.n_fitted": len(values),
    }


def _gaussian_state(estimator: Record) -> State:
    problem = estimator["_problem"]
    cells = {"cells.design": problem["design"], "cells.warped_values": problem["z"]}
    independent_effects = {"site_kernel_": None, "site_nugget_": estimator["site_variance_"]}
    return _likelihood_state(estimator) | cells | independent_effects | _held_state(estimator)


def _state_space(estimator: Record) -> State:
    process = estimator["_problem"]["process"]
    return _gaussian_state(estimator) | {
        "states.initial_variance": process["initial"],
        "states.free_transition": process["moves"],
        "states.free_innovation": process["varies"],
    }


def _separable(estimator: Record) -> State:
    process = estimator["_problem"]["process"]
    factor = None
    if process.kind == "Unstructured":
        # After the spatial part, the vector held the factor's entries over their rows' diagonals.
        is_entry = process["lower"]
        entries = estimator["_theta"][process["spatial"]["size"] :]
        factor = np.eye(len(is_entry))
        factor[is_entry] = entries[: np.count_nonzero(is_entry)]
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return _gaussian_state(estimator) | {"temporal_factor": factor}


def _le_zidek(estimator: Record) -> State:
    scale = estimator["_scale"]
    steps, series = estimator["_panel"]["cells"]
    prior_df = len(scale) + 1 + estimator["confidence_"]
    return _likelihood_state(estimator) | {
        "trend_weights": estimator["_weights"],
        "posterior.levels": estimator["_level"],
        "posterior.scale": scale,
        "posterior.df": prior_df + estimator["_count"],
        "cells.residuals": estimator["_residuals"][steps, series],
        "gap_widening": None,
    }


MIGRATIONS: dict[str, Migration] = {
    "StateSpaceKriging": _state_space,
    "SeparableKriging": _separable,
    "LeZidekKriging": _le_zidek,
}
