"""Reading the benchmarks' tables, and the two kinds of chart that show them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

RESULTS = Path(__file__).resolve().parents[1] / "results"
OURS = "tab:blue"
OTHERS = "0.65"
MARKERS = "osD^vP"
_INCHES_PER_ROW = 0.27
_INCHES_OF_MARGINS = 0.9


def read(name, n_labels=1):
    """Return a table as text, indexed by its first columns."""
    return pd.read_csv(RESULTS / f"{name}.csv", index_col=list(range(n_labels)), dtype=str)


def numbers(cells, position=0):
    """Return one number from each cell: "4.8 (92%)" has two, and "31 (27 to 33)" three."""
    if isinstance(cells, pd.DataFrame):
        return cells.apply(numbers, position=position)
    found = cells.str.replace(r"(?<=\d),(?=\d)", "", regex=True).str.findall(r"-?\d+\.?\d*")
    return found.str[position].astype(float)


def panels(n_rows, n_panels=1, sharey=True):
    """Return axes side by side, high enough for so many labelled rows."""
    height = _INCHES_OF_MARGINS + _INCHES_PER_ROW * n_rows
    _, axes = plt.subplots(1, n_panels, figsize=(8, height), sharey=sharey)
    for ax in np.atleast_1d(axes):
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def label_rows(ax, labels):
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def bars(ax, values, title, ours, form="{:.3g}"):
    """Draw a bar for each value; those whose label matches the pattern `ours` are coloured."""
    colours = np.where(values.index.str.contains(ours), OURS, OTHERS)
    drawn = ax.barh(range(len(values)), values, color=colours, height=0.7)
    ax.bar_label(drawn, [form.format(value) for value in values], padding=3, fontsize="small")
    label_rows(ax, values.index)
    ax.margins(x=0.18)
    ax.set_xlabel(title)


def dots(ax, table, title, reference=None, legend=True):
    """Draw a line of dots for each row, with a marker for each column."""
    shifts = np.linspace(-0.2, 0.2, table.shape[1])
    for (name, values), marker, shift in zip(table.items(), MARKERS, shifts, strict=False):
        ax.plot(values, np.arange(len(table)) + shift, marker, markersize=5, label=name)
    for row in range(0, len(table), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    if reference is not None:
        ax.axvline(reference, color="black", linewidth=0.7, zorder=1)
    label_rows(ax, table.index)
    ax.set_xlabel(title)
    if legend:
        ax.figure.legend(loc="outside upper right", ncols=table.shape[1], columnspacing=1)
