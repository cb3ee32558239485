"""The rows of the report: their order and their names; and the figure's curves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._calendar import SEASONS, RowCalendar
from ._missing import mean_of_known
from ._series import PERCENTILE_1, PERCENTILE_99, Statistics, long_lull, long_spell, memory_lags
from ._statistics import FieldStatistics

UNCHANGED = "share of unchanged steps"
_EXTENTS = ("extent of lows", "extent of highs")


class ReportRow(NamedTuple):
    """A statistic's values at the sites or pairs, if it has any.

    A level, such as a mean, moves with the zero of the data's unit.
    """

    name: str
    values: Array | None
    is_level: bool = False

    @property
    def value(self) -> float:
        """The mean over the sites or pairs that have the statistic; NaN if none has."""
        return np.nan if self.values is None else float(mean_of_known(self.values, axis=None))


def _total(counts: Array | None) -> Array | None:
    return None if counts is None else counts.sum()


def _margins(field: FieldStatistics) -> Iterator[ReportRow]:
    sites = field.sites
    yield ReportRow("mean", sites["mean"], is_level=True)
    yield ReportRow("standard deviation", sites["std"])
    yield ReportRow("skewness", sites["skewness"])
    yield ReportRow("1st percentile", sites["quantiles"][:, PERCENTILE_1], is_level=True)
    yield ReportRow("99th percentile", sites["quantiles"][:, PERCENTILE_99], is_level=True)
    yield ReportRow("annual maximum", sites.get("annual maximum"), is_level=True)
    yield ReportRow("share on a bound", sites.get("share on a bound"))
    if area := field.area:
        yield ReportRow("area: standard deviation", area["std"])
        yield ReportRow("area: 99th percentile", area["quantiles"][:, PERCENTILE_99], is_level=True)
        yield ReportRow("area: annual maximum", area.get("annual maximum"), is_level=True)


def _time_scales(field: FieldStatistics) -> Iterator[ReportRow]:
    for prefix, statistics in [("", field.sites), ("area: ", field.area)]:
        for scale in ("daily", "monthly", "annual"):
            yield ReportRow(f"{prefix}sd of {scale} means", statistics.get(f"{scale} std"))
        yield ReportRow(f"{prefix}P90 of annual means", statistics.get("P90"), is_level=True)
    yield ReportRow("trend per decade", field.sites.get("trend"))


def _memory(field: FieldStatistics, calendar: RowCalendar) -> Iterator[ReportRow]:
    for prefix, statistics in [("", field.sites), ("area: ", field.area)]:
        for lag in memory_lags(calendar):
            name = f"{prefix}autocorrelation at {lag.name}"
            yield ReportRow(name, statistics.get(f"memory at {lag.name}"))


def _spells(field: FieldStatistics, calendar: RowCalendar) -> Iterator[ReportRow]:
    sites = field.sites
    long = long_spell(calendar).name
    yield ReportRow("calm spell length", sites["spell length"])
    yield ReportRow(f"calm spells of {long} or more", _total(sites.get("long spells")))
    yield ReportRow("high spell length", sites["high spell length"])
    yield ReportRow(f"high spells of {long} or more", _total(sites.get("long high spells")))
    yield ReportRow("area: lull length", field.area.get("lull length"))
    name = f"area: lulls of {long_lull(calendar).name} or more"
    yield ReportRow(name, field.area.get("long lulls"))


def _ramps(field: FieldStatistics) -> Iterator[ReportRow]:
    for prefix, statistics in [("", field.sites), ("area: ", field.area)]:
        yield ReportRow(f"{prefix}sd of steps", statistics.get("ramp std"))
        yield ReportRow(f"{prefix}99th percentile of steps", statistics.get("large ramp"))
    yield ReportRow(UNCHANGED, field.sites["unchanged"])


def _between_sites(field: FieldStatistics) -> Iterator[ReportRow]:
    together = field.together
    yield ReportRow("correlation", together["correlation"])
    yield ReportRow("correlation of anomalies", together["anomaly correlation"])
    yield ReportRow("correlation of neighbours", together["neighbour correlation"])
    yield ReportRow("difference between neighbours", together["neighbour difference"])
    for tail in ("highs", "lows"):
        yield ReportRow(f"joint {tail} of two sites", together.get(f"joint {tail}"))
        yield ReportRow(f"joint {tail} of most sites", together.get(f"widespread {tail}"))


def _cycles(field: FieldStatistics) -> Iterator[ReportRow]:
    sites = field.sites
    yield ReportRow("range of the yearly cycle", sites["year's range"])
    for season in SEASONS:
        yield ReportRow(f"{season}: mean", sites.get(f"mean in {season}"), is_level=True)
        yield ReportRow(f"{season}: daily cycle's range", sites.get(f"day's range in {season}"))
        yield ReportRow(f"{season}: sd of anomalies", sites.get(f"std in {season}"))
        yield ReportRow(f"{season}: persistence", sites.get(f"memory in {season}"))
        yield ReportRow(f"{season}: correlation", field.together.get(f"correlation in {season}"))


def list_curves(field: FieldStatistics) -> Statistics:
    """Return what the figure draws of every run."""
    curves = {name: field.together[name] for name in _EXTENTS if name in field.together}
    for name in ("annual means", "annual maxima"):
        if name in field.area:
            by_year = field.area[name][0]
            curves[name] = np.sort(by_year[~np.isnan(by_year)])
    for name in (f"daily cycle in {season}" for season in SEASONS):
        if name in field.sites:
            curves[name] = mean_of_known(field.sites[name], axis=0)
    return curves


def list_rows(field: FieldStatistics, calendar: RowCalendar) -> dict[str, list[ReportRow]]:
    """Return the rows under their headings, whether or not the record supports them."""
    if len(field.sites["mean"]) == 1:  # the area would only repeat the site
        field = field._replace(area={})
    return {
        "Margins": list(_margins(field)),
        "Time scales": list(_time_scales(field)),
        "Memory": list(_memory(field, calendar)),
        "Spells": list(_spells(field, calendar)),
        "Ramps": list(_ramps(field)),
        "Between sites": list(_between_sites(field)),
        "Cycles": list(_cycles(field)),
    }
