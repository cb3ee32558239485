"""The frame of a modulation: each site's parents, their weights, and the classes of sites."""

import numpy as np

from ...._runtime.parallel import blocks, parallel_map
from ...._typing import Array
from ..._copula.graph import ParentGraph
from ..._copula.regression import GroupRegressions
from ..._local import local_correlations, repair, spread_sites
from ..._sites import series
from .modulation import N_TERMS, N_UNITS, OF_ERROR, OF_RESIDUAL, Modulation
from .waves import list_waves

_N_PARENTS = 8
_NUGGET = 1e-4  # of the parents' correlations; sites can be exact copies
_NUGGET_ROWS = 0.5  # over the number of rows, a further nugget against noise
_SMALLEST_STD = 1e-6  # of a forecast error; the weights divide by it
_VALUES_PER_TASK = 2**19
MOST_OWN_CLASSES = 256  # sites of a variable; more are grouped by what their parents leave
_N_GROUPED_CLASSES = 16


def _regress_on_parents(errors: Array, groups: Array) -> tuple[Array, Array]:
    """Return the weights of each site's parents, and the units of its residual and its error."""
    needed, members = np.unique(groups, return_inverse=True)
    members = np.where(groups < 0, -1, members.reshape(groups.shape))
    values = series(errors, np.maximum(needed, 0))
    stds = np.maximum(np.sqrt(np.nanmean(values**2, axis=1)), _SMALLEST_STD)[members]
    correlations = local_correlations(values, members)
    if np.isnan(values).any():
        correlations = repair(correlations)
    nugget = _NUGGET + _NUGGET_ROWS / len(errors)
    correlations += nugget * (np.eye(groups.shape[1]) - correlations)
    regressions = GroupRegressions.of(correlations)
    own_std = stds[:, -1]
    weights = regressions.coefficients * own_std[:, None] / stds[:, :-1]
    return weights, np.column_stack([own_std * np.sqrt(regressions.variance), own_std])


def residual_shares(modulation: Modulation, sites: Array) -> Array:
    """Return the share of each site's error variance that its parents leave."""
    return (modulation.units[sites, OF_RESIDUAL] / modulation.units[sites, OF_ERROR]) ** 2


def _classify(shares: Array) -> Array:
    """Give each site a class of its own or, if there are many, one by its residual's share."""
    if len(shares) <= MOST_OWN_CLASSES:
        return np.arange(len(shares))
    edges = np.linspace(np.log(shares.min()), 0, _N_GROUPED_CLASSES + 1)[1:-1]
    return np.unique(np.digitize(np.log(shares), edges), return_inverse=True)[1]


def plain_modulation(
    errors: Array, points: Array, variables: list[slice], *, periods: Array, n_jobs: int | None
) -> Modulation:
    """Return the parents and classes in these variables' columns, with coefficients of zero."""
    n_rows, n_sites = errors.shape
    modulation = Modulation.none()._replace(
        parents=np.full((n_sites, _N_PARENTS), -1, np.int32),
        parent_weights=np.zeros((n_sites, _N_PARENTS)),
        units=np.ones((n_sites, N_UNITS)),
        classes=np.zeros(n_sites, np.intp),
        periods=periods,
    )
    orders = []
    n_classes = 0
    for block in variables:
        graph = ParentGraph.of(points[block], _N_PARENTS, n_jobs)
        groups = np.where(graph.groups < 0, -1, graph.groups + block.start)[graph.nearby]
        tasks = [(errors, groups[part]) for part in blocks(len(groups), _VALUES_PER_TASK // n_rows)]
        weights, units = zip(*parallel_map(_regress_on_parents, tasks, n_jobs), strict=True)
        sites = groups[:, -1]
        n_parents = groups.shape[1] - 1
        modulation.parents[sites, :n_parents] = groups[:, :-1]
        modulation.parent_weights[sites, :n_parents] = np.concatenate(weights)
        modulation.units[sites[:, None], [OF_RESIDUAL, OF_ERROR]] = np.concatenate(units)
        classes = _classify(residual_shares(modulation, np.arange(block.start, block.stop)))
        modulation.classes[block] = n_classes + classes
        n_classes += classes.max() + 1
        orders.append(block.start + graph.order)
    coefficients = np.zeros((n_classes, N_TERMS, len(list_waves(periods))))
    return modulation._replace(order=np.concatenate(orders), coefficients=coefficients)


def trial_sites(modulation: Modulation, block: slice) -> Array:
    """Return the sites of one variable that its coefficients are fitted to: some of each class."""
    classes = modulation.classes[block]
    numbers = np.unique(classes)
    per_class = MOST_OWN_CLASSES // len(numbers)
    members = [block.start + np.flatnonzero(classes == number) for number in numbers]
    return np.concatenate([sites[spread_sites(len(sites), per_class)] for sites in members])


def class_shares(modulation: Modulation, sites: Array) -> tuple[Array, Array]:
    """Return the classes of these sites, and the mean of `residual_shares` in each."""
    numbers, positions = np.unique(modulation.classes[sites], return_inverse=True)
    totals = np.bincount(positions, residual_shares(modulation, sites))
    return numbers, totals / np.bincount(positions)
