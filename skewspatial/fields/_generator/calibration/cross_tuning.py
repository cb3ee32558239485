"""Mixing the variables' innovations until runs have the record's correlation between variables.

That correlation differs by time scale, season and hour, while the innovations have one for all.
Memory and modulation shift the weight between these, for each variable in its own way, so the
anomalies' correlation can come out far from the record's. This restores it.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from ...._numerics.floats import TINY
from ...._runtime.random import stream
from ...._typing import Array
from ..._sites import rows_with_values
from ..._variables import FieldColumns
from ..weather.filtering import FilterState, drive
from ..weather.limits import SoftLimits
from ..weather.model import Weather

_SIMULATED_VALUES = 2**21
_MOST_COPIES = 10  # of the record
_FEWEST_WHOLE_ROWS = 30  # with all of a site's variables
_N_ROUNDS = 4
_STEP = 0.7  # a weight moves the innovations' correlation by twice itself, and the runs' by less
_HARMLESS_ERROR = 0.02  # of a correlation
_LARGEST_WEIGHT = 0.35  # of another variable; more would change a variable's own behaviour
_SMALLEST_STD = 1e-12  # keeps a column without spread finite


def _whole_rows(grid: Array, columns: Array) -> Array:
    return np.flatnonzero(~np.isnan(grid[:, columns]).any(axis=1))


def _correlate(first: Array, second: Array) -> float:
    """Pool the correlation of like columns, over the rows that they share."""
    is_shared = ~np.isnan(first + second)
    counts = np.maximum(is_shared.sum(axis=0), 1)
    first, second = (np.where(is_shared, table, 0.0) for table in (first, second))
    first, second = ((table - table.sum(axis=0) / counts) * is_shared for table in (first, second))
    return float(np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2) + TINY))


@dataclass(kw_only=True)
class CrossCorrelations:
    """For each pair of variables, their columns at the sites that both have, and the `target`.

    `sites` lists the columns of each site whose variables are seen together; only these count.
    """

    sites: list[Array]
    pairs: list[tuple[Array, Array]]
    target: Array

    @classmethod
    def of(cls, anomalies: Array, columns: FieldColumns) -> Self:
        """Measure the record."""
        if len(columns.blocks) == 1:
            return cls(sites=[], pairs=[], target=np.empty(0))
        by_site = np.argsort(columns.site, kind="stable")
        sites = np.split(by_site, np.flatnonzero(np.diff(columns.site[by_site])) + 1)
        sites = [own for own in sites if len(_whole_rows(anomalies, own)) >= _FEWEST_WHOLE_ROWS]
        counted = [columns.site[own[0]] for own in sites]
        pairs = []
        for first, second in combinations(columns.blocks, 2):
            both, in_first, in_second = np.intersect1d(
                columns.site[first], columns.site[second], return_indices=True
            )
            counts = np.isin(both, counted)
            pairs.append((first.start + in_first[counts], second.start + in_second[counts]))
        target = [_correlate(anomalies[:, first], anomalies[:, second]) for first, second in pairs]
        return cls(sites=sites, pairs=pairs, target=np.array(target))

    def _errors(self, anomalies: Array) -> Array:
        found = [_correlate(anomalies[:, one], anomalies[:, other]) for one, other in self.pairs]
        return np.array(found) - self.target

    def _mixed(self, innovations: Array, weights: Array) -> Array:
        """Add to each column some of its partners; it keeps its mean, variance and gaps."""
        mean = np.nanmean(innovations, axis=0)
        std = np.nanstd(innovations, axis=0) + _SMALLEST_STD
        mixed = (innovations - mean) / std
        known = np.nan_to_num(mixed)
        for (first, second), weight in zip(self.pairs, weights, strict=True):
            mixed[:, first] += weight * known[:, second]
            mixed[:, second] += weight * known[:, first]
        mixed -= np.nanmean(mixed, axis=0)
        return mean + mixed * (std / (np.nanstd(mixed, axis=0) + _SMALLEST_STD))

    def _draw(self, innovations: Array) -> Array:
        """Resample rows. A site with a gap comes from another row: zeros would dilute its pairs."""
        rng = stream(0)
        rows = np.flatnonzero(rows_with_values(innovations))
        n_rows = min(_SIMULATED_VALUES // innovations.shape[1], _MOST_COPIES * len(rows))
        draws = innovations[rng.choice(rows, n_rows)].astype(np.float64)
        for own in self.sites:
            gaps = np.flatnonzero(np.isnan(draws[:, own]).any(axis=1))
            if gaps.size and (whole := _whole_rows(innovations, own)).size:
                draws[np.ix_(gaps, own)] = innovations[np.ix_(rng.choice(whole, len(gaps)), own)]
        return np.nan_to_num(draws)

    def restore(
        self, innovations: Array, weather: Weather, span: Array, error_limits: SoftLimits | None
    ) -> None:
        """Overwrite a grid of innovations with the mix whose runs come nearest to the target."""
        draws = self._draw(innovations)
        steps = np.resize(span, len(draws))

        def errors_with(weights: Array) -> Array:
            state = FilterState.at_rest(weather, error_variance=0.0)
            mixed = self._mixed(draws, weights)
            return self._errors(drive(weather, mixed, steps, state, error_limits))

        weights = np.zeros(len(self.pairs))
        errors = errors_with(weights)
        for _ in range(_N_ROUNDS):
            is_off = np.abs(errors) > _HARMLESS_ERROR
            if not is_off.any():
                break
            tried = np.clip(weights - is_off * errors * _STEP, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
            tried_errors = errors_with(tried)
            if tried_errors @ tried_errors >= errors @ errors:
                break
            weights = tried
            errors = tried_errors
        if weights.any():
            innovations[:] = self._mixed(innovations, weights)
