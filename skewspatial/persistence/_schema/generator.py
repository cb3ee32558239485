"""The states of the generator and of its autoregression."""

from .declaration import Schema
from .shared import BOUNDS, ESTIMATOR, FIELD_MODEL, SITE_MASK, TIME_AXIS, splines

_TRAINING = Schema(
    attributes=("times_", "sites_", "metric_"),
    entries={
        "training.steps": "The step of each training row of one member, in the order given.",
        "training.n_members": "The number of ensemble members; one without an ensemble.",
        "training.dtype": 'The precision of the data and of the runs: "float32" or "float64".',
        "training.moves": "The sentence of the summary on times that were put on their step.",
        "training.fingerprint": "The values of 64 fixed cells, by which the training data are "
        "known again as a plain array; or None.",
    },
)

_LABEL_MEANINGS = {
    "labels.time_dimension": "After a fit to a DataArray, the name of its time dimension.",
    "labels.time_coordinate": "The name of the coordinate that holds its times.",
    "labels.space_dimensions": "The names of its spatial dimensions; the last varies fastest.",
    "labels.space_shape": "Their sizes.",
    "labels.stacked": "For each stacked dimension, the coordinates that index it.",
    "labels.coordinates": "Its spatial coordinates by name: dimensions, values and attributes.",
    "labels.name": "Its name.",
    "labels.attributes": "Its attributes.",
    "labels.time_attributes": "The attributes of its time coordinate.",
    "labels.dataset.variables": "After a fit to a Dataset, each variable's attributes and "
    "precision, by its name and in the order of the columns. Every name that describes the sites, "
    "the warp, the seasons (but for period_), the bounds or the censoring then holds a dict by "
    "variable.",
    "labels.dataset.constants": "Those of the coordinates that were variables without time.",
    "labels.dataset.attributes": "The attributes of the whole Dataset.",
}
_LABELS = Schema(entries=_LABEL_MEANINGS, optional=tuple(_LABEL_MEANINGS))

_SEASONS = Schema(
    attributes=("period_", "n_harmonics_", "lower_bound_", "trend_"),
    entries={
        "seasons.steps_per_day": "The period of the daily cycle, or None.",
        "seasons.daily": "For each harmonic of the day, the number of the year's harmonics that "
        "modulate it.",
        "seasons.mean": "Per active site, the coefficients of its scores' mean: a constant; the "
        "cosine and sine of each harmonic of the year, then of the day; each of the year's waves "
        "times the day's waves that it modulates; the trend, and the trend times each of its waves "
        "of the year.",
        "seasons.log_scale": "The same for the logarithm of their scale.",
        "seen.year": "For 360 phases of the year, from the first step on, whether any site has a "
        "value near it; None if that holds for all.",
        "seen.day": "The same for the day.",
    },
)

_TREND_MEANINGS = {
    "trend.low": "The step, or the covariate's value, at which the trend's regressor is −1. "
    "Without these names, there is no trend.",
    "trend.high": "That at which it is 1.",
    "trend.n_harmonics": "The harmonics of the year in the trend's slope.",
    "trend.is_held": "Whether the regressor stays at −1 or 1 outside the record.",
    "trend.path.steps": "The steps at which the covariate is known. Without these names, the trend "
    "is a straight line.",
    "trend.path.values": "Its values there.",
    "trend.path.first": "The first step that it covers.",
    "trend.path.last": "The last one.",
    "trend.path.extent": "Its first and last time in words.",
}
_TREND = Schema(entries=_TREND_MEANINGS, optional=tuple(_TREND_MEANINGS))

_DYNAMICS = Schema(
    attributes=("n_components_", "spectral_radius_", "n_parameters_"),
    entries={
        "dynamics.stencil": "Per active site, itself and then its neighbours, as positions among "
        "the active sites.",
        "dynamics.stencil_weights": "The coefficients of their anomalies one step earlier.",
        "dynamics.lag_weights": "The coefficients of the site's own anomalies, from lag two on.",
        "dynamics.anchors": "The positions of the active sites that make the components.",
        "dynamics.patterns": "The components are patterns @ the anchors' anomalies.",
        "dynamics.component_weights": "Per active site, the coefficients of the components one "
        "step earlier.",
        "dynamics.innovation_variance": "Per active site, the variance of its innovations.",
        "dynamics.stencil_correlations": "The innovations' correlation matrix in each stencil.",
        "dynamics.level_correlations": "The same for the anomalies, or an empty array.",
    },
)


