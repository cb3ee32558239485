"""The states of the networks that are fitted by maximum likelihood."""

from .declaration import Schema
from .shared import NETWORK, UPDATABLE

_LIKELIHOOD = NETWORK | Schema(
    attributes=("log_likelihood_", "warp_weights_"),
    entries={
        "cells.noise": "Each cell's variance from a known error or a limit's stand-in; or None."
    },
)

_GAUSSIAN = _LIKELIHOOD | Schema(
    attributes=("site_variance_", "site_nugget_", "site_kernel_"),
    entries={
        "cells.design": "The design of the panel's cells, with one row per regressor.",
        "cells.warped_values": "Their y, after the warp; for a limit, its stand-in.",
    },
)

_STATE_SPACE = Schema(
    attributes=(
        *("transition_", "innovation_variance_", "initial_mean_", "loadings_"),
        *("filtered_states_", "filtered_covariances_"),
        *("smoothed_states_", "smoothed_covariances_"),
        "em_log_likelihoods_",
    ),
    entries={
        "states.initial_variance": "The covariance of Y_0; None if that is the stationary one.",
        "states.free_transition": "Which entries of transition_ were estimated.",
        "states.free_innovation": "The same for the lower triangle of innovation_variance_.",
    },
)

_TEMPORAL = ("persistence_", "temporal_correlation_")
_SEPARABLE = Schema(
    attributes=_TEMPORAL,
    entries={
        "temporal_factor": (
            "The lower Cholesky factor of temporal_correlation_, which may be too near singular "
            'to give it again; None with "ar1".'
        )
    },
    optional=_TEMPORAL,
)

_LE_ZIDEK = Schema(
    attributes=("confidence_", "strength_", "covariance_"),
    entries={
        "trend_weights": "The design's weights in the mean of the warped values.",
        "posterior.levels": "The posterior mean of each series' level.",
        "posterior.scale": "The scale matrix of the series' inverse-Wishart covariance.",
        "posterior.df": "Its degrees of freedom.",
        "cells.residuals": "Each cell's warped value, less the trend and its series' level.",
        "gap_widening": "Factors of the predictions' spread, as steps × stations; or None.",
    },
)

SCHEMAS = {
    "StateSpaceKriging": _GAUSSIAN | UPDATABLE | _STATE_SPACE,
    "SeparableKriging": _GAUSSIAN | UPDATABLE | _SEPARABLE,
    "LeZidekKriging": _LIKELIHOOD | _LE_ZIDEK,
}
