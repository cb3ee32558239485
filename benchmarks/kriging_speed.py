"""Dense kriging beside scikit-learn, and the skew-Gaussian samplers and fit."""

import warnings
from functools import partial

import numpy as np
from common import options, publish, target
from kriging_peers import gaussian_process
from scoring import Summary, effective_size, scores
from timing import N_LONG_ROUNDS, Spread, race, timed

from skewspatial import GaussianKriging, SkewGaussianKriging
from skewspatial._numerics.neighbors import adjacent_pairs
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential, Matern
from skewspatial.kriging._skew.chains import Chains, LatentLaw

N_WARM_UP = 100
N_DRAWS = 10_000
SLICE_THINNING = 20


def dense():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 2))
    y = np.linalg.cholesky(Matern(0.1)(x) + 0.1 * np.eye(2000)) @ rng.standard_normal(2000)
    GaussianKriging(Matern()).fit(x[:500], y[:500])  # compiles
    model = GaussianKriging(Matern(), n_neighbors=None)
    peer = gaussian_process(x, nu=1.5, restarts=0)
    rivals = {"ours": partial(model.fit, x, y), "scikit-learn": partial(peer.fit, x, y)}
    found = race(rivals, N_LONG_ROUNDS, warm_up=False)
    ratio = found.ratio("scikit-learn", "ours")
    reached = peer.log_marginal_likelihood_value_ - len(y) * np.log(y.std())
    rows = [
        ["ours", found.time("ours"), 1, f"{model.log_likelihood_:.3f}"],
        ["scikit-learn", found.time("scikit-learn"), ratio, f"{reached:.3f}"],
    ]
    publish("kriging_speed", ["2,000 points", "seconds", "times ours", "log-likelihood"], rows)
    target("fit, scikit-learn's time / ours", ratio.median, at_least=3)
    target("log-likelihood over scikit-learn's", model.log_likelihood_ - reached, at_least=0)


def slowest_rate(law, start, edges, seed, is_gibbs, every):
    """Return the effective draws per second of the statistic that mixes most slowly."""
    chains = Chains(1, edges, is_gibbs=is_gibbs, seed=seed, n_jobs=None)
    chains.states = start.copy()
    chains.draw(law, N_WARM_UP, every)  # also compiles
    seconds, draws = timed(chains.draw, law, N_DRAWS, every)
    # EM needs each |X|, and the two quadratic forms that set the variances.
    forms = law.latent.whiten(draws), law.gaussian.whiten(law.gaussian_part(draws))
    statistics = np.hstack([np.abs(draws), np.square(forms).sum(axis=2).T])
    return effective_size(statistics).min() / seconds


def samplers():
    meuse = load_meuse()
    model = SkewGaussianKriging(random_state=0)
    seconds = race({"fit": partial(model.fit, meuse.data[:, :2], meuse.target)}).time("fit")
    target("seconds to fit meuse zinc", seconds.median, at_most=2.5)
    gaussian, latent = model._process.gaussian, model._process.latent
    law = LatentLaw(
        latent=latent.solver.factor(latent.covariance),
        gaussian=gaussian.solver.factor(gaussian.covariance),
        total=gaussian.total,
        values=gaussian.residuals[0] + model.skew_scale_ * np.abs(latent.values[0]) ** model.power_,
        scale=model.skew_scale_,
        power=model.power_,
    )
    start = latent.values[:1]
    edges = adjacent_pairs(latent.solver.points)
    ratios = []
    for seed in range(N_LONG_ROUNDS):
        gibbs = slowest_rate(law, start, edges, seed, is_gibbs=True, every=1)
        # The slice sampler is the paper's, without our flips of patches.
        papers = slowest_rate(law, start, edges[:0], seed, is_gibbs=False, every=SLICE_THINNING)
        ratios.append(gibbs / papers)
    ratio = Spread.of(ratios)
    target("slowest statistic, Gibbs / slice", ratio.median, at_least=20)
    return {
        "meuse zinc: seconds to fit": seconds,
        "its effective draws per second, over the paper's slice sampler's": ratio,
    }


def recovery(n_sets=8):
    rows = []
    for seed in range(n_sets):
        rng = np.random.default_rng(seed)
        x = rng.random((1000, 2))
        latent, w = (
            np.linalg.cholesky(Exponential(h)(x)) @ rng.standard_normal(1000) for h in (0.1, 0.3)
        )
        y = 3 * np.abs(latent) + 0.5 * w + 0.25 * rng.standard_normal(1000)
        models = [
            m.fit(x[:250], y[:250])
            for m in (SkewGaussianKriging(power=1, random_state=0), GaussianKriging())
        ]
        ours, plain = (Summary.of(scores(y[250:], m.predict_distribution(x[250:]))) for m in models)
        rows.append([models[0].skew_scale_, ours.crps / plain.crps, ours.coverage])
    scale, ratio, coverage = np.mean(rows, axis=0)
    target("simulated: mean skew_scale (3)", scale, at_least=2.6, at_most=3.4)
    target("simulated: CRPS, skew / Gaussian", ratio, at_most=1)
    target("simulated: coverage of 90% intervals", coverage, at_least=0.87, at_most=0.93)
    return {
        "simulated: skew (3)": scale,
        "simulated: CRPS over Gaussian kriging's": ratio,
        "simulated: 90% intervals cover": f"{coverage:.0%}",
    }


if __name__ == "__main__":
    options(__doc__)
    warnings.simplefilter("ignore")
    dense()
    publish("kriging_skew", ["SkewGaussianKriging", "value"], (samplers() | recovery()).items())
