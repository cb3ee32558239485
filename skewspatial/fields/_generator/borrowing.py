"""Completing the record of a site that was seen in part of the year, or of the day.

This is the climatologist's reduction to a standard period. The site's gaps take the values of
similar sites nearby, shifted and stretched to agree with it over the times that they share. Only
the warp and the seasons are fitted to these values: the dynamics and the likelihood never see them.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._numerics.neighbors import snap
from ..._typing import Array
from .._local import spread_sites
from .._sites import column_blocks, series
from .season import TINY

_PARTS_OF_YEAR = 12
_PARTS_OF_DAY = 8  # enough to fix its three harmonics
# A site lacks a part of a cycle that it saw far less of than its best part, and for less than
# half of one pass. It also does if it has only a few values there, and the record has many more.
_LEAST_RELATIVE_SHARE = 0.2
_LEAST_PASSES = 0.5
_FEWEST_VALUES = 5
_LARGE_SHARE = 1 / 3
_N_NEAREST = 8  # candidates for a site that has a place
_MOST_CANDIDATES = 200  # for one that has none
_N_DONORS = 3  # mixing a few evens out their peculiarities
_PRIOR_OVERLAP = 10  # shared times at which a correlation, or a ratio of spreads, counts half


class _Donor(NamedTuple):
    """Another site's series, made to resemble the borrower's, and how well it does."""

    values: Array
    similarity: float


def _lacking_parts(
    field: Array, sites: Array, steps: Array, period: float, most_parts: int
) -> Array:
    """Return, for each site and each part of a cycle, whether others saw it and this site not."""
    n_parts = min(most_parts, int(period))
    parts = ((steps + 0.5) / period * n_parts).astype(np.intp) % n_parts
    membership = (parts == np.arange(n_parts)[:, None]).astype(np.float32)
    blocks = column_blocks(len(field), len(sites))
    counts = np.vstack([~np.isnan(field[:, sites[block]].T) @ membership.T for block in blocks])
    most = counts.max(axis=0)
    shares = counts / np.maximum(most, 1)
    is_neglected = shares < _LEAST_RELATIVE_SHARE * shares.max(axis=1, keepdims=True)
    # A day passes so quickly that many passes can still lie within one week.
    is_brief = counts < _LEAST_PASSES * period / n_parts if most_parts == _PARTS_OF_YEAR else True
    is_scarce = (counts < _FEWEST_VALUES) & (shares < _LARGE_SHARE)
    return ((is_neglected & is_brief) | is_scarce) & (most > 0)


def _candidates(borrowers: Array, lenders: Array, points: Array | None) -> Array:
    """Return one row of lenders for each borrower, the nearest first."""
    if points is None:
        chosen = lenders[spread_sites(len(lenders), _MOST_CANDIDATES)]
        return np.broadcast_to(chosen, (len(borrowers), len(chosen)))
    points = snap(points)
    ranks = np.arange(1, min(_N_NEAREST, len(lenders)) + 1)
    _, nearest = KDTree(points[lenders]).query(points[borrowers], k=ranks)
    return lenders[nearest]


def _adapt(other: Array, own: Array, lower_bound: float) -> _Donor | None:
    """Give `other` the mean and the spread of `own` over their shared times, if there are any."""
    shared = ~np.isnan(own + other)
    if not shared.any():
        return None
    own_mean = own[shared].mean()
    other_mean = other[shared].mean()
    own_centred = own[shared] - own_mean
    other_centred = other[shared] - other_mean
    own_squares = own_centred @ own_centred
    other_squares = other_centred @ other_centred
    weight = shared.sum() / (shared.sum() + _PRIOR_OVERLAP)
    correlation = own_centred @ other_centred / np.sqrt(own_squares * other_squares + TINY)

    stretch = 1.0
    if own_squares > 0 and other_squares > 0:
        stretch = np.sqrt(own_squares / other_squares) ** weight
    values = own_mean + stretch * (other - other_mean)
    if np.nanmin(values) < lower_bound < other_mean:  # a speed or an amount, which goes by ratios
        ratio = (own_mean - lower_bound) / (other_mean - lower_bound)
        values = lower_bound + ratio * (other - lower_bound)
    return _Donor(values, similarity=weight * correlation)


def _completed(own: Array, others: Array, lower_bound: float) -> Array:
    """Fill the gaps of one series from the rows of `others` that resemble it most."""
    donors = [donor for other in others if (donor := _adapt(other, own, lower_bound))]
    donors.sort(key=lambda donor: -donor.similarity)
    if not donors:  # nothing relates the site to its neighbours, so their own climate must serve
        donors = [_Donor(other, similarity=0.0) for other in others]
    best = np.array([donor.values for donor in donors[:_N_DONORS]])
    # An average of the donors would vary too little, so each time takes one of them.
    turns = np.random.default_rng(0).integers(len(best), size=len(own))
    for values in (best[turns, np.arange(len(own))], *best):
        own = np.where(np.isnan(own), values, own)
    return own


def borrow_seasons(
    field: Array,
    sites: Array,
    *,
    steps: Array,
    year: float | None,
    day: float | None,
    points: Array | None,
    lower_bound: float,
) -> Array:
    """Return a copy of `field` with its partly seen `sites` completed, or `field` if none is.

    `year` and `day` are the periods of the cycles that matter, and `points` the sites' places.
    """
    n_lacking = np.zeros(len(sites), np.intp)
    for period, most_parts in ((year, _PARTS_OF_YEAR), (day, _PARTS_OF_DAY)):
        if period is not None:
            n_lacking += _lacking_parts(field, sites, steps, period, most_parts).sum(axis=1)
    borrowers = np.flatnonzero(n_lacking > n_lacking.min())
    if not borrowers.size:
        return field
    lenders = np.flatnonzero(n_lacking == n_lacking.min())
    completed = field.copy()
    for borrower, others in zip(borrowers, _candidates(borrowers, lenders, points), strict=True):
        own = field[:, sites[borrower]].astype(np.float64)
        completed[:, sites[borrower]] = _completed(own, series(field, sites[others]), lower_bound)
    return completed
