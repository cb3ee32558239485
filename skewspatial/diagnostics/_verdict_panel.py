"""The panel that shows every verdict."""

from typing import Any

import numpy as np

from .._figures import panels
from ._verdict import Check, count_matches

_FARTHEST = 3.0  # widths of the matching zone; a mark beyond is drawn here, as an arrow
_MISS_COLOUR = "C3"
_FONT_SIZE = 8
_MOST_COLUMNS = 4
_COLUMN_WIDTH = 5.0  # inches
_ROW_HEIGHT = 0.16
_MARGIN_HEIGHT = 1.0  # for the title and the axis


def _position(check: Check) -> float:
    """Return how far the runs' median lies above the observed value; it matches from −1 to 1."""
    excess = check.median - check.observed
    edge = check.least if excess > 0 else check.greatest
    allowed = max(abs(check.median - edge), check.tolerance)
    if abs(excess) >= _FARTHEST * allowed:
        return float(np.sign(excess)) * _FARTHEST
    return excess / allowed


def draw_verdicts(axes: Any, checks: dict[str, Check], label: str) -> None:
    """Mark how far the runs are from each observed value, against the zone that matches."""
    axes.axvspan(-1, 1, color="0.92", lw=0)
    group = None
    for row, check in enumerate(checks.values()):
        position = _position(check)
        marker = {-_FARTHEST: "<", _FARTHEST: ">"}.get(position, "o")
        axes.plot(position, row, marker, ms=5, color="C0" if check.matches else _MISS_COLOUR)
        if group not in (None, check.group):
            axes.axhline(row - 0.5, color="0.6", lw=0.5)
        group = check.group
    axes.set_yticks(range(len(checks)), list(checks), fontsize=_FONT_SIZE)
    for text, check in zip(axes.get_yticklabels(), checks.values(), strict=True):
        text.set_color("black" if check.matches else _MISS_COLOUR)
    axes.set_xticks([-2.2, 0, 2.2], ["runs\ntoo low", "match", "runs\ntoo high"])
    axes.tick_params(length=0)
    axes.set_title(f"{label}: {count_matches(checks)} of {len(checks)} match", loc="right")
    axes.set(xlim=(-_FARTHEST - 0.3, _FARTHEST + 0.3), ylim=(len(checks) - 0.4, -0.6))


def draw_verdict_columns(sections: dict[str, dict[str, Check]]) -> Any:
    """Return a figure with a panel of verdicts under each title."""
    height = _MARGIN_HEIGHT + _ROW_HEIGHT * max(map(len, sections.values()))
    figure, all_axes = panels(len(sections), _MOST_COLUMNS, (_COLUMN_WIDTH, height))
    for axes, (title, checks) in zip(all_axes, sections.items(), strict=True):
        draw_verdicts(axes, checks, title)
    return figure
