"""Drawing the anomalies behind rounded values, by stochastic EM.

Rounding adds noise to every step. Runs are rounded too, so the dynamics must be fitted without
that noise, or runs would have it twice. A uniform draw in each interval would add it a third time.
So each value is drawn in its interval given its own past and future, and the sites nearby.
"""

import numpy as np
from scipy.spatial import KDTree

from ...._inputs.placement import RowPlacement
from ...._numerics.neighbors import snap
from ...._runtime.parallel import blocks, parallel_imap
from ...._runtime.random import stream
from ...._typing import Array
from ..._sites import series
from ..._variables import FieldColumns
from ..climate.model import Climate
from .gibbs import IntervalSampler

# Groups of neighbouring sites are drawn apart, which bounds the memory.
_VALUES_PER_GROUP = 2**19
_FEWEST_SITES_PER_GROUP = 32
# EM is the slower the more the rounding hides, which the share of unchanged values tells.
_FEWEST_ROUNDS = 2
_ROUNDS_IF_ALL_UNCHANGED = 40
_AFFORDABLE_VALUES = 2**26  # times rounds; they take some seconds. One round is always made.


def _count_rounds(values: Array, is_hidden: Array, n_all_values: int) -> int:
    is_pair = is_hidden[:, 1:] & is_hidden[:, :-1]
    n_unchanged = np.count_nonzero(is_pair & (values[:, 1:] == values[:, :-1]))
    unchanged = n_unchanged / max(int(np.count_nonzero(is_pair)), 1)
    wanted = _FEWEST_ROUNDS + round(_ROUNDS_IF_ALL_UNCHANGED * unchanged**2)
    return int(np.clip(_AFFORDABLE_VALUES // n_all_values, 1, wanted))


def _group_sites(points: Array, n_rows: int) -> list[Array]:
    """Cut the sites into groups that follow the leaves of a k-d tree."""
    size = max(_VALUES_PER_GROUP // n_rows, _FEWEST_SITES_PER_GROUP)
    order = KDTree(snap(points)).indices
    return [np.sort(group) for group in np.array_split(order, len(blocks(len(order), size)))]


def dequantise(
    anomalies: Array,
    field: Array,
    climate: Climate,
    *,
    sides: Array | None,
    columns: FieldColumns,
    placement: RowPlacement,
    n_lags: int,
    n_jobs: int | None,
) -> None:
    """Overwrite the anomalies of one variable's rounded values with draws; the seed is fixed.

    `field` holds the values, and `sides` marks those on a bound, whose anomalies stay.
    """
    rounding = climate.rounding
    if rounding is None or not rounding.width.any():
        return
    has_masses = climate.censoring is not None
    columns = columns.placed_by(anomalies)

    def draw_group(sites: Array) -> Array:
        own = climate.subset(sites)
        values = series(field, climate.mask.active[sites])
        ends = rounding[sites].intervals(values, climate.bounds, has_masses=has_masses)
        n_rounds = _count_rounds(values, ends[0] < ends[1], anomalies.size)
        lower, upper = (
            own.to_anomalies(end.T, placement.grid_steps, np.float32, n_jobs=None)[0]
            for end in ends
        )
        is_free = True
        if sides is not None:
            is_free = sides[:, sites] == 0
            lower[sides[:, sites] < 0] = -np.inf
            upper[sides[:, sites] > 0] = np.inf
        sampler = IntervalSampler(lower, upper, n_steps=placement.n_steps, n_lags=n_lags)
        drawn = sampler.draw(columns[sites], n_rounds, stream(0, int(sites[0])))
        return np.where(is_free, drawn, anomalies[:, sites])

    groups = _group_sites(columns.points, len(anomalies))
    draws = parallel_imap(draw_group, [(sites,) for sites in groups], n_jobs)
    for sites, drawn in zip(groups, draws, strict=True):
        anomalies[:, sites] = drawn
