"""The fidelity figure."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.extras import require
from .._typing import Array
from ._calendar import N_MONTHS
from ._series import (
    LONGEST_SPELL,
    N_LAGS,
    PERCENTILE_99,
    QUANTILE_LEVELS,
    Statistics,
)
from ._spread_panels import OBSERVED_STYLE, DrawnReport, draw_spreads
from ._verdict_panel import draw_verdicts

_PAIRS_PER_GROUP = 6  # at least, so that the curve of correlations is not ragged
_FEWEST_GROUPS = 2  # one would draw no line
_MOST_GROUPS = 20
_PERCENTILE_TICKS = (1, 10, 50, 90, 99, 99.9)
_FIGURE_SIZE = 16.5, 9.4  # inches
_WIDTHS = 3.1, 1  # of the panels, and of the verdicts


class _FidelityPanels(NamedTuple):
    margins: Any
    upper_tail: Any
    season: Any
    autocorrelation: Any
    correlation: Any
    borders: Any
    area_mean: Any
    spells: Any


def _survival(spells: Array) -> Array:
    """Return the share of all sites' spells that reach each length; NaN where none does."""
    counts = spells.sum(axis=0)
    at_least = counts[::-1].cumsum()[::-1]
    return np.where(at_least > 0, at_least, np.nan) / max(counts.sum(), 1)


def _by_distance(distance: Array, correlation: Array) -> tuple[list[float], list[float]]:
    """Average over groups of pairs at similar distances."""
    n_groups = np.clip(len(distance) // _PAIRS_PER_GROUP, _FEWEST_GROUPS, _MOST_GROUPS)
    groups = [group for group in np.array_split(np.argsort(distance), n_groups) if len(group)]
    distances = [float(distance[group].mean()) for group in groups]
    correlations = [float(correlation[group].mean()) for group in groups]
    return distances, correlations


def _draw_curves(
    panels: _FidelityPanels, statistics: Statistics, distance: Array, **style: Any
) -> None:
    normal_scores = ndtri(QUANTILE_LEVELS)
    months = np.arange(1, N_MONTHS + 1)
    lags = np.arange(1, N_LAGS + 1)
    lengths = np.arange(1, LONGEST_SPELL + 1)
    panels.margins.plot(normal_scores, statistics["quantiles"].mean(axis=0), **style)
    panels.season.plot(months, statistics["season"], **style)
    panels.autocorrelation.plot(lags, statistics["autocorrelation"].mean(axis=0), **style)
    panels.correlation.plot(*_by_distance(distance, statistics["correlation"]), **style)
    panels.area_mean.plot(normal_scores, statistics["area quantiles"], **style)
    panels.spells.semilogy(lengths, _survival(statistics["spells"]), **style)


def _draw_points(panels: _FidelityPanels, report: DrawnReport, color: str) -> None:
    """Plot the runs against the data."""
    panels.upper_tail.scatter(
        report.observed["quantiles"][:, PERCENTILE_99],
        report.surrogate["quantiles"][:, PERCENTILE_99],
        s=14,
        color=color,
    )
    panels.borders.scatter(
        report.observed["neighbour correlation"][report.border],
        report.surrogate["neighbour correlation"][report.border],
        s=14,
        color=color,
    )


def _annotate(panels: _FidelityPanels, unit: str, distance_unit: str) -> None:
    for axes in (panels.upper_tail, panels.borders):
        middle = np.mean(axes.get_xlim())
        axes.axline((middle, middle), slope=1, color="black", lw=0.8)
    for axes in (panels.margins, panels.area_mean):
        positions = ndtri(np.divide(_PERCENTILE_TICKS, 100))
        axes.set_xticks(positions, [str(percentile) for percentile in _PERCENTILE_TICKS])
    for axes in (panels.season, panels.autocorrelation, panels.spells):
        axes.locator_params(axis="x", integer=True)
    texts = _FidelityPanels(
        margins=("Margins, mean over sites", "percentile", unit),
        upper_tail=("99th percentile of each site", f"observed {unit}", f"surrogate {unit}"),
        season=("Seasonal cycle of the area mean", "month", unit),
        autocorrelation=("Autocorrelation", "lag (steps)", "correlation"),
        correlation=("Correlation between sites", distance_unit, "correlation"),
        borders=("Neighbours across a border", "observed correlation", "surrogate correlation"),
        area_mean=("Spread of the area mean", "percentile", unit),
        spells=("Calm spells", "length (steps)", "share at least this long"),
    )
    for axes, (title, xlabel, ylabel) in zip(panels, texts, strict=True):
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    panels.margins.legend(frameon=False)


def draw_fidelity(reports: Mapping[str, DrawnReport], unit: str) -> Any:
    """Draw the first report's data in black, and each report's runs in a colour."""
    label, first = next(iter(reports.items()))
    figure = require("matplotlib.pyplot").figure(figsize=_FIGURE_SIZE, layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=_WIDTHS)
    top, middle, bottom = left.subplots(3, 4)
    panels = _FidelityPanels(*top, *middle)
    _draw_curves(panels, first.observed, first.distance, label="observed", **OBSERVED_STYLE)
    for number, (name, report) in enumerate(reports.items()):
        color = f"C{number}"
        _draw_curves(panels, report.surrogate, first.distance, label=name, color=color)
        _draw_points(panels, report, color)
    _annotate(panels, unit, first.distance_unit)
    draw_spreads(bottom, list(reports.values()), unit)
    if first.checks:
        draw_verdicts(right.subplots(), first.checks, label)
    return figure
