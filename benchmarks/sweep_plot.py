"""The figure of sweep.py: a log-log panel for each estimator and axis."""

import math
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

N_COLUMNS = 5
PANEL_INCHES = (1.7, 1.4)
SECONDS = (1e-4, 1e3)
COLOURS = {"fit": "black", "predict": "#0072b2", "sample": "#d55e00", "transform": "#009e73"}


class Curve(NamedTuple):
    """The `seconds` of one call, by size."""

    estimator: str
    axis: str
    call: str
    seconds: dict[int, float]


def _short(value: float, _: int) -> str:
    for unit, letter in [(1e6, "M"), (1e3, "k")]:
        if value >= unit:
            return f"{value / unit:g}{letter}"
    return f"{value:g}"


def plot(curves: list[Curve], path: Path) -> None:
    """Write the figure. All panels have the same axis of time."""
    panels: dict[tuple[str, str], list[Curve]] = {}
    for curve in curves:
        panels.setdefault((curve.estimator, curve.axis), []).append(curve)
    n_rows = math.ceil((len(panels) + 1) / N_COLUMNS)  # the legend takes one
    width, height = PANEL_INCHES
    figure = Figure((N_COLUMNS * width, n_rows * height), layout="constrained")
    axes = list(figure.subplots(n_rows, N_COLUMNS, sharey=True).flat)
    for ax, ((estimator, axis), own) in zip(axes, panels.items(), strict=False):
        for curve in own:
            sizes, seconds = zip(*curve.seconds.items(), strict=True)
            ax.loglog(sizes, seconds, ".-", color=COLOURS[curve.call], lw=1, ms=3)
        ax.set_ylim(SECONDS)
        ax.set_title(estimator, fontsize=8.5, pad=3)
        ax.set_xlabel(axis, fontsize=8, labelpad=1)
        for side in (ax.xaxis, ax.yaxis):
            side.set_major_locator(LogLocator(numticks=10))
            side.set_major_formatter(FuncFormatter(_short))
            side.set_minor_locator(NullLocator())
        ax.tick_params(labelsize=7, length=2, pad=1.5)
        ax.grid(color="0.9", lw=0.5)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    lines = [Line2D([], [], color=colour, label=call) for call, colour in COLOURS.items()]
    axes[len(panels)].legend(handles=lines, loc="center", frameon=False, fontsize=9)
    figure.supylabel("CPU seconds", fontsize=9)
    figure.savefig(path, dpi=130)
