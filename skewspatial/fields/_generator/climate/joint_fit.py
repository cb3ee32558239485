"""Fitting each variable's climate as if it were alone."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...._inputs.geometry import embed_sites
from ...._runtime.messages import about_variable, warn
from ...._typing import Array
from ..._sites import SiteMask, rows_with_values
from ..._variables import consecutive_blocks
from ..domain import FieldDomain
from ..observing.bounding import find_bounds, find_floor
from ..screening import check_length, warn_of_wild_values
from ..settings import AutoregressionSettings
from .coverage import Coverage
from .fit import ClimateFit, fit_climate
from .joint import JointClimate, variable_table
from .margin_sample import MarginSample
from .ordered_pairs import find_ordered_pairs

_FEWEST_SHARED_TIMES = 30  # a correlation of fewer has a standard error near 0.2


class JointClimateFit(NamedTuple):
    """A `ClimateFit` of all columns, with one of the `margin_samples` for each variable."""

    climate: JointClimate
    coverage: Coverage
    margin_samples: list[MarginSample]
    sides: Array | None


def fit_joint_climate(
    values: Array, field: Array, domain: FieldDomain, settings: AutoregressionSettings
) -> JointClimateFit:
    """Fit a record that has these `values` in its rows, and this `field` on the grid of steps."""
    by_variable = settings.by_variable(domain.variables)
    n_sites = field.shape[1] // len(by_variable)
    blocks = consecutive_blocks([n_sites] * len(by_variable))
    fits = []
    for columns, (name, own_settings) in zip(blocks, by_variable.items(), strict=True):
        own_values = variable_table(values, columns)
        own_field = own_values if field is values else variable_table(field, columns)
        with about_variable(name):
            fits.append(_fit_variable(own_values, own_field, domain, own_settings))
    parts = [fit.climate for fit in fits]
    # Only runs need the order. A transformer keeps its inverse exact, even for a record's slips.
    ordered_pairs = find_ordered_pairs(field, parts, domain.units) if settings.censors else []
    climate = JointClimate(parts, domain.variables, ordered_pairs)
    _warn_of_strangers(field, climate)
    return JointClimateFit(
        climate=climate,
        coverage=Coverage.shared([fit.coverage for fit in fits]),
        margin_samples=[fit.margin_sample for fit in fits],
        sides=climate.join_sides([fit.sides for fit in fits]),
    )


def _warn_of_strangers(field: Array, climate: JointClimate) -> None:
    """Warn of two variables that are hardly ever observed at one time."""
    if climate.names is None:
        return
    is_seen = [rows_with_values(field, climate.mask.active[active]) for _, _, active in climate]
    for first, second in combinations(range(len(is_seen)), 2):
        n_shared = np.count_nonzero(is_seen[first] & is_seen[second])
        n_possible = min(is_seen[first].sum(), is_seen[second].sum())
        if n_shared < min(_FEWEST_SHARED_TIMES, n_possible / 2):
            warn(
                f"The variables {climate.names[first]!r} and {climate.names[second]!r} share only "
                f"{n_shared} times, so their correlation in runs does not come from the data. "
                "Bring them to the same times, or fit each alone."
            )


def _fit_variable(
    values: Array, field: Array, domain: FieldDomain, settings: AutoregressionSettings
) -> ClimateFit:
    mask = SiteMask.fit(field)
    check_length(int(np.count_nonzero(rows_with_values(field, mask.active))), settings.order)
    if settings.censors:
        bounds = find_bounds(values, mask.active, settings.lower_bound, settings.upper_bound)
    else:
        bounds = find_floor(values, mask.active, settings.lower_bound)
    warn_of_wild_values(values)
    points = None
    if domain.sites is not None:
        points = embed_sites(domain.sites, domain.metric, mask.n_sites, mask.active)
    return fit_climate(
        field, mask, domain=domain, points=points, record_bounds=bounds, settings=settings
    )
