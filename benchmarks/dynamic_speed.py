"""The dynamic model's default fit beside NUTS, on Colorado temperatures and two cores."""

import time

import numpy as np
from common import options, show, target
from dynamic_data import colorado, past, simulated
from sklearn.base import clone
from timing import timed

from skewspatial import SkewDynamicKriging
from skewspatial._numerics.mixing import effective_size, r_hat
from skewspatial._process.spectrum import JITTER, Spectrum
from skewspatial.metrics import coverage
from skewspatial.spacetime._dynamic.reporting import DrawNamer
from skewspatial.spacetime._dynamic.unknowns import StaticDraws

SETTINGS = {"coords": ["lon", "lat"], "metric": "lonlat", "n_jobs": 2, "random_state": 0}


def start_at(model, scale, draw):
    """Return one of our draws as NUTS's start, so that it need not search for the main mode."""
    std = scale.reference_std
    variance = scale.reference_variance
    transition = model.equation.transition
    states = draw.states / std
    before = np.vstack([states[:1] @ transition, states[:-1]])
    state_variances = draw.state_variances / variance
    steps = states - before @ transition.T
    correlation = Spectrum.of(draw.skew.kernel.evaluate(model.skew.family.lags)).power(1)
    return {
        "log_length": np.log(draw.kernel.kernel.length_scale),
        "log_variance": draw.log_variances[0] - np.log(variance),
        "log_nugget": np.log(draw.nugget / variance),
        "log_skew_length": np.log(draw.skew.kernel.kernel.length_scale),
        "log_state_variances": np.log(state_variances),
        "skew_variance": draw.skew.variance / variance,
        "weights": (draw.design_weights - scale.weights) / std,
        "skew_mean": draw.skew.skews.mean() / std,
        "skews": draw.skew.skews / std,
        "first_state": before[0] * model.mean.states.is_diffuse,
        "steps": steps / np.sqrt(state_variances[model.equation.groups]),
        "white_field": np.linalg.solve(np.linalg.cholesky(correlation), draw.skew.field.T).T,
        "gaps": draw.residuals[model.data.missing] / std,
    }


def numpyro_model(model):
    """Return the default model for NumPyro, with fields and states non-centred as it advises."""
    import jax.numpy as jnp
    import numpyro
    from jax.scipy.linalg import solve_triangular
    from numpyro import distributions as law
    from numpyro import sample

    data = model.data
    equation = model.equation
    gaps = np.nonzero(data.missing)
    powers = equation.powers(data.n_times)[1:]
    distance = model.gaussian.family.lags.distance
    identity = np.eye(data.n_series)

    def normal(name, prior):
        return sample(name, law.Normal(prior.centre, prior.width))

    def length(name, prior):
        return jnp.exp(sample(name, law.Normal(prior.centre[0], prior.width[0])))

    def mean_term():
        centres, widths, _, _ = np.transpose(model.mean.variance_prior.states)
        step_stds = jnp.exp(sample("log_state_variances", law.Normal(centres, widths)) / 2)
        weights = sample("weights", law.Normal(0, model.mean.design_precision.diagonal() ** -0.5))
        first_stds = model.mean.initial_covariance.diagonal() ** 0.5
        first = sample("first_state", law.Normal(0, first_stds))
        steps = sample("steps", law.Normal().expand([data.n_times, len(first_stds)]))
        # The transition is a rotation, so the states are a cumulative sum and need no scan.
        unturned = jnp.einsum("tji,tj->ti", powers, steps * step_stds[equation.groups])
        states = jnp.einsum("tij,tj->ti", powers, first + unturned.cumsum(0))
        return jnp.einsum("tp,tps->ts", weights + states @ equation.reading, data.design)

    def skew_term():
        variance = sample("skew_variance", law.Exponential(model.skew.variance_rate))
        mean = normal("skew_mean", model.skew.mean_prior)
        skews = sample("skews", law.Normal(mean, variance**0.5).expand([data.n_series]))
        correlation = jnp.exp(-distance / length("log_skew_length", model.skew.prior))
        root = jnp.linalg.cholesky(correlation + JITTER * identity)
        white = sample("white_field", law.Normal().expand([data.n_times, data.n_series]))
        return skews * jnp.abs(white @ root.T)

    def joint():
        prior = model.gaussian.prior
        filled = sample("gaps", law.Normal(0, 3).expand([len(gaps[0])]).mask(False))
        residuals = (data.values - mean_term() - skew_term()).at[gaps].set(filled)
        log_variance = normal("log_variance", prior.log_variance)
        nugget = jnp.exp(normal("log_nugget", prior.log_nugget))
        field_covariance = jnp.exp(log_variance - distance / length("log_length", prior))
        factor = jnp.linalg.cholesky(field_covariance + nugget * identity)
        misfit = jnp.square(residuals @ solve_triangular(factor, identity, lower=True).T).sum()
        numpyro.factor("data", -misfit / 2 - data.n_times * jnp.log(factor.diagonal()).sum())

    return joint


def nuts(model, start, n_warmup, n_draws):
    """Return the seconds and the draws."""
    import numpyro

    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value

    covariances = ("log_length", "log_variance", "log_nugget", "log_skew_length")
    correlated = (*covariances, "weights", "skews", "skew_mean", "first_state")
    kernel = NUTS(
        numpyro_model(model), dense_mass=[correlated], init_strategy=init_to_value(values=start)
    )
    run = MCMC(kernel, num_warmup=n_warmup, num_samples=n_draws, num_chains=2, progress_bar=False)
    began = time.perf_counter()
    run.run(jax.random.key(0))
    found = {k: np.array(v) for k, v in run.get_samples(group_by_chain=True).items()}
    seconds = time.perf_counter() - began
    return seconds, StaticDraws(
        kernel=found["log_length"][..., None],
        log_variance=found["log_variance"],
        log_nugget=found["log_nugget"],
        skew_kernel=found["log_skew_length"][..., None],
        log_state_variances=found["log_state_variances"],
        log_site_variance=None,
        log_skew_variance=np.log(found["skew_variance"]),
        log_volatility_variance=None,
        design_weights=found["weights"],
        site_effects=None,
        skews=found["skews"],
        skew_mean=found["skew_mean"],
        log_confidence=None,
        free_form_diagonal=None,
    )


def race(n_warmup, n_draws):
    X, y = colorado()
    y = y[past(X)]
    X = X[past(X)]
    estimator = SkewDynamicKriging(**SETTINGS)
    brief = {"n_jobs": 1, "n_warmup": 2, "n_draws": 8, "max_iter": 8, "effective_size": 0}
    clone(estimator).set_params(**brief).fit(X, y)  # compiles the loops
    ours = timed(estimator.fit, X, y)[0]
    target("seconds of the default fit", ours, at_most=33)
    target("its largest R-hat", estimator.r_hat_, at_most=1.05)
    target("its smallest effective size", estimator.effective_size_, at_least=200)

    model, scale = clone(estimator)._specify(X, y)
    start = start_at(model, scale, estimator._posterior.draws[0])
    theirs, draws = nuts(model, start, n_warmup, n_draws)
    namer = DrawNamer(model, scale, estimator._columns, estimator._panel.appearance)
    posteriors = [estimator.posterior_, namer.name(draws)]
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
