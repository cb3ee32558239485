"""Geweke's joint-distribution test of the dynamic model's sampler, for every variant.

A chain that redraws the data from the model between steps must leave the prior unchanged. Each
unknown is mapped to scores that are standard normal under the prior; their means and mean squares
are compared with 0 and 1, in standard errors.
"""

from unittest import mock

import numpy as np
from common import options, show, target
from joblib import Parallel, delayed
from scipy import special, stats

from skewspatial import SkewDynamicKriging
from skewspatial._numerics.mixing import effective_size
from skewspatial._process.spectrum import Spectrum
from skewspatial.spacetime._dynamic import sampler
from skewspatial.spacetime._dynamic.chain import new_chain
from skewspatial.spacetime._dynamic.covariance_moves import field_parameters
from skewspatial.spacetime._dynamic.priors import FLAT_WIDTH
from skewspatial.spacetime._dynamic.sampler import draw_skew_mean, take_step

DESIGN_PRECISION = 10
N_DISCARDED = 100
N_BATCHES = 25
VARIANTS = {
    "MVT": {"volatility": "random-walk"},
    "MA1": {},
    "MA2": {"skew_kernel": "shared", "skew_correlation": 0.33},
    "MA3": {"skew": "constant"},
    "MA4": {"skew": "constant", "skew_kernel": "shared", "site_effects": True},
    "MS": {"skew": "none", "site_effects": True},
    "MSVT": {"skew": "none", "volatility": "random-walk"},
    "MA1, every part": {"site_effects": True, "trend": True, "dynamic_coef": [3]},
    "MS, free form": {"skew": "none", "covariance": "inverse-wishart"},
    "MVT, free form": {"volatility": "random-walk", "covariance": "inverse-wishart"},
    # The panel is small, so it takes the moves of a large one only on demand.
    "MA1, large": {"moves": "usual"},
    "MA1, broad": {"moves": "broad"},
    "MA2, broad": {"moves": "broad", "skew_kernel": "shared"},
}


def small_model(variant, rng):
    """Three stations at five times, with gaps and a replicate; narrow priors let the test mix."""
    step, station = np.divmod(np.append(np.arange(15), 4), 3)
    places = np.array([[0, 0], [1, 0], [0, 2]])
    X = np.column_stack([step, places[station], rng.standard_normal(16)])
    y = np.where(np.isin(np.arange(16), [2, 6, 7, 8]), np.nan, rng.standard_normal(16))
    priors = dict.fromkeys(
        ["variance", "nugget", "site_variance", "volatility_variance"], (0.2, 0.6)
    )
    priors |= dict.fromkeys(["length_scale", "skew_length_scale"], (2, 0.5))
    priors |= {"state_variance": (0.02, 0.7), "skew_mean": (0.4, 0.6), "confidence": (4, 0.6)}
    estimator = SkewDynamicKriging(time=0, coords=[1, 2], period=4, priors=priors, **variant)
    model, _ = estimator._specify(X, y)
    model.mean.design_precision = DESIGN_PRECISION * np.eye(2)
    model.mean.initial_covariance = 0.02 * np.eye(len(model.equation.groups))
    return model


def correlation(part, theta):
    """Return a kernel's matrix through its public call, apart from the sampler's own algebra."""
    return part.family.kernels.fitted(theta)(part.family.lags.first)


def field_matrix(model, state):
    """Return the covariance of ω among the series."""
    if state.free_form:
        return state.free_form.matrix[np.ix_(model.data.station, model.data.station)]
    return correlation(model.gaussian, state.gaussian.kernel)


def redraw_data(model, state, rng):
    matrix = field_matrix(model, state)
    nugget = np.exp(state.gaussian.log_nugget) * np.eye(len(matrix))
    for t, log_variance in enumerate(state.gaussian.log_variance + state.volatility):
        root = np.linalg.cholesky(np.exp(log_variance) * matrix + nugget)
        state.residuals[t] = root @ rng.standard_normal(len(matrix))
    values = model.mean_term(state) + model.skew_term(state) + state.residuals
    model.data.values = np.where(model.data.missing, 0.0, values)


def vector_scores(name, prior, vector):
    """Standardise the entries that have a normal prior."""
    return {
        f"{name}[{k}]": (vector[k] - prior.centre[k]) / prior.width[k]
        for k in prior.free
        if prior.width[k] < FLAT_WIDTH
    }


def mean_scores(model, state):
    log_variances = state.log_variances
    found = vector_scores("log-variance", model.mean.variance_prior, log_variances.pack())
    steps = state.states[1:] - state.states[:-1] @ model.equation.transition.T
    found["states"] = steps * np.exp(-log_variances.states[model.equation.groups] / 2)
    found["weights"] = state.weights.design * DESIGN_PRECISION**0.5
    if model.mean.has_site_effects:
        root = np.linalg.cholesky(model.mean.effects.covariance.matrix())
        white = np.linalg.solve(root, state.weights.site_effects)
        found["effects"] = white * np.exp(-log_variances.site_effects / 2)
    return found


