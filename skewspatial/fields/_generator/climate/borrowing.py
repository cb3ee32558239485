"""Completing the record of a site that was seen in part of the year, or of the day.

This is the climatologist's reduction to a standard period. The site's gaps take the values of
similar sites nearby, shifted and stretched to agree with it over the times that they share. Only
the warp and the seasons are fitted to these values: the dynamics and the likelihood never see them.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...._numerics.floats import TINY
from ...._numerics.neighbors import snap
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import column_blocks, series

_PARTS_OF_YEAR = 12
_PARTS_OF_DAY = 24  # enough to fix its twelve harmonics
# A site lacks a part of a cycle that it saw far less of than its best part, and not often enough
# to know it. It also does if it has only a few values there, and another site has many more.
_LEAST_RELATIVE_SHARE = 0.2
_ENOUGH_YEARS = 0.5
_ENOUGH_DAYS = 180
_FEWEST_VALUES = 5
_LARGE_SHARE = 1 / 3
_N_NEAREST = 8  # candidates for a site that has a place
_MOST_CANDIDATES = 100  # for one that has none
_N_DONORS = 3  # mixing a few evens out their peculiarities
_SIMILARITY_RANGE = 0.3  # a site so much less correlated than the best is no donor
# These rank below every correlation, by more than that range.
_NO_SHARED_TIME = -2.0
_NO_SHARED_SEASON = -3.0
# One season's ratio of spreads says only so much of the others'. With a half, temperatures and
# winds that were held out came back best. But a large ratio tells of another kind of site.
_DOUBT_OF_SPREADS = 0.5
_LARGEST_DOUBT = 0.15  # of the ratio's logarithm
# A donor's dust storms are its own. So borrowed values stay within this many times the site's own
# largest departure, from the median of their season.
_LARGEST_DEPARTURE = 2.5
_FEWEST_FOR_DEPARTURE = 10  # values
_PRIOR_OVERLAP = 10  # shared times at which a correlation, or a ratio of spreads, counts half


class _Donor(NamedTuple):
    """Another site's series, made to resemble the borrower's, and how well it does."""

    values: Array
    similarity: float


class _DividedCycle(NamedTuple):
    """The part of a cycle in which each row lies, and the values that suffice for any part."""

    parts: Array
    enough: float

    @classmethod
    def of(cls, steps: Array, period: float, most_parts: int, passes: float) -> _DividedCycle:
        """Cut a cycle into equal parts; `passes` through a part are enough to know it."""
        n_parts = min(most_parts, int(period))
        parts = ((steps + 0.5) / period * n_parts).astype(np.intp) % n_parts
        return cls(parts, enough=passes * period / n_parts)

    def lacking(self, field: Array, sites: Array) -> Array:
        """Return, for each site and each part, whether others saw it and this site did not."""
        membership = (self.parts[:, None] == np.unique(self.parts)).astype(np.float32)
        blocks = column_blocks(len(field), len(sites))
        counts = np.vstack([~np.isnan(field[:, sites[block]].T) @ membership for block in blocks])
        most = counts.max(axis=0)
        shares = counts / np.maximum(most, 1)
        is_neglected = shares < _LEAST_RELATIVE_SHARE * shares.max(axis=1, keepdims=True)
        is_scarce = (counts < _FEWEST_VALUES) & (shares < _LARGE_SHARE)
        return ((is_neglected & (counts < self.enough)) | is_scarce) & (most > 0)


def _candidates(borrowers: Array, lenders: Array, points: Array | None) -> Array:
    """Return one row of lenders for each borrower, the nearest first."""
    if points is None:
        chosen = lenders[spread_sites(len(lenders), _MOST_CANDIDATES)]
        return np.broadcast_to(chosen, (len(borrowers), len(chosen)))
    points = snap(points)
    ranks = np.arange(1, min(_N_NEAREST, len(lenders)) + 1)
    _, nearest = KDTree(points[lenders]).query(points[borrowers], k=ranks)
    return lenders[nearest]


def _matched(other: Array, own_sample: Array, other_sample: Array, lower_bound: float) -> Array:
    """Map `other` by a line that gives its sample the mean of the site's own, and a like spread."""
    own_mean = own_sample.mean()
    other_mean = other_sample.mean()
    # Temperatures differ by a constant, and speeds or amounts by a factor.
    plain_stretch = 1.0
    if -np.inf < lower_bound < min(own_mean, other_mean):
        plain_stretch = (own_mean - lower_bound) / (other_mean - lower_bound)
    stretch = plain_stretch
    if np.ptp(own_sample) > 0 and np.ptp(other_sample) > 0:
        log_ratio = np.log(own_sample.std() / other_sample.std() / plain_stretch)
        doubted = np.clip(_DOUBT_OF_SPREADS * log_ratio, -_LARGEST_DOUBT, _LARGEST_DOUBT)
        stretch *= np.exp(_weight(min(len(own_sample), len(other_sample))) * (log_ratio - doubted))
    if own_mean + stretch * (np.nanmin(other) - other_mean) < lower_bound:
        stretch = plain_stretch
    return own_mean + stretch * (other - other_mean)


