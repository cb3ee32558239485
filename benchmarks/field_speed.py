"""Our sampler and our fit beside the paper's algorithm, on the paper's design and one thread."""

import itertools
import warnings

import numpy as np
from common import effective_size, options, show, target, timed
from paper_algorithm import Parameters, e_step, iterate, sweeps
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from skewspatial import MultiResolutionSkewT
from skewspatial._inputs.geometry import embed_sites
from skewspatial._runtime.random import stream
from skewspatial.datasets import make_multiresolution_skew_t
from skewspatial.fields._multires.fit import join_regions
from skewspatial.fields._multires.gibbs import run_chains, sweep_constants
from skewspatial.kernels import Matern


def _split(field):
    points = embed_sites(field.sites, "lonlat").reshape(2, 9, 3)
    return field.data.reshape(-1, 2, 9).transpose(1, 0, 2).copy(), points


def samplers(field, n_sweeps=3000):
    """Yield, for ours and the paper's, the seconds per sweep and the draws of s, X and U."""
    (y, points), true, rng = _split(field), field.parameters, stream(0)
    model = MultiResolutionSkewT(**true).fit(field.data)
    summary, prior = join_regions(model._laws, model._factor, False, field.data, None)
    given = (rng, summary.transpose(1, 2, 0).copy(), *sweep_constants(prior))
    states = [np.ones((2, 3, len(summary)))]
    for _ in range(100 + n_sweeps):
        states.append(run_chains(*given, states[-1], 0, 1)[0])
    seconds = timed(run_chains, *given, states[-1], 0, 500, repeat=5)[0]
    yield seconds / 500, np.reshape(np.swapaxes(states[101:], 1, 2), (n_sweeps, 3, -1))

    skew, loading = (true[name].reshape(2, 9) for name in ("skew", "loading"))
    p = Parameters(skew, loading, true["df"], np.full(2, true["kernel"].length_scale), 0.9)
    chain = sweeps(y, points, p, np.ones((3, *y.shape[:2])), rng)
    kept = itertools.islice(chain, 100, 100 + n_sweeps)
    draws = [np.sqrt(z) * [np.ones_like(z), eta0, eta1] for z, eta0, eta1 in kept]
    seconds = timed(e_step, chain, 500, repeat=5)[0]
    yield seconds / 500, np.reshape(draws, (n_sweeps, 3, -1))


def race(field, most_seconds):
    """Return the maximum and our seconds to it, and each side's seconds to come within one unit."""
    fixed = {
        name: field.parameters[name] for name in ("sites", "metric", "regions", "loc", "scale")
    }
    model = MultiResolutionSkewT(
        **fixed, nugget=0, large_scale_kernel="unstructured", random_state=0
    )
    whole, goal = timed(model.fit, field.data, repeat=3)[0], model.log_likelihood_ - 1
    for max_iter in itertools.count(1):
        if model.set_params(max_iter=max_iter).fit(field.data).log_likelihood_ >= goal:
            break
    ours = timed(model.fit, field.data, repeat=3)[0]

    # The starting values of the paper's application, scaled to this design.
    (y, points), rng, spent, value = _split(field), stream(0), 0.0, -np.inf
    p = Parameters(
        np.full((2, 9), 0.5), np.full((2, 9), 0.3), np.full(2, 3.0), np.full(2, 173.0), 0.5
    )
    state = np.ones((3, *y.shape[:2]))
    while value < goal and spent < most_seconds:
        spent += timed(iterate, y, points, p, state, rng)[0]
        reached = MultiResolutionSkewT(
            **fixed,
            kernel=block_diag(*(Matern(p.length[r])(points[r]) for r in range(2))),
            large_scale_kernel=[[1, p.correlation], [p.correlation, 1]],
            skew=p.skew.ravel(),
            loading=p.loading.ravel(),
            df=p.df,
        )
        value = reached.fit(field.data).log_likelihood_
    return f"{goal + 1:.1f}", whole, ours, spent


if __name__ == "__main__":
    given = options(__doc__, n_sets=5, most_seconds=120.0)
    fields = [make_multiresolution_skew_t(random_state=seed) for seed in range(given.n_sets)]
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    rows = []
    for name, (seconds, draws) in zip(["ours", "paper"], samplers(fields[0]), strict=True):
        # Errors add up over times, so the harmonic mean is the size that counts.
        shares = [1 / np.mean(len(draws) / effective_size(draws[:, k])) for k in range(3)]
        rows.append([name, 1e6 * seconds, *shares, min(shares) / seconds])
    show(["sampler", "µs per sweep", "share s", "share X", "share U", "effective per s"], rows)
    target("effective draws per second, ours / paper's", rows[0][-1] / rows[1][-1], at_least=30)

    rows = [race(field, given.most_seconds) for field in fields]
    show(["maximum", "our whole fit, s", "ours to within one, s", "the paper's, s"], rows)
    ratio = sum(row[3] for row in rows) / sum(row[2] for row in rows)
    target("time to the same likelihood, paper's / ours", ratio, at_least=30)
