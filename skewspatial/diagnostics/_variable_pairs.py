"""The statistics of two variables together."""

import numpy as np

from .._typing import Array
from ..fields._generator.domain import DAYS_PER_YEAR
from ..fields._sites import column_blocks, series
from ._calendar import RowCalendar
from ._design import SPELL_LEVEL, ComparisonDesign, plain_area_mean
from ._loops import count_spells, lagged_correlations, remove_cycles
from ._missing import count_known, mean_of_known
from ._series import Duration, Statistics
from ._ties import limits_below

_SPELL_DAYS = 3
_FEWEST_DAYS = 30  # that both variables have, for a rate of spells
_SPELLS = "three-day spells with little of both, per year"
_OF_THE_AREA = ("correlation of anomalies", _SPELLS)


def _daily_means(values: Array, calendar: RowCalendar) -> Array:
    return values if calendar.days is None else calendar.days.means(values)


def _low_limits(daily_means: Array) -> Array:
    """Return each series' lower quartile, as a column."""
    limits = np.full((len(daily_means), 1), np.nan)
    for row in np.flatnonzero(count_known(daily_means)):
        limits[row] = limits_below(daily_means[row], [SPELL_LEVEL])
    return limits


class VariablePair:
    """Two variables' designs, and the record's thresholds for having little of each.

    Methods take the two variables' grids, which have the record's gaps.
    """

    def __init__(
        self, names: list[str], designs: list[ComparisonDesign], grids: list[Array]
    ) -> None:
        self._names = names
        self._designs = designs
        self._calendar = designs[0].calendar
        self._sites = np.intersect1d(designs[0].active, designs[1].active)
        self._blocks = column_blocks(len(grids[0]), len(self._sites))
        self._site_limits = [self._find_limits(self._at(grids, block)) for block in self._blocks]
        self._area_limits = self._find_limits(self._area_means(grids))

    def _at(self, grids: list[Array], block: slice) -> list[Array]:
        return [series(grid, self._sites[block]) for grid in grids]

    def _area_means(self, grids: list[Array]) -> list[Array]:
        return [
            (plain_area_mean(grid, design.active, design.n_seen) + design.area_offsets)[None]
            for grid, design in zip(grids, self._designs, strict=True)
        ]

    def _find_limits(self, both: list[Array]) -> list[Array]:
        return [_low_limits(_daily_means(values, self._calendar)) for values in both]

    def _correlate(self, both: list[Array], kind: str) -> Statistics:
        def at(lag: int, later: int, earlier: int) -> Array:
            has_past = self._calendar.has_past(lag)
            return lagged_correlations(both[later], both[earlier], lag, has_past)

        lags = [Duration(1, "a step")]
        day = self._calendar.steps_per_day
        if day is not None and day > 1:
            lags.append(Duration(day, "a day"))
        statistics = {f"correlation of {kind}": at(0, 0, 1)}
        for lag in lags:
            for later, earlier in [(1, 0), (0, 1)]:
                name = f"correlation of {kind}, {self._names[later]} {lag.name} later"
                statistics[name] = at(lag.steps, later, earlier)
        return statistics

    def _spells_per_year(self, both: list[Array], limits: list[Array]) -> Array:
        if self._calendar.steps_per_day is None:
            return np.full(len(both[0]), np.nan)
        first, second = (_daily_means(values, self._calendar) for values in both)
        is_low = (first < limits[0]) & (second < limits[1])
        days_per_member = is_low.shape[1] // self._calendar.n_members
        n_spells = count_spells(is_low, days_per_member, _SPELL_DAYS)[:, -1]
        n_days = count_known(first + second)
        return DAYS_PER_YEAR * n_spells / np.where(n_days >= _FEWEST_DAYS, n_days, np.nan)

    def _describe_series(self, both: list[Array], limits: list[Array]) -> Statistics:
        calendar = self._calendar
        centred = [values - mean_of_known(values)[:, None] for values in both]
        anomalies = [remove_cycles(values, calendar.cells, calendar.n_cells)[1] for values in both]
        statistics = self._correlate(centred, "values") | self._correlate(anomalies, "anomalies")
        return statistics | {_SPELLS: self._spells_per_year(both, limits)}

    def describe(self, grids: list[Array]) -> dict[str, float]:
        """Return each statistic's mean over the sites that have both variables, and the area's."""
        by_block = [
            self._describe_series(self._at(grids, block), limits)
            for block, limits in zip(self._blocks, self._site_limits, strict=True)
        ]
        names = by_block[0] if by_block else ()
        rows = {name: np.concatenate([part[name] for part in by_block]) for name in names}
        if len(np.union1d(*(design.active for design in self._designs))) > 1:
            of_area = self._describe_series(self._area_means(grids), self._area_limits)
            rows |= {f"area: {name}": of_area[name] for name in _OF_THE_AREA}
        return {name: float(mean_of_known(values)) for name, values in rows.items()}
