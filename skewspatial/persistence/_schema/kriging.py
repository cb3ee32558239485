"""The states of the kriging estimators."""

from .declaration import Schema
from .shared import REGRESSOR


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

SCHEMAS = {
    "AutoKriging": REGRESSOR | _AVERAGE,
    "GaussianKriging": _KRIGING,
    "TransGaussianKriging": _KRIGING | _WARPED,
    "SkewGaussianKriging": _KRIGING | _SKEWED,
}