def _memory(name: str, role: str) -> Schema:
    meanings = {
        f"{name}.transition": f"The matrix that updates the weighted means of {role} from "
        "themselves and, by its last column, from the newest value. Without these names, there is "
        "no such memory.",
        f"{name}.filters": "Per variable, those means' coefficients in a remainder's forecast.",
        f"{name}.filter_of": "The filter of each active site.",
        f"{name}.coupling": "The coefficients in each component's forecast, by mean and component.",
        f"{name}.anchors": "The positions of the active sites that make the components.",
        f"{name}.patterns": "The components are patterns @ the anchors' values.",
        f"{name}.loadings": "The remainders are the values less loadings @ the components.",
    }
    return Schema(entries=meanings, optional=tuple(meanings))


_MODULATION_MEANINGS = {
    "modulation.order": "The positions of the modulated sites, each after its parents. Without "
    "these names, there is no modulation.",
    "modulation.parents": "Per active site, its parents, padded with −1.",
    "modulation.parent_weights": "The coefficients of their forecast errors in its own.",
    "modulation.units": "Per active site, the standard deviations of its residual, its forecast "
    "error, its contrast and its anomaly.",
    "modulation.classes": "Per active site, its row of the coefficients.",
    "modulation.coefficients": "By class, term and wave. The shift's terms are 1, background, "
    "surge, news, contrast, the level times each of the last three, large news and the "
    "squared background. The "
    "log-scale's are 1, level, squared level and the size of the news. Last is the tails' "
    "log-power. The waves are 1 and the cosine and sine of two harmonics of the year; then each "
    "such wave of the day, times the year's first three.",
    "modulation.periods": "The steps in a year and in a day; zero leaves out that cycle's waves.",
    "offset": "Per active site, the coefficients of those waves, or of a constant alone, that are "
    "added to the slow memory's forecast.",
}
_WEATHER = (
    _memory("slow", "the anomalies")
    | _DYNAMICS
    | _memory("quick", "the autoregression's errors")
    | Schema(entries=_MODULATION_MEANINGS, optional=tuple(_MODULATION_MEANINGS))
)

_LIMIT_MEANINGS = {
    "limits.innovations.starts": "Per active site (columns), the lower and the upper value beyond "
    "which a run's innovations are bent. Without these names, runs have no limits.",
    "limits.innovations.room": "How far beyond each they can then lie.",
    "limits.errors.starts": "The same for a run's forecast errors, if there is a modulation.",
    "limits.errors.room": "How far beyond each they can then lie.",
    "limits.anomalies.starts": "The same for a run's anomalies.",
    "limits.anomalies.room": "How far beyond each they can then lie.",
}
_LIMITS = Schema(entries=_LIMIT_MEANINGS, optional=tuple(_LIMIT_MEANINGS))

_CENSORING_MEANINGS = {
    "censoring.floor": "Per active site, the seasonal coefficients of the probit of the lower "
    "bound. Without these names, the bounds have no mass and runs are reflected at them.",
    "censoring.ceiling": "The same for the upper bound, given that a value is off the lower one.",
    "censoring.width": "The distance from a threshold within which the warp acts on logarithms.",
    "censoring.description": "The sentences of the summary on the values that lay on the bounds.",
    **splines("censoring.normaliser").entries,
}
_CENSORING = Schema(entries=_CENSORING_MEANINGS, optional=tuple(_CENSORING_MEANINGS))

_ROUNDING_MEANINGS = {
    "rounding.unit": "Per active site, the unit to which runs are rounded, or zero. Without these "
    "names, runs are continuous.",
    "rounding.offset": "The recorded values are multiples of the unit plus this.",
    "rounding.decimals": "They are then rounded to so many decimals.",
    "rounding.width": "The width of the interval that a training value stood for.",
}
_ROUNDING = Schema(entries=_ROUNDING_MEANINGS, optional=tuple(_ROUNDING_MEANINGS))
_ORDER = Schema(
    entries={
        "ordered_pairs": "After a fit to a Dataset, the numbers of the lesser and the greater "
        "variable of each pair whose values are exchanged where they cross."
    },
    optional=("ordered_pairs",),
)

_GENERATOR = Schema(
    attributes=("var_", "innovations_", "lower_bound_", "upper_bound_", "resolution_"),
    entries={
        "innovations.bin_means": "The training innovations' mean in each of 16 bins of "
        "probability (rows) at each active site (columns). The bins meet at the normal scores "
        "−2.8, −2.4, …, 2.8."
    },
)

_DOMAIN = ESTIMATOR | TIME_AXIS | _TRAINING | _LABELS
_CLIMATE = (
    SITE_MASK | splines("warp") | _SEASONS | BOUNDS | _CENSORING | _ROUNDING | _ORDER | _TREND
)

SCHEMAS = {
    "SeasonalVAR": _DOMAIN | _CLIMATE | _WEATHER | _LIMITS,
    "StochasticGenerator": FIELD_MODEL | _GENERATOR,
}
