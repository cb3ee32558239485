"""The states of the kriging estimators."""

from .declaration import Schema
from .shared import BOUNDS, REGRESSOR


def _posterior(prefix: str, of: str) -> Schema:
    meanings = {
        "kernel": f"The kernel of {of}.",
        "nugget_share": "The nugget's share of its variance.",
        "total_variance": "Its variance, nugget included.",
        "trend_weights": "The design's weights in its mean.",
        "trend_root": "R, where total_variance · R'R is the covariance of those weights.",
        "neighbor_stretch": "M, if neighbours are the nearest in points @ M; otherwise None.",
        "row_noise": "Each row's further noise over that variance; None if all rows are plain.",
        "stand_ins": "The warped values that have that noise, in place of limits; or None.",
    }
    return Schema(entries={f"{prefix}.{name}": text for name, text in meanings.items()})


_SAMPLE = Schema(
    attributes=("log_likelihood_", "n_neighbors_"),
    entries={
        "sample.rows": "The training rows with a value, in the order of the next five arrays.",
        "sample.points": "Their points.",
        "sample.design": "Their design, with one row per regressor.",
        "sample.values": "Their y, less the offset.",
        "sample.sides": "Whether y is an upper limit (−1), a lower one (1) or neither; or None.",
        "sample.errors": "The standard deviations of their known errors; or None.",
        "sample.offset": "The intercept if it was fixed, and otherwise zero.",
    },
)
_KRIGING = REGRESSOR | _SAMPLE | _posterior("process", "the Gaussian field")

_WARPED = _posterior("components", "each posterior draw, in a list like the next ten") | Schema(
    attributes=("warp_", "warp_weights_"),
    entries={
        "components.warp": "Its warp.",
        "components.weight": "Its share of the prediction.",
        "components.anchor": (
            "The most variance of a prediction, then the design's weights in the trend that it "
            "falls back to; or None."
        ),
        "df": "The degrees of freedom of every draw's Student-t prediction.",
    },
)

_LATENT = _posterior("latent", "the latent field X") | Schema(
    entries={"latent.draws": "Draws of X at the sample's points, one in each row."}
)
_SKEWED = _LATENT | Schema(
    attributes=(
        "skew_scale_",
        "power_",
        "skew_kernel_",
        "fallback_reason_",
        "log_likelihood_error_",
    ),
    optional=tuple(_LATENT.entries),
)

_AVERAGE = Schema(
    attributes=("estimators_", "weights_", "names_", "validation_crps_", "log_likelihood_"),
    entries={"choice": "What the summary says of the candidates."},
)

_MEMBER = BOUNDS.entries | {
    "column": "Per group and variable, like all groups.members: its column of y.",
    "rows": "The training rows in which it has a value.",
    "places": "Their points.",
    "covariate_means": "What is taken from each covariate.",
    "basis": "Its design is basis @ [1, covariates − covariate_means].",
    "warp": "Its warp.",
    "scale": "Its warped values over those of the group's process.",
    "neighbor_stretch": "M, if its neighbours are the nearest in places @ M; otherwise None.",
    "anchor": "As components.anchor of TransGaussianKriging, on the scale of the process.",
}
_GROUP = {f"members.{name}": text for name, text in _MEMBER.items()} | {
    "radius": "Per group, like all that follow: within this distance, places are the same.",
    "n_neighbors": "The neighbours from each variable; None for the exact solver.",
    "kernels": "The kernel of each field.",
    "loadings": "The weight of each field (column) in each variable of the process (row).",
    "noise_loadings": "The same for the independent noises of a sample.",
    "values": "The process at each variable's places in turn, with stand-ins on the bounds.",
    "row_noise": "The variance of each stand-in's further noise; None without any.",
    "design": "Every variable's regressors at those points.",
    "trend_weights": "The design's weights in the mean.",
    "trend_root": "R, where R'R is the covariance of those weights.",
}
_COKRIGING = Schema(
    attributes=(
        *("variables_", "groups_", "estimators_", "warp_", "log_likelihood_"),
        *("loadings_", "correlation_", "nugget_correlation_"),
    ),
    entries={
        "has_columns": "Whether y had two dimensions. The training record counts y.ravel().",
        **{f"groups.{name}": text for name, text in _GROUP.items()},
    },
    optional=tuple(f"groups.{name}" for name in _GROUP),
)

SCHEMAS = {
    "AutoKriging": REGRESSOR | _AVERAGE,
    "CoKriging": REGRESSOR | _COKRIGING,
    "GaussianKriging": _KRIGING,
    "TransGaussianKriging": _KRIGING | _WARPED,
    "RobustKriging": _KRIGING | _WARPED | Schema(attributes=("wide_probability_",)),
    "SkewGaussianKriging": _KRIGING | _SKEWED,
}
