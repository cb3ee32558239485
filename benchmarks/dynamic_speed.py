"""The dynamic model's default fit beside NUTS, on Colorado temperatures and two cores."""

import time

import numpy as np
from common import options, show, target, timed
from dynamic_data import colorado, past, simulated

from skewspatial import SkewDynamicKriging
from skewspatial._numerics.mixing import effective_size, r_hat
from skewspatial.metrics import coverage
from skewspatial.spacetime._dynamic.model import JITTER
from skewspatial.spacetime._dynamic.run import Static

SETTINGS = {"coords": ["lon", "lat"], "metric": "lonlat", "n_jobs": 2, "random_state": 0}


def start_at(model, point):
    """Return one of our draws as NUTS's start, so that it need not search for the main mode."""
    before = np.vstack([point.states[:1] @ model.states.transition, point.states[:-1]])
    steps = point.states - before @ model.states.transition.T
    root = np.linalg.cholesky(model.field.spectrum(point.field_vector).power(1))
    return {
        "noise": point.noise,
        "field": point.field_vector[:1],
        "spreads": point.spreads[:2],
        "spread": np.exp(point.spreads[-1]),
        "weights": point.weights[: model.skews.start],
        "mean": point.skews(model).mean(),
        "skews": point.skews(model),
        "start": before[0] * model.states.open,
        "steps": steps * np.exp(-point.spreads[model.states.group] / 2),
        "white": np.linalg.solve(root, point.field.T).T,
        "gaps": point.residuals[model.missing],
    }


def nuts(model, point, n_warmup, n_draws):
    """Return the seconds and the draws; fields and states are non-centred, as NumPyro advises."""
    import numpyro

    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    from jax.scipy.linalg import solve_triangular
    from numpyro import distributions as law
    from numpyro import sample
    from numpyro.infer import MCMC, NUTS, init_to_value

    (n_times, n), states, gaps = model.values.shape, model.states, np.nonzero(model.missing)
    powers, distance = states.powers(n_times)[1:], model.noise.lags.distance

    def normal(name, prior, count):
        return sample(name, law.Normal(prior.centre[:count], prior.width[:count]))

    def joint():
        noise, field = normal("noise", model.noise.prior, 3), normal("field", model.field.prior, 1)
        spreads = normal("spreads", model.spreads, 2)
        spread = sample("spread", law.Exponential(model.skew_rate))
        weights = sample("weights", law.Normal(0, model.weight_precision.diagonal() ** -0.5))
        skews = sample(
            "skews",
            law.Normal(sample("mean", law.Normal(*model.skew_mean)), spread**0.5).expand([n]),
        )
        start = sample("start", law.Normal(0, model.initial.diagonal() ** 0.5))
        steps = sample("steps", law.Normal().expand([n_times, 3])) * jnp.exp(
            spreads[states.group] / 2
        )
        # The transition is a rotation, so the states are a cumulative sum and need no scan.
        path = jnp.einsum(
            "tij,tj->ti", powers, start + jnp.einsum("tji,tj->ti", powers, steps).cumsum(0)
        )
        root = jnp.linalg.cholesky(jnp.exp(-distance / jnp.exp(field)) + JITTER * np.eye(n))
        folded = skews * jnp.abs(sample("white", law.Normal().expand([n_times, n])) @ root.T)
        mean = jnp.einsum("tp,tps->ts", weights + path @ states.reading, model.design) + folded
        filled = sample("gaps", law.Normal(0, 3).expand([len(gaps[0])]).mask(False))
        residuals = (model.values - mean).at[gaps].set(filled)
        covariance = jnp.exp(noise[1] - distance / jnp.exp(noise[0])) + jnp.exp(noise[2]) * np.eye(
            n
        )
        factor = jnp.linalg.cholesky(covariance)
        misfit = jnp.square(residuals @ solve_triangular(factor, np.eye(n), lower=True).T).sum()
        numpyro.factor("data", -misfit / 2 - n_times * jnp.log(factor.diagonal()).sum())

    blocks = [("noise", "field", "weights", "skews", "mean", "start")]
    kernel = NUTS(
        joint, dense_mass=blocks, init_strategy=init_to_value(values=start_at(model, point))
    )
    run = MCMC(kernel, num_warmup=n_warmup, num_samples=n_draws, num_chains=2, progress_bar=False)
    start = time.perf_counter()
    run.run(jax.random.key(0))
    found = {k: np.array(v) for k, v in run.get_samples(group_by_chain=True).items()}
    seconds, unused = time.perf_counter() - start, 0 * found["field"]
    spreads = np.dstack([found["spreads"], unused, np.log(found["spread"])])
    weights = np.dstack([found["weights"], found["skews"]])
    return seconds, Static(
        found["noise"], found["field"], spreads, unused, weights, found["mean"][..., None]
    )


