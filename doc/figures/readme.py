"""Draw the README's pictures from its own examples: ``python doc/figures/readme.py``."""

import re
import textwrap
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.dates import DateFormatter

HERE = Path(__file__).resolve().parent
SIZE = (8, 2.8)
N_DAYS = 365


def examples():
    """Run each example, and yield its variables."""
    text = (HERE.parents[1] / "README.rst").read_text(encoding="utf-8")
    for code in re.findall(r"code-block:: python\n\n((?:    .*\n|\n)+)", text):
        variables = {}
        exec(textwrap.dedent(code), variables)
        yield SimpleNamespace(**variables)


def wind(example):
    figure, axes = plt.subplots(2, figsize=SIZE, sharex=True, sharey=True, layout="constrained")
    series = {"observed": example.wind.data, "one surrogate run": example.runs[0]}
    for ax, (name, values) in zip(axes, series.items(), strict=True):
        ax.plot(values[:N_DAYS], color="tab:blue", linewidth=0.4, alpha=0.3)
        ax.plot(values[:N_DAYS].mean(axis=1), color="black", linewidth=0.7)
        ax.set(ylabel="knots", xlim=(0, N_DAYS))
        ax.text(0.5, 0.95, name, transform=ax.transAxes, ha="center", va="top")
    axes[1].set_xlabel("day of the year")
    return figure


def zinc(example):
    figure, axes = plt.subplots(
        1, 3, figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained"
    )
    meuse = example.meuse
    cells = meuse.grid[:, :2]
    panels = [
        ("samples (mg/kg)", meuse.data[:, :2], meuse.target, "o", 1500),
        ("predicted mean", cells, example.model.predict(cells), "s", 1500),
        ("chance of over 500", cells, example.chance, "s", 1),
    ]
    for ax, (title, places, values, marker, highest) in zip(axes, panels, strict=True):
        size = 14 if marker == "o" else 5
        points = ax.scatter(
            *places.T, size, values, marker=marker, cmap="YlOrBr", clim=(0, highest)
        )
        ax.set(title=title, aspect="equal")
        ax.set_axis_off()
        figure.colorbar(points, shrink=0.7, extend="max" if highest > 1 else "neither")
    return figure


def ozone(example):
    figure, ax = plt.subplots(figsize=SIZE, layout="constrained")
    X, y = example.ozone.data, example.ozone.target
    station = X.groupby(["lon", "lat"]).ngroup()
    n_gaps = y.isna().groupby(station).sum()
    is_shown = station == (n_gaps - 20).abs().idxmin()
    is_gap = is_shown & y.isna()
    law = example.model.predict_distribution(X[is_gap])
    mean = law.mean()
    reach = np.abs(np.array(law.interval(0.9)) - mean)
    ax.plot(X.time[is_shown], y[is_shown], "k.-", linewidth=0.6, label="observed")
    ax.errorbar(X.time[is_gap], mean, reach, fmt=".", label="filled, with 90% intervals")
    ax.set_ylabel("ozone (ppb)")
    ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
    ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return figure


if __name__ == "__main__":
    for draw, example in zip([wind, zinc, ozone], examples(), strict=True):
        draw(example).savefig(HERE / f"readme_{draw.__name__}.png", dpi=110)
