"""Geweke's joint-distribution test of the dynamic model's sampler, for every variant.

A chain that redraws the data from the model between steps must leave the prior unchanged. Each
unknown is mapped to scores that are standard normal under the prior; their means and mean squares
are compared with 0 and 1, in standard errors.
"""

import numpy as np
from common import options, show, target
from joblib import Parallel, delayed
from scipy import stats

from skewspatial import SkewDynamicKriging
from skewspatial._numerics.mixing import effective_size
from skewspatial.spacetime._dynamic.chain import Chain

VARIANTS = {
    "MVT": {"volatility": "random-walk"},
    "MA1": {},
    "MA2": {"skew_kernel": "shared", "skew_correlation": 0.33},
    "MA3": {"skew": "constant"},
    "MA4": {"skew": "constant", "skew_kernel": "shared", "site_effects": True},
    "MS": {"skew": "none", "site_effects": True},
    "MSVT": {"skew": "none", "volatility": "random-walk"},
    "MA1, every part": {"site_effects": True, "trend": True, "dynamic_coef": [3]},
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
    priors |= {"state_variance": (0.02, 0.7), "skew_mean": (0.4, 0.6)}
    estimator = SkewDynamicKriging(time=0, coords=[1, 2], period=4, priors=priors, **variant)
    model = estimator._specify(X, y).model
    model.weight_precision, model.initial = 10 * np.eye(2), 0.02 * np.eye(len(model.initial))
    return model


def redraw_data(model, point, rng):
    correlation = model.noise.family.fitted(point.noise)(model.noise.points)
    for t, level in enumerate(point.noise[-2] + point.levels):
        covariance = np.exp(level) * correlation + np.exp(point.noise[-1]) * np.eye(4)
        point.residuals[t] = np.linalg.cholesky(covariance) @ rng.standard_normal(4)
    values = point.mean(model) + point.folded(model) + point.residuals
    model.values = np.where(model.missing, 0.0, values)


def scores(model, chain):
    """Return groups of scores that are independent standard normals under the prior."""
    point, states = chain.point, model.states

    def own(name, prior, vector):
        return {
            f"{name}[{k}]": (vector[k] - prior.centre[k]) / prior.width[k]
            for k in prior.free
            if prior.width[k] < 1e9
        }

    found = own("noise", model.noise.prior, point.noise) | own(
        "spread", model.spreads, point.spreads
    )
    steps = point.states[1:] - point.states[:-1] @ states.transition.T
    found["states"] = steps * np.exp(-point.spreads[states.group] / 2)
    found["weights"] = point.weights[:2] * 10**0.5
    if model.site_effects:
        found["effects"] = point.weights[model.effects] * np.exp(-point.spreads[-2] / 2)
    if model.field:
        found |= own("field kernel", model.field.prior, point.field_vector)
        root = np.linalg.cholesky(model.field.family.fitted(point.field_vector)(model.field.points))
        found["field"] = np.linalg.solve(root, point.field.T)
        mean = chain.skew_mean()
        found["skew mean"] = (mean - model.skew_mean[0]) / model.skew_mean[1]
    if model.by_site:
        variance = np.exp(point.spreads[-1])
        found["skew variance"] = stats.norm.isf(np.exp(-model.skew_rate * variance))
        found["skews"] = (point.weights[model.skews] - mean) / np.sqrt(variance)
    if model.volatility:
        found["volatility variance"] = (
            point.log_volatility - model.volatility[0]
        ) / model.volatility[1]
        found["volatility"] = np.diff(point.levels) * np.exp(-point.log_volatility / 2)
    # The residuals after a step tie the unknowns to the data that they were drawn from.
    spectrum = model.noise.spectrum(point.noise)
    found["residuals"] = point.residuals @ spectrum.basis / np.sqrt(point.variances(spectrum))
    return found


def departures(variant, n_steps, seed=0):
    """Return each statistic's departure from the prior, in standard errors from 25 batches."""
    rng, rows = np.random.default_rng(seed), []
    model = small_model(variant, rng)
    chain = Chain(model, rng, 0)
    for _ in range(100 + n_steps):
        redraw_data(model, chain.point, rng)
        chain.step()
        found = scores(model, chain)
        rows.append([(np.mean(v), np.mean(np.square(v)) - 1) for v in found.values()])
    batches = np.reshape(rows[100:], (25, n_steps // 25, -1)).mean(axis=1)
    names = [name + power for name in found for power in ("", " squared")]
    errors = stats.sem(batches)
    if n_steps < 5000:  # short batches are correlated, and may miss a square's long tail
        known = np.ravel([np.sqrt(np.array([1, 2]) / np.size(v)) for v in found.values()])
        sizes = effective_size(np.reshape(rows[100:], (1, n_steps, -1)))
        errors = np.maximum(errors, known / np.sqrt(sizes))
    return dict(zip(names, batches.mean(axis=0) / errors, strict=True))


if __name__ == "__main__":
    n_steps = options(__doc__, n_steps=15_000).n_steps
    results = Parallel(n_jobs=2)(delayed(departures)(v, n_steps) for v in VARIANTS.values())
    rows = []
    for name, found in zip(VARIANTS, results, strict=True):
        worst = max(found, key=lambda key: abs(found[key]))
        rows.append([name, len(found), worst, found[worst]])
    show(["variant", "statistics", "worst", "standard errors"], rows)
    limit = stats.t.isf(0.01 / 2 / sum(row[1] for row in rows), 24)  # 1% over all statistics
    target("largest departure", max(abs(row[3]) for row in rows), at_most=limit)
