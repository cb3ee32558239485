"""Dense kriging beside scikit-learn, and the skew-Gaussian samplers and fit."""

import warnings

import numpy as np
from common import show, target
from kriging_peers import gaussian_process
from scoring import effective_size, scores
from timing import timed

from skewspatial import GaussianKriging, SkewGaussianKriging
from skewspatial._numerics.neighbors import adjacent_pairs
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential, Matern
from skewspatial.kriging._skew_chains import Chains, LatentLaw


def dense():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 2))
    y = np.linalg.cholesky(Matern(0.1)(x) + 0.1 * np.eye(2000)) @ rng.standard_normal(2000)
    GaussianKriging(Matern()).fit(x[:500], y[:500])  # compiles
    ours, model = timed(GaussianKriging(Matern(), n_neighbors=None).fit, x, y)
    theirs, peer = timed(gaussian_process(x, nu=1.5, restarts=0).fit, x, y)
    reached = peer.log_marginal_likelihood_value_ - len(y) * np.log(y.std())
    rows = [
        ["ours", ours, f"{model.log_likelihood_:.3f}"],
        ["scikit-learn", theirs, f"{reached:.3f}"],
    ]
    show(["2,000 points", "seconds", "log-likelihood"], rows)
    target("fit, scikit-learn's time / ours", theirs / ours, at_least=3)
    target("log-likelihood over scikit-learn's", model.log_likelihood_ - reached, at_least=0)


def samplers():
    meuse = load_meuse()
    seconds, model = timed(
        SkewGaussianKriging(random_state=0).fit, meuse.data[:, :2], meuse.target, repeat=2
    )
    target("seconds to fit meuse zinc", seconds, at_most=2.5)
    gaussian, latent = model._process.gaussian, model._process.latent
    law = LatentLaw(
        latent=latent.solver.factor(latent.covariance),
        gaussian=gaussian.solver.factor(gaussian.covariance),
        total=gaussian.total,
        values=gaussian.residuals[0] + model.skew_scale_ * np.abs(latent.values[0]) ** model.power_,
        scale=model.skew_scale_,
        power=model.power_,
    )
    rows = []
    # The slice sampler is the paper's, without our flips of patches.
    for name, every, edges in [
        ("gibbs", 1, adjacent_pairs(latent.solver.points)),
        ("slice", 20, np.empty((0, 2), np.intp)),
    ]:
        chains = Chains(1, edges, is_gibbs=name == "gibbs", seed=0, n_jobs=None)
        chains.states = latent.values[:1]
        seconds, draws = timed(chains.draw, law, 10_000, every)
        # EM needs each |X|, and the two quadratic forms that set the variances.
        forms = law.latent.whiten(draws), law.gaussian.whiten(law.gaussian_part(draws))
        sizes = effective_size(np.abs(draws)) / seconds
        slowest = effective_size(np.square(forms).sum(axis=2).T).min() / seconds
        rows.append(
            [name, 1e6 * seconds / (10_000 * every), np.median(sizes), sizes.min(), slowest]
        )
    show(["effective draws per s", "µs per sweep", "median |X|", "worst |X|", "worse form"], rows)
    target("slowest statistic, Gibbs / slice", min(rows[0][2:]) / min(rows[1][2:]), at_least=20)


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
        ours, plain = (
            scores(y[250:], m.predict_distribution(x[250:])).mean(axis=1) for m in models
        )
        rows.append([models[0].skew_scale_, ours[1] / plain[1], ours[2]])
    scale, ratio, coverage = np.mean(rows, axis=0)
    target("simulated: mean skew_scale (3)", scale, at_least=2.6, at_most=3.4)
    target("simulated: CRPS, skew / Gaussian", ratio, at_most=1)
    target("simulated: coverage of 90% intervals", coverage, at_least=0.87, at_most=0.93)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    dense()
    samplers()
    recovery()