def skew_scores(skew, state):
    found = vector_scores("field kernel", skew.prior, field_parameters(state.skew_kernel).pack())
    root = np.linalg.cholesky(correlation(skew, state.skew_kernel))
    found["field"] = np.linalg.solve(root, state.field.T)
    found["skew mean"] = (state.skew_mean - skew.mean_prior.centre) / skew.mean_prior.width
    if skew.is_by_site:
        variance = np.exp(state.log_variances.skews)
        found["skew variance"] = stats.norm.isf(np.exp(-skew.variance_rate * variance))
        found["skews"] = (state.weights.skews - state.skew_mean) / np.sqrt(variance)
    return found


def free_form_scores(part, state):
    """Bartlett's factor of the whitened precision has independent χ and normal entries."""
    matrix, log_confidence = state.free_form
    confidence = np.exp(log_confidence)
    root = np.linalg.cholesky(confidence * correlation(part, state.gaussian.kernel))
    factor = np.linalg.cholesky(root.T @ np.linalg.solve(matrix, root))
    dfs = len(matrix) + 1 + confidence - np.arange(len(matrix))
    return {
        "confidence": (log_confidence - part.log_confidence.centre) / part.log_confidence.width,
        "Bartlett diagonal": special.ndtri(special.chdtr(dfs, factor.diagonal() ** 2)),
        "Bartlett triangle": factor[np.tril_indices(len(matrix), -1)],
    }


def scores(model, state):
    """Return groups of scores that are independent standard normals under the prior."""
    found = vector_scores("covariance", model.gaussian.prior, state.gaussian.pack())
    found |= mean_scores(model, state)
    if model.skew:
        found |= skew_scores(model.skew, state)
    if part := model.gaussian.free_form:
        found |= free_form_scores(part, state)
    if prior := model.gaussian.volatility_prior:
        found["volatility variance"] = (state.log_volatility_variance - prior.centre) / prior.width
        found["volatility"] = np.diff(state.volatility) * np.exp(-state.log_volatility_variance / 2)
    # The residuals after a step tie the unknowns to the data that they were drawn from.
    spectrum = Spectrum.of(field_matrix(model, state))
    stds = np.sqrt(state.residual_covariance(spectrum).eigenvalues())
    found["residuals"] = state.residuals @ spectrum.eigenvectors / stds
    return found


def departures(variant, n_steps, seed=0):
    """Return each statistic's departure from the prior, in standard errors from batch means."""
    rng = np.random.default_rng(seed)
    parameters = dict(variant)
    moves = parameters.pop("moves", "small")
    model = small_model(parameters, rng)
    chain = new_chain(model, rng, n_warmup=0)
    chain.has_broad_field = moves == "broad"
    # Jumps need the centre and the spread that a warm-up gives; wrong ones must do no harm.
    walks = [*chain.variance_walks, *chain.kernel_walks, *chain.skew_kernel_walks]
    starts = [
        *chain.state.log_variances.pack(),
        *chain.state.gaussian.kernel,
        *chain.state.skew_kernel,
    ]
    for walk, start in zip(walks, starts, strict=True):
        walk.n_observed = 100
        walk.centre = start
        walk.variance = 0.5
    n_rounds = sampler.count_rounds(model.data) if moves == "small" else 1
    rows = []
    for _ in range(N_DISCARDED + n_steps):
        redraw_data(model, chain.state, rng)
        with mock.patch.object(sampler, "count_rounds", lambda data: n_rounds):
            take_step(model, chain)
        draw_skew_mean(model, chain)
        found = scores(model, chain.state)
        rows.append([(np.mean(v), np.mean(np.square(v)) - 1) for v in found.values()])
    statistics = np.reshape(rows[N_DISCARDED:], (n_steps, -1))
    batches = statistics.reshape(N_BATCHES, n_steps // N_BATCHES, -1).mean(axis=1)
    names = [name + power for name in found for power in ("", " squared")]
    errors = stats.sem(batches)
    if n_steps < 5000:  # short batches are correlated, and may miss a square's long tail
        known = np.ravel([np.sqrt(np.array([1, 2]) / np.size(v)) for v in found.values()])
        errors = np.maximum(errors, known / np.sqrt(effective_size(statistics[None])))
    return dict(zip(names, batches.mean(axis=0) / errors, strict=True))


if __name__ == "__main__":
    n_steps = options(__doc__, n_steps=15_000).n_steps
    results = Parallel(n_jobs=2)(delayed(departures)(v, n_steps) for v in VARIANTS.values())
    rows = []
    for name, found in zip(VARIANTS, results, strict=True):
        worst = max(found, key=lambda key: abs(found[key]))
        rows.append([name, len(found), worst, found[worst]])
    show(["variant", "statistics", "worst", "standard errors"], rows)
    # A chance of 1% over all statistics.
    limit = stats.t.isf(0.01 / 2 / sum(row[1] for row in rows), N_BATCHES - 1)
    target("largest departure", max(abs(row[3]) for row in rows), at_most=limit)
