"""Our sampler and our fit beside the paper's algorithm, on the paper's design and one thread."""

import itertools
import warnings
from functools import partial

import numpy as np
from common import options, publish, show, target
from paper_algorithm import Parameters, e_step, first_state, iterate, sweeps
from scipy.linalg import block_diag
from scoring import effective_size
from threadpoolctl import threadpool_limits
from timing import Spread, race, timed

from skewspatial import MultiResolutionSkewT
from skewspatial._inputs.geometry import embed_sites
from skewspatial._runtime.random import stream
from skewspatial.datasets import make_multiresolution_skew_t
from skewspatial.fields._multires.gibbs import run_chains
from skewspatial.fields._multires.likelihood import summarise_field
from skewspatial.fields._multires.rows import FieldRows
from skewspatial.fields._multires.sampler import sweep_constants, with_rows_last
from skewspatial.kernels import Matern

N_REGIONS = 2
N_SITES = 9  # in a region
BURN_IN = 100
TIMED_SWEEPS = 500


def by_region(field):
    """Return the values and the points, each with the regions as the first axis."""
    y = field.data.reshape(-1, N_REGIONS, N_SITES).transpose(1, 0, 2).copy()
    points = embed_sites(field.sites, "lonlat").reshape(N_REGIONS, N_SITES, -1)
    return y, points


def our_sampler(field, rng, n_sweeps):
    """Return a call that makes sweeps at the true parameters, and the draws of s, X and U."""
    model = MultiResolutionSkewT(**field.parameters).fit(field.data)
    summary, prior = summarise_field(model._law, FieldRows(field.data))
    run = partial(run_chains, rng, with_rows_last(summary), sweep_constants(prior))
    state = np.ones((N_REGIONS, 3, len(summary)))
    draws = []
    for _ in range(BURN_IN + n_sweeps):
        state, _, _ = run(state, n_burn_in=0, n_draws=1)
        draws.append(state.swapaxes(0, 1).reshape(3, -1))
    return partial(run, state, n_burn_in=0, n_draws=TIMED_SWEEPS), np.array(draws[BURN_IN:])


def papers_sampler(field, rng, n_sweeps):
    """Return the same for the paper's sampler."""
    y, points = by_region(field)
    truth = field.parameters
    parameters = Parameters(
        skew=truth["skew"].reshape(N_REGIONS, N_SITES),
        loading=truth["loading"].reshape(N_REGIONS, N_SITES),
        df=truth["df"],
        length=np.full(N_REGIONS, truth["kernel"].length_scale),
        correlation=0.9,
    )
    chain = sweeps(y, points, parameters, first_state(y), rng)
    draws = []
    for z, eta0, eta1 in itertools.islice(chain, BURN_IN, BURN_IN + n_sweeps):
        s = np.sqrt(z)
        draws.append(np.reshape([s, s * eta0, s * eta1], (3, -1)))
    return partial(e_step, chain, TIMED_SWEEPS), np.array(draws)


def papers_log_likelihood(field, known, parameters):
    """Evaluate the likelihood at the paper's estimates, which its own algorithm cannot do."""
    _, points = by_region(field)
    blocks = [Matern(parameters.length[r])(points[r]) for r in range(N_REGIONS)]
    model = MultiResolutionSkewT(
        **known,
        kernel=block_diag(*blocks),
        large_scale_kernel=parameters.large_scale_matrix(),
        skew=parameters.skew.ravel(),
        loading=parameters.loading.ravel(),
        df=parameters.df,
    )
    return model.fit(field.data).log_likelihood_


def papers_seconds(field, known, goal, most_seconds):
    """Return the time that the paper's algorithm takes to reach a log-likelihood."""
    y, points = by_region(field)
    # The starting values of the paper's application, scaled to this design.
    parameters = Parameters(
        skew=np.full((N_REGIONS, N_SITES), 0.5),
        loading=np.full((N_REGIONS, N_SITES), 0.3),
        df=np.full(N_REGIONS, 3.0),
        length=np.full(N_REGIONS, 173.0),
        correlation=0.5,
    )
    state = first_state(y)
    rng = stream(0)
    total = 0.0
    while total < most_seconds:
        seconds, _ = timed(iterate, y, points, parameters, state, rng)
        total += seconds
        if papers_log_likelihood(field, known, parameters) >= goal:
            break
    return total


def seconds_to_maximum(field, most_seconds):
    """Return the maximum and our seconds to it, and each side's seconds to come within one unit."""
    names = ("sites", "metric", "regions", "loc", "scale")
    known = {name: field.parameters[name] for name in names}
    model = MultiResolutionSkewT(
        **known, nugget=0, large_scale_kernel="unstructured", random_state=0
    )
    whole_fit = race({"fit": partial(model.fit, field.data)}).time("fit").median
    maximum = model.log_likelihood_
    goal = maximum - 1
    for max_iter in itertools.count(1):
        if model.set_params(max_iter=max_iter).fit(field.data).log_likelihood_ >= goal:
            break
    ours = race({"fit": partial(model.fit, field.data)}).time("fit").median
    return f"{maximum:.1f}", whole_fit, ours, papers_seconds(field, known, goal, most_seconds)


def compare_samplers(field, n_sweeps=3000):
    """Return our effective draws per second over the paper's."""
    rng = stream(0)
    calls = {}
    least_share = {}
    for name, sampler in [("ours", our_sampler), ("paper", papers_sampler)]:
        calls[name], draws = sampler(field, rng, n_sweeps)
        # Errors add up over times, so the harmonic mean is the size that counts.
        shares = [1 / np.mean(len(draws) / effective_size(draws[:, k])) for k in range(3)]
        least_share[name] = min(shares)
    seconds = race(calls).seconds
    ours, papers = (least_share[name] / seconds[name] for name in calls)
    ratio = Spread.of(ours / papers)
    target("effective draws per second, ours / paper's", ratio.median, at_least=30)
    return ratio


def compare_fits(fields, most_seconds):
    """Return the paper's time to the same likelihood over ours."""
    rows = [seconds_to_maximum(field, most_seconds) for field in fields]
    show(["maximum", "our whole fit, s", "ours to within one, s", "the paper's, s"], rows)
    ratio = Spread.of([papers / ours for *_, ours, papers in rows])
    target("time to the same likelihood, paper's / ours", ratio.median, at_least=30)
    return ratio


if __name__ == "__main__":
    given = options(__doc__, n_sets=5, most_seconds=120.0)
    fields = [make_multiresolution_skew_t(random_state=seed) for seed in range(given.n_sets)]
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    gains = {
        "effective draws per second": compare_samplers(fields[0]),
        "speed to within one unit of the maximum": compare_fits(fields, given.most_seconds),
    }
    publish("field_speed", ["measure", "ours over the paper's"], gains.items())
