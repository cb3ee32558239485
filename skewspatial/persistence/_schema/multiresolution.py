"""The states of the multi-resolution models, which their public attributes nearly complete."""

from .declaration import Schema
from .shared import FIELD_MODEL, SITE_MASK

_REGIONS = Schema(
    attributes=(
        *("regions_", "region_labels_", "loc_", "scale_", "skew_", "loading_", "df_"),
        *("kernel_", "nugget_", "large_scale_kernel_", "large_scale_correlation_"),
        "log_likelihood_error_",
    ),
    entries={
        "sites.points": "The active sites' points, at which kernel_ acts; None if unknown.",
        "regions.correlations": "Each region's Ψ; None where kernel_ and the points give them.",
    },
)
_GAUSSIAN = FIELD_MODEL | SITE_MASK | _REGIONS

SCHEMAS = {
    "MultiResolutionSkewT": _GAUSSIAN | Schema(attributes=("n_draws_",)),
    "MultiResolutionGaussian": _GAUSSIAN,
}