def _weight(count: int) -> float:
    return count / (count + _PRIOR_OVERLAP)


def _adapt(other: Array, own: Array, in_own_seasons: Array, lower_bound: float) -> _Donor:
    """Compare two series over their shared times or, without any, over the same seasons."""
    shared = ~np.isnan(own + other)
    if shared.any():
        first = own[shared] - own[shared].mean()
        second = other[shared] - other[shared].mean()
        correlation = first @ second / np.sqrt((first @ first) * (second @ second) + TINY)
        values = _matched(other, own[shared], other[shared], lower_bound)
        return _Donor(values, similarity=_weight(len(first)) * float(correlation))
    alike = other[in_own_seasons & ~np.isnan(other)]
    if alike.size:
        values = _matched(other, own[~np.isnan(own)], alike, lower_bound)
        return _Donor(values, similarity=_NO_SHARED_TIME)
    return _Donor(other, similarity=_NO_SHARED_SEASON)


def _stand_in(own: Array, others: Array, seasons: Array, lower_bound: float) -> Array:
    """Return a series like `own`, from the rows of `others` that resemble it most."""
    in_own_seasons = np.isin(seasons, seasons[~np.isnan(own)])
    donors = [_adapt(other, own, in_own_seasons, lower_bound) for other in others]
    donors.sort(key=lambda donor: -donor.similarity)
    least_similarity = donors[0].similarity - _SIMILARITY_RANGE
    best = np.array([d.values for d in donors[:_N_DONORS] if d.similarity >= least_similarity])
    # An average of the donors would vary too little, so each time takes one of them.
    turns = np.random.default_rng(0).integers(len(best), size=len(own))
    mixed = best[turns, np.arange(len(own))]
    for values in best:
        mixed = np.where(np.isnan(mixed), values, mixed)
    return _without_foreign_extremes(mixed, own[~np.isnan(own)], seasons)


def _without_foreign_extremes(stand_in: Array, own_values: Array, seasons: Array) -> Array:
    if len(own_values) < _FEWEST_FOR_DEPARTURE:
        return stand_in
    reach = _LARGEST_DEPARTURE * np.abs(own_values - np.median(own_values)).max()
    rows = np.flatnonzero(~np.isnan(stand_in))
    labels, positions = np.unique(seasons[rows], return_inverse=True)
    centres = np.array(ndimage.median(stand_in[rows], seasons[rows], labels))[positions]
    stand_in[rows] = np.clip(stand_in[rows], centres - reach, centres + reach)
    return stand_in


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
    cycles = []
    if year is not None:
        cycles.append(_DividedCycle.of(steps, year, _PARTS_OF_YEAR, _ENOUGH_YEARS))
    if day is not None:
        cycles.append(_DividedCycle.of(steps, day, _PARTS_OF_DAY, _ENOUGH_DAYS))
    if not cycles:
        return field

    def lacking_in(values: Array) -> Array:
        return np.hstack([cycle.lacking(values, sites) for cycle in cycles])

    lacked = lacking_in(field)
    if not lacked.any():
        return field
    seasons = sum(cycle.parts * _PARTS_OF_YEAR**k for k, cycle in enumerate(cycles))
    completed = field.copy()
    still_lacking = lacked
    # The parts that most sites saw come first, since they have the nearest lenders. These fill
    # all the gaps that they can, so that one round is usually enough.
    for part in np.argsort(lacked.sum(axis=0), kind="stable"):
        borrowers = np.flatnonzero(still_lacking[:, part] & lacked[:, part])
        if not borrowers.size:
            continue
        candidates = _candidates(borrowers, np.flatnonzero(~lacked[:, part]), points)
        for site, lenders in zip(sites[borrowers], sites[candidates], strict=True):
            own = field[:, site].astype(np.float64)
            stand_in = _stand_in(own, series(field, lenders), np.asarray(seasons), lower_bound)
            gaps = np.isnan(completed[:, site])
            completed[gaps, site] = stand_in[gaps]
        still_lacking = lacking_in(completed)
    return completed
