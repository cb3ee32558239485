"""The states of the kriging estimators, from format 1.

It held no `y`, but the design and the residuals in each posterior's `vectors`.
"""

import numpy as np

from ..._state import State, nest, stack
from ..._typing import Array
from ...kernels._forms import form_of
from .records import Migration, Record, regressor_state


def _posterior_state(posterior: Record) -> State:
    solver = posterior["solver"]
    shape = solver.attributes.get("shape")  # the kernel that the neighbours had adapted to
    n_axes = solver["points"].shape[1]
    return {
        "row_noise": None,
        "stand_ins": None,
        "kernel": posterior["correlation"]["kernel"],
        "nugget_share": posterior["correlation"]["share"],
        "total_variance": posterior["total"],
        "trend_weights": posterior["weights"],
        "trend_root": posterior["root"],
        "neighbor_stretch": None if shape is None else form_of(shape, n_axes).stretch(n_axes),
    }


def _design(posterior: Record) -> Array:
    return posterior["vectors"][: len(posterior["weights"])]


def _first_values(posterior: Record) -> Array:
    """Return the first row of values that a posterior was given."""
    design = _design(posterior)
    return posterior["vectors"][len(design)] + posterior["weights"] @ design


def _kriging_state(estimator: Record, values: Array) -> State:
    posterior = estimator["_posterior"]
    sample = {
        "sample.rows": estimator["_order"],
        "sample.points": posterior["solver"]["points"],
        "sample.design": _design(posterior),
        "sample.values": values,
        "sample.sides": None,
        "sample.errors": None,
        "sample.offset": estimator["_offset"],
    }
    return regressor_state(estimator) | sample | nest("process", _posterior_state(posterior))


def _gaussian(estimator: Record) -> State:
    return _kriging_state(estimator, estimator["_y"])


def _trans_gaussian(estimator: Record) -> State:
    values = estimator["warp_"].inverse(_first_values(estimator["_posterior"]))
    draws = zip(estimator["_components"], estimator["_weights"], strict=True)
    components = [
        {"warp": warp, "weight": float(weight), "anchor": None} | _posterior_state(posterior)
        for (posterior, warp), weight in draws
    ]
    state = _kriging_state(estimator, values) | {"df": estimator["_df"]}
    return state | nest("components", stack(components))


def _skew_gaussian(estimator: Record) -> State:
    values = _first_values(estimator["_posterior"])
    latent = estimator["_model"]["field"]
    if latent is None:
        reason = None if estimator["skew_scale"] == 0 else "release 0.1.0 did not record why"
        return _kriging_state(estimator, values) | {"fallback_reason_": reason}
    draws = latent["vectors"]
    values = values + estimator["skew_scale_"] * np.abs(draws[0]) ** estimator["power_"]
    state = _kriging_state(estimator, values) | {"fallback_reason_": None}
    return state | nest("latent", _posterior_state(latent) | {"draws": draws})


MIGRATIONS: dict[str, Migration] = {
    "GaussianKriging": _gaussian,
    "TransGaussianKriging": _trans_gaussian,
    "SkewGaussianKriging": _skew_gaussian,
}
