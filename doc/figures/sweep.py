"""The charts of the sweep over sizes: a panel for each axis and call, a curve for each model."""

import matplotlib.pyplot as plt
import pandas as pd
from charts import RESULTS
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

CALLS = ["fit", "predict", "sample"]
INCHES_PER_ROW = 2.2
INCHES_OF_LEGEND = 0.6


def short(value, _position):
    for unit, letter in [(1e6, "M"), (1e3, "k")]:
        if value >= unit:
            return f"{value / unit:g}{letter}"
    return f"{value:g}"


def draw_panel(ax, times, colours):
    for name, curve in times.groupby("estimator", sort=False):
        ax.loglog(curve["size"], curve["seconds"], ".-", color=colours[name], lw=1, label=name)
    for side in (ax.xaxis, ax.yaxis):
        side.set_major_locator(LogLocator(numticks=10))
        side.set_major_formatter(FuncFormatter(short))
        side.set_minor_locator(NullLocator())
    ax.tick_params(labelsize="small")
    ax.grid(color="0.92")


def draw(first_axis):
    """Draw the family of estimators that are swept along `first_axis`."""
    table = pd.read_csv(RESULTS / "sweep.csv", thousands=",").replace("transform", "predict")
    names = table["estimator"][table["axis"] == first_axis].unique()
    table = table[table["estimator"].isin(names)]
    colours = {name: f"C{number}" for number, name in enumerate(names)}
    n_rows = table["axis"].nunique()
    size = (8, INCHES_OF_LEGEND + INCHES_PER_ROW * n_rows)
    figure, axes = plt.subplots(n_rows, len(CALLS), figsize=size, sharey=True)
    for row, (axis, along) in zip(axes, table.groupby("axis", sort=False), strict=True):
        row[0].set_ylabel("CPU seconds")
        for ax, call in zip(row, CALLS, strict=True):
            times = along[along["call"] == call]
            draw_panel(ax, times, colours)
            ax.set_xlabel(f"{call}, by {axis}")
            ax.set_visible(not times.empty)
        if not row[0].get_visible():
            row[1].set_ylabel("CPU seconds")
            row[1].tick_params(labelleft=True)
    figure.legend(handles=axes[0, 0].get_lines(), loc="outside upper center", ncols=3)


def fields():
    draw("sites")


def kriging():
    draw("training rows")


def networks():
    draw("stations")
