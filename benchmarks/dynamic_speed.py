"""The dynamic model's default fit beside NUTS, on Colorado temperatures.

Both samplers run their chains in turn on one core, and are charged processor seconds for warming up
and drawing, but none for compiling. Ours also pays for reading the table and searching for the main
mode, while NUTS starts in that mode. One estimator of the effective size judges both, over all the
parameters in ``posterior_``. NUTS runs to a larger effective size than our defaults do, so
its warm-up weighs less.
"""

import os
from contextlib import contextmanager

import numpy as np
from common import options, publish, target
from dynamic_data import colorado, past, simulated
from sklearn.base import clone
from timing import Spread, cpu_timed

from skewspatial import SkewDynamicKriging
from skewspatial._numerics.mixing import effective_size, r_hat
from skewspatial.metrics import coverage
from skewspatial.spacetime._dynamic.reporting import DrawNamer
from skewspatial.spacetime._dynamic.spectrum import JITTER, Spectrum
from skewspatial.spacetime._dynamic.unknowns import StaticDraws

SETTINGS = {"coords": ["lon", "lat"], "metric": "lonlat", "random_state": 0}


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
        return jnp.einsum("tp,pts->ts", weights + states @ equation.reading, data.design)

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


@contextmanager
def one_core():
    """Keep JAX from starting more threads, whose waiting would count against it (Linux)."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def compile_nuts(model, start, n_warmup, n_draws):
    """Return a function from a seed to the draws of two chains, with nothing left to compile."""
    import numpyro

    numpyro.enable_x64()
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value

    covariances = ("log_length", "log_variance", "log_nugget", "log_skew_length")
    correlated = (*covariances, "weights", "skews", "skew_mean", "first_state")
    kept = (*correlated, "log_state_variances", "skew_variance")

    def run_chain(key):
        kernel = NUTS(
            numpyro_model(model), dense_mass=[correlated], init_strategy=init_to_value(values=start)
        )
        run = MCMC(kernel, num_warmup=n_warmup, num_samples=n_draws, progress_bar=False)
        run.run(key)
        return {name: run.get_samples()[name] for name in kept}

    compiled = jax.jit(run_chain).lower(jax.random.key(0)).compile()
    jax.random.key(1)  # which compiles too

    def run_chains(seed):
        chains = [compiled(jax.random.key(2 * seed + k)) for k in range(2)]
        return as_static_draws({name: np.stack([one[name] for one in chains]) for name in kept})

    return run_chains


def as_static_draws(found):
    """Give NUTS's draws the form of our sampler's."""
    return StaticDraws(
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


class Run:
    """One sampler's seconds and draws, with the axes chain, draw and parameter."""

    def __init__(self, seconds, posterior):
        self.seconds = seconds
        self.draws = np.dstack(list(posterior.values()))
        self.r_hat = r_hat(self.draws).max()
        self.sizes = effective_size(self.draws)
        self.rate = self.sizes.min() / seconds


def race(n_warmup, n_draws, n_repeats):
    """Return pairs of our run and NUTS's, made in turn and each with a new seed."""
    X, y = colorado()
    y = y[past(X)]
    X = X[past(X)]
    estimator = SkewDynamicKriging(**SETTINGS).fit(X, y)  # compiles the loops
    model, scale = clone(estimator)._specify(X, y)
    namer = DrawNamer(model, scale, estimator._columns, estimator._panel.appearance)
    start = start_at(model, scale, estimator._posterior.draws[0])
    pairs = []
    with one_core():
        nuts = compile_nuts(model, start, n_warmup, n_draws)
        for seed in range(n_repeats):
            seconds, _ = cpu_timed(estimator.set_params(random_state=seed).fit, X, y)
            ours = Run(seconds, estimator.posterior_)
            seconds, draws = cpu_timed(nuts, seed)
            pairs.append((ours, Run(seconds, namer.name(draws))))
    return pairs


def largest_gap(ours, theirs):
    """Return the largest gap between the samplers' medians, in standard errors."""
    # The share of NUTS's draws below our median should be a half.
    below = np.mean(theirs.draws < np.median(ours.draws, axis=(0, 1)), axis=(0, 1))
    return np.max(np.abs(below - 0.5) / np.sqrt(0.25 / ours.sizes + 0.25 / theirs.sizes))


def report(pairs):
    ratio = Spread.of([ours.rate / theirs.rate for ours, theirs in pairs])
    rows = [
        [
            name,
            Spread.of([run.seconds for run in runs]),
            f"{max(run.r_hat for run in runs):.3f}",
            Spread.of([run.sizes.min() for run in runs]),
            gain,
        ]
        for name, runs, gain in zip(
            ["ours", "NUTS"], zip(*pairs, strict=True), [ratio, 1], strict=True
        )
    ]
    header = ["sampler", "CPU seconds", "R-hat", "least effective size", "per second, over NUTS's"]
    publish("dynamic_speed", header, rows)
    target("our largest R-hat", max(ours.r_hat for ours, _ in pairs), at_most=1.05)
    target("our least effective size", min(ours.sizes.min() for ours, _ in pairs), at_least=200)
    target("effective draws per second, ours / NUTS's", ratio.median, at_least=5)
    gap = max(largest_gap(*pair) for pair in pairs)
    target("largest gap between medians, in standard errors", gap, at_most=3.6)


def recovery(n_sets):
    """Hold out the last five months and a tenth of the other values."""
    rows = []
    for seed in range(n_sets):
        X, y, skews = simulated(seed)
        train = past(X) & (np.random.default_rng(seed).random(len(y)) > 0.1)
        train[:21] = True
        model = SkewDynamicKriging(**SETTINGS, effective_size=50, n_jobs=2).fit(X[train], y[train])
        covered = [
            coverage(y[test], model.predict_distribution(X[test]))
            for test in (~train & past(X), ~past(X))
        ]
        rows.append([np.corrcoef(model.skew_, skews)[0, 1], *covered])
    pattern, in_gaps, ahead = np.mean(rows, axis=0)
    target("simulated: correlation of σ(s) with the truth", pattern, at_least=0.9)
    target("simulated: coverage of 90% intervals in gaps", in_gaps, at_least=0.87, at_most=0.93)
    target("simulated: coverage of 90% forecasts", ahead, at_least=0.87, at_most=0.93)
    figures = {
        "correlation of σ(s) with the truth": f"{pattern:.2f}",
        "90% intervals cover, in gaps": f"{in_gaps:.0%}",
        "in forecasts": f"{ahead:.0%}",
    }
    publish("dynamic_recovery", [f"{n_sets} simulated networks", "mean"], figures.items())


if __name__ == "__main__":
    given = options(__doc__, n_warmup=500, n_draws=2500, n_repeats=3, n_sets=8)
    report(race(given.n_warmup, given.n_draws, given.n_repeats))
    if given.n_sets:
        recovery(given.n_sets)
