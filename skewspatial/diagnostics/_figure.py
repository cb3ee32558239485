"""The fidelity figure."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from .._runtime.extras import require
from .._typing import Array
from ._statistics import LEVELS, LONGEST_SPELL, UPPER


def _survival(spells: Array) -> Array:
    longer = spells.sum(axis=0)[::-1].cumsum()[::-1]
    return np.where(longer > 0, longer, np.nan) / max(longer[0], 1)


def _by_distance(distance: Array, correlation: Array) -> Array:
    """Average over groups of pairs at similar distances."""
    groups = np.array_split(np.argsort(distance), np.clip(len(distance) // 6, 1, 20))
    means = [(distance[g].mean(), correlation[g].mean()) for g in groups if len(g)]
    return np.reshape(means, (-1, 2)).T


def draw_fidelity(reports: dict[str, Any], unit: str) -> Any:
    """Draw the data in black and each report's runs in a colour."""
    figure, grid = require("matplotlib.pyplot").subplots(
        2, 4, figsize=(13, 6.4), layout="constrained"
    )
    margin, upper, season, memory, reach, border, area, calm = grid.flat
    first, position = next(iter(reports.values())), ndtri(LEVELS)
    lines = [("observed", first.observed, {"color": "black", "marker": "o", "ms": 4, "lw": 0.8})]
    lines += [
        (name, r.surrogate, {"color": f"C{k}"}) for k, (name, r) in enumerate(reports.items())
    ]
    for name, values, style in lines:
        margin.plot(position, values["quantiles"].mean(axis=0), label=name, **style)
        season.plot(np.arange(1, 13), values["season"], **style)
        memory.plot(np.arange(1, 11), values["autocorrelation"].mean(axis=0), **style)
        reach.plot(*_by_distance(first.distance, values["correlation"]), **style)
        area.plot(position, values["area quantiles"], **style)
        calm.semilogy(np.arange(1, LONGEST_SPELL + 1), _survival(values["spells"]), **style)
    for k, report in enumerate(reports.values()):
        both = report.observed, report.surrogate
        upper.scatter(*(v["quantiles"][:, UPPER] for v in both), s=14, color=f"C{k}")
        border.scatter(
            *(v["neighbour correlation"][report.border] for v in both), s=14, color=f"C{k}"
        )
    for axes in (upper, border):
        middle = np.mean(axes.get_xlim())
        axes.axline((middle, middle), slope=1, color="black", lw=0.8)
    for axes in (margin, area):
        axes.set_xticks(position[[0, 2, 4, 6, 8, 9]], ["1", "10", "50", "90", "99", "99.9"])
    for axes in (season, memory, calm):
        axes.locator_params(axis="x", integer=True)
    labels = [
        ("Margins, mean over sites", "percentile", unit),
        ("99th percentile of each site", f"observed {unit}", f"surrogate {unit}"),
        ("Seasonal cycle of the area mean", "month", unit),
        ("Autocorrelation", "lag (steps)", "correlation"),
        ("Correlation between sites", first.distance_unit, "correlation"),
        ("Neighbours across a border", "observed correlation", "surrogate correlation"),
        ("Spread of the area mean", "percentile", unit),
        ("Calm spells", "length (steps)", "share at least this long"),
    ]
    for axes, (title, x, y) in zip(grid.flat, labels, strict=True):
        axes.set(title=title, xlabel=x, ylabel=y)
    margin.legend(frameon=False)
    return figure
