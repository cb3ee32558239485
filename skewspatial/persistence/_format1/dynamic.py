"""The state of the skewed dynamic model, from format 1.

That held the sampler's own vectors, for the values ``(z − plain · design) / √unit``:

* `noise` and `field_vector`: a kernel's free parameters, a log-variance and a log-nugget;
* `spreads`: the log-variances of each group of states, of the site effects and of the skews;
* `weights`: those of the design, any site effects, and any skews.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.gaussian_process.kernels import Kernel as SklearnKernel

from ..._state import State, nest
from ..._typing import Array
from ...kernels import Sum
from .records import Migration, Record, network_state


def _stationary_at(template: Any, values: Iterator[float]) -> Any:
    """The free parameters were log-lengths, then the angle in radians, then log-shapes."""
    kernel = copy.copy(template)
    is_per_axis = np.ndim(template.length_scale) > 0
    given = template.length_scale if is_per_axis else [template.length_scale]
    lengths = [float(np.exp(next(values)) if length is None else length) for length in given]
    kernel.length_scale = tuple(lengths) if is_per_axis else lengths[0]
    if template.angle is None:
        kernel.angle = float(np.degrees(next(values)) % 180) if len(lengths) > 1 else 0.0
    for name in template.shape_bounds:
        if getattr(template, name) is None:
            setattr(kernel, name, float(np.exp(next(values))))
    return kernel


def _kernel_at(template: Any, fitted: Any, values: Iterator[float]) -> Any:
    """Return the kernel whose free parameters take the next `values`, as release 0.1.0 did."""
    if isinstance(template, SklearnKernel):
        theta = template.theta
        # Only those that change the correlation were sampled, and the fit has moved just these.
        for index in np.flatnonzero(~np.isclose(theta, fitted.theta, rtol=0, atol=1e-12)):
            theta[index] = next(values)
        return template.clone_with_theta(theta)
    if not isinstance(template, Sum):
        return _stationary_at(template, values)
    kernel = copy.copy(template)
    kernel.k1 = _kernel_at(template.k1, fitted.k1, values)
    kernel.k2 = _kernel_at(template.k2, fitted.k2, values)
    if template.weight is None:
        kernel.weight = float(expit(next(values)))
    return kernel


def _kernels(process: Record, fitted: Any, vectors: Array) -> list[Any]:
    template = process["family"]["template"]
    return [_kernel_at(template, fitted, iter(vector)) for vector in vectors]


def _draws(estimator: Record) -> State:
    scaled = estimator["_scaled"]
    model = scaled["model"]
    points = estimator["_kept"]["points"]
    unit = scaled["unit"]
    weights = np.sqrt(unit) * points["weights"]
    variances = unit * np.exp(points["spreads"])
    log_variance, log_nugget = points["noise"][:, -2:].T
    field_scores, volatility_scores = estimator["_normals"].T
    n_draws = len(weights)
    by_station = np.zeros((n_draws, len(estimator["_panel"]["stations"])))

    draws = {
        "design_weights": scaled["plain"] + weights[:, : len(scaled["plain"])],
        "states": np.sqrt(unit) * points["states"],
        "state_variances": variances[:, :-2],
        "site_effects": by_station,
        "site_variance": np.zeros(n_draws),
        "kernel": _kernels(model["noise"], estimator["kernel_"], points["noise"]),
        "log_variances": np.log(unit) + log_variance[:, None] + points["levels"],
        "volatility_variance": np.zeros(n_draws),
        "volatility_score": volatility_scores,
        "nugget": unit * np.exp(log_nugget),
        "residuals": np.sqrt(unit) * points["residuals"],
    }
    if model["site_effects"]:
        draws["site_effects"] = weights[:, model["effects"]]
        draws["site_variance"] = variances[:, -2]
    if model["volatility"]:
        draws["volatility_variance"] = np.exp(points["log_volatility"])
    if model["field"] is None:
        return draws
    return draws | {
        "skew_kernel": _kernels(model["field"], estimator["skew_kernel_"], points["field_vector"]),
        "skew_field": points["field"],
        "skew_field_score": field_scores,
        "skews": by_station + weights[:, model["skews"]],
        "skew_mean": np.sqrt(unit) * estimator["_kept"]["skew_mean"],
        "skew_variance": variances[:, -1] if model["by_site"] else np.zeros(n_draws),
    }


def _skew_dynamic(estimator: Record) -> State:
    states = estimator["_scaled"]["model"]["states"]
    others = {
        "site_kernel_": None,  # the effects were independent
        "site_nugget_share_": 1.0,
        "covariance_": None,  # it was always the kernel's
        "confidence_": None,
        "reference_variance": estimator["_scaled"]["unit"],
        "state_equation.transition": states["transition"],
        "state_equation.reading": states["reading"],
        "state_equation.groups": states["group"],
        "run.lowered_effective_size": None,  # a size beyond the draws was refused
        "run.exceeds_max_iter": bool(estimator["n_iter_"] > estimator["max_iter"]),
    }
    return network_state(estimator) | nest("draws", _draws(estimator)) | others


MIGRATIONS: dict[str, Migration] = {"SkewDynamicKriging": _skew_dynamic}
