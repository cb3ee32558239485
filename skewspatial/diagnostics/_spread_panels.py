"""The panels that show the record against the spread of the runs."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._typing import Array
from ._calendar import SEASONS
from ._dependence import SHARES_OF_SITES
from ._series import Statistics
from ._verdict import Check

OBSERVED_STYLE = {"color": "black", "marker": "o", "ms": 4, "lw": 0.8}
_BAND_OPACITY = 0.2
_FEWEST_YEARS = 2  # that make a curve
_HOURS_PER_DAY = 24
_LINE_STYLES = ("-", "--")  # of two curves in one panel


class DrawnReport(Protocol):
    """What the figure reads of a `Fidelity`, whose module imports the figure's."""

    observed: Statistics
    surrogate: Statistics
    distance: Array
    border: Array
    distance_unit: str
    checks: dict[str, Check]
    curves: dict[str, tuple[Array, Array]]


def _draw_spread(
    axes: Any, x: Array, curves: list[tuple[Array, Array]], ls: str = "-", label: str | None = None
) -> None:
    """Draw the observed curve, each report's median, and the range of the first report's runs."""
    observed, runs = curves[0]
    axes.fill_between(x, runs.min(axis=0), runs.max(axis=0), color="C0", alpha=_BAND_OPACITY, lw=0)
    for number, (_, runs) in enumerate(curves):
        axes.plot(x, np.median(runs, axis=0), color=f"C{number}", ls=ls)
    axes.plot(
        x, observed, label=label, ls=ls, mfc="black" if ls == "-" else "white", **OBSERVED_STYLE
    )


def _curves(reports: Sequence[DrawnReport], name: str) -> list[tuple[Array, Array]]:
    return [report.curves[name] for report in reports if name in report.curves]


def _draw_time_scales(axes: Any, reports: Sequence[DrawnReport]) -> None:
    names = {scale: f"sd of {scale} means" for scale in ("daily", "monthly", "annual")}
    names = {scale: name for scale, name in names.items() if name in reports[0].checks}
    names = {"single": "standard deviation"} | names
    if len(names) < 2:
        return
    ratios = []
    for report in reports:
        if all(name in report.checks for name in names.values()):
            checks = [report.checks[name] for name in names.values()]
            runs = [check.runs / (check.observed or np.nan) for check in checks]
            ratios.append((np.ones(len(names)), np.transpose(runs)))
    _draw_spread(axes, np.arange(len(names)), ratios)
    axes.set_xticks(range(len(names)), list(names))
    axes.set(title="Variability by time scale", xlabel="values or means")
    axes.set(ylabel="a site's sd / observed", ylim=(0, None))
    axes.legend(axes.collections, ["range of the runs"], frameon=False, loc="lower left")


def _draw_years(axes: Any, reports: Sequence[DrawnReport], name: str, unit: str) -> bool:
    curves = _curves(reports, name)
    if not curves or (n_years := len(curves[0][0])) < _FEWEST_YEARS:
        return False
    _draw_spread(axes, np.linspace(100, 0, n_years), curves)
    axes.set(title=f"{name.capitalize()} of the area", xlabel="% of years above", ylabel=unit)
    axes.invert_xaxis()
    return True


def _draw_annual_means(axes: Any, reports: Sequence[DrawnReport], unit: str) -> None:
    checks = reports[0].checks
    p90 = checks.get("area: P90 of annual means", checks.get("P90 of annual means"))
    if _draw_years(axes, reports, "annual means", unit) and p90 is not None:
        axes.axvline(90, color="grey", lw=0.8, ls=":")
        text = f"P90: observed {p90.observed:.4g},\nruns {p90.median:.4g}"
        axes.text(0.17, 0.96, text, transform=axes.transAxes, va="top")


def _draw_joint_extremes(axes: Any, reports: Sequence[DrawnReport]) -> None:
    if "extent of lows" not in reports[0].curves:
        return
    percentages = 100 * np.array(SHARES_OF_SITES)
    for tail, line_style in zip(("lows", "highs"), _LINE_STYLES, strict=True):
        curves = _curves(reports, f"extent of {tail}")
        _draw_spread(axes, percentages, curves, ls=line_style, label=tail)
    axes.set_yscale("log", nonpositive="mask")
    axes.set(title="Joint lows and highs", xlabel="at least this % of the sites")
    axes.set(ylabel="share of steps")
    axes.legend(frameon=False)


def _draw_daily_cycles_or_maxima(axes: Any, reports: Sequence[DrawnReport], unit: str) -> None:
    for season, line_style in zip(SEASONS, _LINE_STYLES, strict=True):
        curves = _curves(reports, f"daily cycle in {season}")
        if curves and not np.isnan(curves[0][0]).all():
            hours = np.linspace(0, _HOURS_PER_DAY, len(curves[0][0]), endpoint=False)
            _draw_spread(axes, hours, curves, ls=line_style, label=season)
            axes.set(title="Daily cycle, mean over sites", xlabel="hour", ylabel=unit)
            axes.legend(frameon=False)
    if not axes.has_data():
        _draw_years(axes, reports, "annual maxima", unit)


def draw_spreads(row: Sequence[Any], reports: Sequence[DrawnReport], unit: str) -> None:
    """Fill four panels, and hide those that the record does not support."""
    time_scales, annual_means, joint_extremes, days_or_maxima = row
    _draw_time_scales(time_scales, reports)
    _draw_annual_means(annual_means, reports, unit)
    _draw_joint_extremes(joint_extremes, reports)
    _draw_daily_cycles_or_maxima(days_or_maxima, reports, unit)
    for axes in row:
        axes.set_visible(axes.has_data())