def race(n_warmup, n_draws):
    X, y = colorado()
    X, y, model = X[past(X)], y[past(X)], SkewDynamicKriging(**SETTINGS)
    SkewDynamicKriging(
        **SETTINGS | {"n_jobs": 1}, n_warmup=2, n_draws=8, max_iter=8, effective_size=0
    ).fit(X, y)
    ours = timed(model.fit, X, y)[0]
    target("seconds of the default fit", ours, at_most=33)
    target("its largest R-hat", model.r_hat_, at_most=1.05)
    target("its smallest effective size", model.effective_size_, at_least=200)
    theirs, draws = nuts(model._scaled.model, model._kept[0], n_warmup, n_draws)
    posteriors = (
        model.posterior_,
        model._scaled.name(draws, model._columns, model._panel.appearance),
    )
    stacks = [np.dstack(list(posterior.values())) for posterior in posteriors]
    sizes = [effective_size(stack) for stack in stacks]
    rows = [
        [name, seconds, r_hat(stack).max(), size.min(), size.min() / seconds]
        for name, seconds, stack, size in zip(
            ["ours", "NUTS"], [ours, theirs], stacks, sizes, strict=True
        )
    ]
    show(["", "seconds", "R-hat", "effective size", "per second"], rows)
    target("effective draws per second, ours / NUTS's", rows[0][-1] / rows[1][-1], at_least=10)
    # The share of NUTS's draws below our median should be a half.
    below = np.mean(stacks[1] < np.median(stacks[0], axis=(0, 1)), axis=(0, 1))
    errors = np.abs(below - 0.5) / np.sqrt(0.25 / sizes[0] + 0.25 / sizes[1])
    target(
        f"largest of {len(errors)} gaps between medians, in standard errors",
        errors.max(),
        at_most=3.6,
    )


def recovery(n_sets):
    """Hold out the last five months and a tenth of the other values."""
    rows = []
    for seed in range(n_sets):
        X, y, skews = simulated(seed)
        train = past(X) & (np.random.default_rng(seed).random(len(y)) > 0.1)
        train[:21] = True
        model = SkewDynamicKriging(**SETTINGS, effective_size=50).fit(X[train], y[train])
        covered = [
            coverage(y[test], model.predict_distribution(X[test]))
            for test in (~train & past(X), ~past(X))
        ]
        rows.append([np.corrcoef(model.skew_, skews)[0, 1], *covered])
    pattern, in_gaps, ahead = np.mean(rows, axis=0)
    target("simulated: correlation of σ(s) with the truth", pattern, at_least=0.9)
    target("simulated: coverage of 90% intervals in gaps", in_gaps, at_least=0.87, at_most=0.93)
    target("simulated: coverage of 90% forecasts", ahead, at_least=0.87, at_most=0.93)


if __name__ == "__main__":
    given = options(__doc__, n_warmup=500, n_draws=2500, n_sets=8)
    race(given.n_warmup, given.n_draws)
    if given.n_sets:
        recovery(given.n_sets)
