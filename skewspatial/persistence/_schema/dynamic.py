"""The state of the skewed dynamic model."""

from .declaration import Schema
from .shared import NETWORK

_RUN = Schema(
    attributes=(
        *("posterior_", "r_hat_", "effective_size_"),
        *("skew_", "skew_kernel_", "smoothed_states_", "variances_"),
        *("site_kernel_", "site_nugget_share_", "covariance_", "confidence_"),
    ),
    entries={
        "run.lowered_effective_size": "The chains' aim, if below effective_size; otherwise None.",
        "run.exceeds_max_iter": "Whether n_draws made the chains longer than max_iter.",
    },
)

_DRAWS = Schema(
    entries={
        "reference_variance": "The priors' unit of variance; a forecast's V is at most e³⁰ of it.",
        "state_equation.transition": "G, which carries the states from one step to the next.",
        "state_equation.reading": "A row's loadings on the states are reading @ design.",
        "state_equation.groups": "Each state's group; a group shares the variance of its steps.",
        "draws.design_weights": (
            "The design's weights in the mean. Every name in draws has the kept draws as its first "
            "axis, and is in the units of the warped values."
        ),
        "draws.states": "The states, by step.",
        "draws.state_variances": "The variance of a step of each group's states.",
        "draws.site_effects": "Each station's effect, in the panel's order; zero without them.",
        "draws.site_variance": "The variance of a new place's effect; zero without them.",
        "draws.kernel": "The kernel of ω, in a list.",
        "draws.log_variances": "log V, by step.",
        "draws.volatility_variance": "The variance of a step of log V; zero if V is constant.",
        "draws.volatility_score": "The standard normal that stands for its walk beyond the data.",
        "draws.nugget": "τ.",
        "draws.residuals": "√V ω + √τ ε, by step and series, gaps included.",
    }
)

_SKEW_DRAWS = {
    "draws.skew_kernel": "The kernel of η, in a list. A model without skew lacks these six.",
    "draws.skew_field": "η, by step and station.",
    "draws.skew_field_score": "The standard normal that stands for what kriging leaves of η.",
    "draws.skews": "σ at each station, in the panel's order.",
    "draws.skew_mean": "The mean of σ at a new place.",
    "draws.skew_variance": "Its variance there; zero for a constant skew.",
}
_SKEW = Schema(entries=_SKEW_DRAWS, optional=tuple(_SKEW_DRAWS))

_FREE_FORM_DRAWS = {
    "draws.free_form": "Σ / V among the stations. With a kernel's covariance these two are absent.",
    "draws.log_confidence": "The logarithm of the confidence of its inverse-Wishart prior.",
}
_FREE_FORM = Schema(entries=_FREE_FORM_DRAWS, optional=tuple(_FREE_FORM_DRAWS))

SCHEMAS = {"SkewDynamicKriging": NETWORK | _RUN | _DRAWS | _SKEW | _FREE_FORM}
