"""Comparing surrogate runs with the data."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from .._inputs.checks import check_count
from .._inputs.geometry import embed_sites
from .._numerics.neighbors import adjacent_pairs
from .._runtime.random import root_seed, stream
from .._typing import Array, RandomLike
from ..fields import SeasonalVAR, StochasticGenerator
from ..fields._local import similarity_points, spread_sites
from ..fields._regions import assign_regions
from ..fields._sites import SiteMask
from ._aligned import AlignedField
from ._fidelity import Fidelity
from ._statistics import N_MONTHS, ComparisonDesign, Statistics, describe_field, find_calm_limits

_MOST_PAIRED_SITES = 300  # some 45,000 pairs, whatever the size of the field


def fidelity(
    generator: StochasticGenerator,
    X: Any,
    n_samples: int = 20,
    *,
    regions: Any = None,
    random_state: RandomLike = None,
) -> Fidelity:
    """Compare a fitted generator's runs with `X`, at the same times and with the same gaps.

    A calm spell is a stretch below the site's observed lower quartile. Rounded values, such as
    wind in whole m/s, stand for the interval that rounds to them, in spells and in quantiles. If
    the generator's bounds have a mass, the share of values on them is compared too.

    Parameters
    ----------
    generator : StochasticGenerator
        Fitted.
    X : array-like, DataFrame or DataArray
        The training data, or held-out data.
    n_samples : int, default=20
        The number of runs; one is held in memory at a time.
    regions : int, array-like of shape (n_sites,) or None, default=None
        Where the borders lie. None takes the innovation model's regions, or else Ward's.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the runs.

    Returns
    -------
    Fidelity
        The statistics of both; it prints as a table, and can plot itself.
    """
    data = AlignedField(generator, X)
    n_samples = check_count(n_samples, "n_samples")
    seed = root_seed(random_state)
    # A site is compared if it varies both here and in the fit.
    mask = SiteMask.fit(data.values)
    mask = replace(mask, active=np.intersect1d(mask.active, data.fitted_sites))
    points, distance_unit = _place_sites(generator.var_, data.values, mask.active)
    if regions is None:
        regions = getattr(generator.innovations_, "regions_", None)
    _, region_codes = assign_regions(regions, data.values, mask, points)

    design = ComparisonDesign(
        active=mask.active,
        missing=np.isnan(data.values)[:, mask.active],
        n_steps=data.n_steps,
        months=(N_MONTHS * data.year_fractions()).astype(np.intp) % N_MONTHS,
        paired_sites=spread_sites(len(points), _MOST_PAIRED_SITES),
        neighbours=adjacent_pairs(points),
        calm_limits=find_calm_limits(data.values, mask.active),
        bounds=data.bounds_with_mass,
    )
    first, second = design.neighbours.T
    return Fidelity(
        observed=describe_field(data.values, design),
        surrogate=_mean_over_runs(data, design, n_runs=n_samples, seed=seed),
        distance=pdist(points[design.paired_sites]),
        same_region=pdist(region_codes[design.paired_sites, None]) == 0,
        border=region_codes[first] != region_codes[second],
        distance_unit=distance_unit,
    )


def _place_sites(var: SeasonalVAR, values: Array, active: Array) -> tuple[Array, str]:
    """Return the active sites' points, and what the distance between them measures."""
    if var.sites_ is None:
        return similarity_points(values, active), "dissimilarity"
    points = embed_sites(var.sites_, var.metric_, var.n_features_in_, active)
    return points, "distance (km)" if var.metric_ == "lonlat" else "distance"


def _mean_over_runs(
    data: AlignedField, design: ComparisonDesign, *, n_runs: int, seed: int
) -> Statistics:
    """Average the statistics of runs that each have as many members as the data."""
    means: Statistics = {}
    run = np.empty_like(data.values)
    for number in range(n_runs):
        for member, out in enumerate(np.split(run, data.n_members)):
            data.simulate_member(stream(seed, number, member), out)
        for name, value in describe_field(run, design).items():
            means[name] = means.get(name, 0.0) + value / n_runs
    return means
