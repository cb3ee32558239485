"""Geweke's joint-distribution test of the dynamic model's sampler, for every variant.

A chain that redraws the data from the model between steps must leave the prior unchanged. Each
unknown is mapped to scores that are standard normal under the prior; their means and mean squares
are compared with 0 and 1, in standard errors.
"""

from unittest import mock

import numpy as np
from common import options, publish, target
from joblib import Parallel, delayed
from scipy import special, stats

from skewspatial import SkewDynamicKriging
from skewspatial._numerics.mixing import effective_size
from skewspatial.spacetime._dynamic import rounds, specification
from skewspatial.spacetime._dynamic.blocks import Blocks
from skewspatial.spacetime._dynamic.chain import new_chain
from skewspatial.spacetime._dynamic.covariance_moves import field_parameters
from skewspatial.spacetime._dynamic.gaps import completed_state
from skewspatial.spacetime._dynamic.priors import FLAT_WIDTH
from skewspatial.spacetime._dynamic.sampler import draw_skew_mean, take_step

DESIGN_PRECISION = 10
N_DISCARDED = 100
N_BATCHES = 25
# The panel is small, so it takes the moves of a large one only on demand. It is one block, in
# which all gaps are drawn, unless the times of a "block" are given.
VARIANTS = {
    "MVT": {"volatility": "random-walk"},
    "MA1": {},
    "MA2": {"skew_kernel": "shared", "skew_correlation": 0.33},
    "MA3": {"skew": "constant", "block": 1},
    "MA4": {"skew": "constant", "skew_kernel": "shared", "site_effects": True},
    "MS": {"skew": "none", "site_effects": True, "block": 3},
    "MSVT": {"skew": "none", "volatility": "random-walk", "block": 2},
    "MA1, every part": {"site_effects": True, "trend": True, "dynamic_coef": [3], "block": 3},
    "MS, free form": {"skew": "none", "covariance": "inverse-wishart"},
    "MVT, free form": {"volatility": "random-walk", "covariance": "inverse-wishart"},
    "MA1, large": {"moves": "usual", "block": 1},
    "MA1, broad": {"moves": "broad"},
    "MA2, broad": {"moves": "broad", "skew_kernel": "shared", "block": 3},
}


def blocks_of(length):
    """Return a context in which a block has so many times; None is the whole panel."""

    def choose_blocks(is_seen):
        if length is None:
            return Blocks.whole(is_seen.shape)
        times = np.flatnonzero(is_seen.any(axis=1))
        padded = np.append(times, np.full(-len(times) % length, -1))
        return Blocks(padded.reshape(-1, length), is_seen)

    return mock.patch.object(specification, "choose_blocks", choose_blocks)


def small_model(variant, block, rng):
    """Three stations at five times, with gaps and a replicate; narrow priors let the test mix."""
    step, station = np.divmod(np.append(np.arange(15), 4), 3)
    places = np.array([[0, 0], [1, 0], [0, 2]])
    X = np.column_stack([step, places[station], rng.standard_normal(16)])
    y = np.where(np.isin(np.arange(16), [2, 6, 7, 8, 12]), np.nan, rng.standard_normal(16))
    priors = dict.fromkeys(
        ["variance", "nugget", "site_variance", "volatility_variance"], (0.2, 0.6)
    )
    priors |= dict.fromkeys(["length_scale", "skew_length_scale"], (2, 0.5))
    priors |= {"state_variance": (0.02, 0.7), "skew_mean": (0.4, 0.6), "confidence": (4, 0.6)}
    estimator = SkewDynamicKriging(time=0, coords=[1, 2], period=4, priors=priors, **variant)
    with blocks_of(block):
        model, _ = estimator._specify(X, y)
    model.mean.design_precision = DESIGN_PRECISION * np.eye(2)
    model.mean.initial_covariance = 0.02 * np.eye(len(model.equation.groups))
    return model


def correlation(part, theta):
    """Return a kernel's matrix, apart from the sampler's own algebra."""
    return part.family.kernels.evaluate(theta, part.family.lags)


def residual_roots(model, state):
    """Return the Cholesky factor of the residuals' covariance at each time."""
    if state.free_form:
        matrix = state.free_form.matrix[np.ix_(model.data.station, model.data.station)]
    else:
        matrix = correlation(model.gaussian, state.gaussian.kernel)
    variances = np.exp(state.gaussian.log_variance + state.volatility)
    nugget = np.exp(state.gaussian.log_nugget) * np.eye(len(matrix))
    return np.linalg.cholesky(variances[:, None, None] * matrix + nugget)


def redraw_data(model, state, roots, rng):
    state.residuals = np.vecdot(roots, rng.standard_normal(state.residuals.shape)[:, None])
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
        found["skew variance"] = -special.ndtri(np.exp(-skew.variance_rate * variance))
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


def scores(model, state, roots):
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
    found["residuals"] = np.linalg.solve(roots, state.residuals[:, :, None])
    return found


def departures(variant, n_steps, seed=0):
    """Return each statistic's departure from the prior, in standard errors from batch means."""
    rng = np.random.default_rng(seed)
    parameters = dict(variant)
    moves = parameters.pop("moves", "small")
    block = parameters.pop("block", None)
    model = small_model(parameters, block, rng)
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
    n_rounds = rounds.count_rounds(model.data) if moves == "small" else 1
    rows = []
    roots = residual_roots(model, chain.state)
    with mock.patch.object(rounds, "count_rounds", lambda data: n_rounds):
        for _ in range(N_DISCARDED + n_steps):
            redraw_data(model, chain.state, roots, rng)
            take_step(model, chain)
            draw_skew_mean(model, chain)
            roots = residual_roots(model, chain.state)
            found = scores(model, completed_state(model, chain), roots)
            rows.append(list(found.values()))
    groups = [np.reshape(group, (n_steps, -1)) for group in zip(*rows[N_DISCARDED:], strict=True)]
    moments = [(group.mean(axis=1), np.square(group).mean(axis=1) - 1) for group in groups]
    statistics = np.reshape(moments, (-1, n_steps)).T
    batches = statistics.reshape(N_BATCHES, n_steps // N_BATCHES, -1).mean(axis=1)
    names = [name + power for name in found for power in ("", " squared")]
    errors = stats.sem(batches)
    if n_steps < 5000:  # short batches are correlated, and may miss a square's long tail
        known = np.ravel([np.sqrt(np.array([1, 2]) / np.size(v)) for v in found.values()])
        errors = np.maximum(errors, known / np.sqrt(effective_size(statistics[None])))
    return dict(zip(names, batches.mean(axis=0) / errors, strict=True))


if __name__ == "__main__":
    n_steps = options(__doc__, n_steps=7500).n_steps
    results = Parallel(n_jobs=2)(delayed(departures)(v, n_steps) for v in VARIANTS.values())
    rows = []
    for name, found in zip(VARIANTS, results, strict=True):
        worst = max(found, key=lambda key: abs(found[key]))
        rows.append([name, len(found), worst, found[worst]])
    publish("dynamic_geweke", ["variant", "statistics", "worst", "standard errors"], rows)
    # A chance of 1% over all statistics.
    limit = stats.t.isf(0.01 / 2 / sum(row[1] for row in rows), N_BATCHES - 1)
    target("largest departure", max(abs(row[3]) for row in rows), at_most=limit)
