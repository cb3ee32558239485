"""Setting the statistics of runs against those of one variable's record."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from .._inputs.bounds import Bounds
from .._inputs.geometry import embed_sites
from .._typing import Array
from ..fields._local import similarity_points
from ..fields._regions import assign_regions
from ..fields._sites import SiteMask
from ._design import ComparisonDesign
from ._fidelity import Fidelity
from ._record import GriddedRecord
from ._rows import UNCHANGED, list_curves, list_rows
from ._series import Statistics
from ._statistics import FieldStatistics, describe_field
from ._verdict import TOLERANCE, Check

_LEAST_UNCHANGED = 0.01  # a smaller share of unchanged steps is rounding too fine to matter
# Values lean on a floor, as wind and rain do, if they reach so many times as far above their mean
# as below it. Temperatures reach about equally far.
_LOPSIDED = 1.5


class RunSummary(NamedTuple):
    """What is kept of a run: the value of each row, its curves, and what is averaged."""

    values: dict[str, float]
    curves: Statistics
    shown: Statistics


class Tally:
    """The summaries of the runs so far; those of single sites are only added up."""

    def __init__(self) -> None:
        self.values: list[dict[str, float]] = []
        self.curves: list[Statistics] = []
        self.sums: Statistics = {}

    def add(self, summary: RunSummary) -> None:
        """Count one more run."""
        self.values.append(summary.values)
        self.curves.append(summary.curves)
        for name, value in summary.shown.items():
            self.sums[name] = self.sums.get(name, 0.0) + value


def varying_sites(grid: Array, is_fitted: Array) -> Array:
    """Return the columns to compare: those that vary both here and in the fit."""
    varies = np.fmax.reduce(grid, axis=0) > np.fmin.reduce(grid, axis=0)
    return np.flatnonzero(varies & is_fitted)


class Judge:
    """Holds a record's statistics, and compares runs with them."""

    def __init__(
        self, record: GriddedRecord, *, regions: Any, is_fitted: Array, bounds: Bounds
    ) -> None:
        mask = replace(SiteMask.fit(record.values), active=varying_sites(record.values, is_fitted))
        self._points, self._distance_unit = _place_sites(record, mask.active)
        _, self._regions = assign_regions(regions, record.values, mask, self._points)
        self.design = ComparisonDesign.of(record, mask.active, self._points, bounds)
        self._observed = describe_field(record.values, self.design)
        self._floor = _find_floor(record.values, mask.active, self._observed)

    def summarise(self, run: Array) -> RunSummary:
        """Give a run the record's gaps, in place, and describe it."""
        np.copyto(run, np.nan, where=self.design.gaps)
        field = describe_field(run, self.design)
        groups = list_rows(field, self.design.calendar).values()
        values = {row.name: row.value for rows in groups for row in rows}
        return RunSummary(values, list_curves(field), field.shown)

    def report(self, summaries: Iterable[RunSummary]) -> Fidelity:
        """Return the comparison with all runs."""
        tally = Tally()
        for summary in summaries:
            tally.add(summary)
        return self.conclude(tally)

    def conclude(self, tally: Tally) -> Fidelity:
        """Return the comparison with the runs that have been counted."""
        paired = self.design.paired_sites
        first, second = self.design.neighbours.T
        return Fidelity(
            observed=self._observed.shown,
            surrogate={name: total / len(tally.values) for name, total in tally.sums.items()},
            distance=pdist(self._points[paired]),
            same_region=pdist(self._regions[paired, None]) == 0,
            border=self._regions[first] != self._regions[second],
            distance_unit=self._distance_unit,
            checks=self._check(tally.values),
            curves={
                name: (observed, np.array([of_run[name] for of_run in tally.curves]))
                for name, observed in list_curves(self._observed).items()
            },
        )

    def _check(self, by_run: list[dict[str, float]]) -> dict[str, Check]:
        checks = {}
        for group, rows in list_rows(self._observed, self.design.calendar).items():
            for row in rows:
                observed = row.value
                if np.isnan(observed) or (row.name == UNCHANGED and observed < _LEAST_UNCHANGED):
                    continue
                runs = np.array([values[row.name] for values in by_run])
                size = self._size(float(np.median(runs)), row.is_level)
                checks[row.name] = Check(group, observed, runs, TOLERANCE * size)
        return checks

    def _size(self, median: float, is_level: bool) -> float:
        """Return what the tolerance is a share of; it ignores the zero of the data's unit."""
        if not is_level:
            return abs(median)
        if self._floor is None:
            return float(self._observed.sites["std"].mean())
        return abs(median - self._floor)


def _find_floor(grid: Array, active: Array, observed: FieldStatistics) -> float | None:
    """Return the least value, if it serves as a natural zero."""
    least = float(np.fmin.reduce(grid, axis=0)[active].min())
    greatest = float(np.fmax.reduce(grid, axis=0)[active].max())
    mean = observed.sites["mean"].mean()
    return least if greatest - mean > _LOPSIDED * (mean - least) else None


def _place_sites(record: GriddedRecord, active: Array) -> tuple[Array, str]:
    """Return the active sites' points, and what the distance between them measures."""
    if record.sites is None:
        return similarity_points(record.values, active), "dissimilarity"
    points = embed_sites(record.sites, record.metric, record.values.shape[1], active)
    return points, "distance (km)" if record.metric == "lonlat" else "distance"
