"""The state of the copula."""

from .declaration import Schema
from .shared import FIELD_MODEL, SITE_MASK, splines

_COPULA = Schema(
    attributes=("loc_", "scale_", "skew_", "df_", "copula_df_", "shrinkage_", "kernel_", "nugget_"),
    entries={
        "regressions.order": "The active sites, numbered from zero, each after all its parents.",
        "regressions.parents": "Per active site, those that it is regressed on; padded with −1.",
        "regressions.coefficients": "The coefficients b of the parents' scores.",
        "regressions.residual_scale": "Per active site, the scale d of its residual.",
        "gaps.seed": "The seed of the draws that integrate over gaps.",
    },
)

_VARIABLES = Schema(attributes=("variable_correlation_",), optional=("variable_correlation_",))

SCHEMAS = {"SkewTCopulaField": FIELD_MODEL | SITE_MASK | splines("margins") | _COPULA | _VARIABLES}
