"""The harmonic mean and scale of each site."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._typing import Array

_RIDGE = 1.0  # tames the harmonics of a site that was seen for part of the year only


@dataclass
class Cycles:
    """The regressors: a constant, harmonics of the year and of the day, and a trend over `span`."""

    period: float
    n_harmonics: int
    day: float | None
    span: int | None

    def design(self, steps: Array) -> Array:
        """Return one row per regressor and one column per step."""
        yearly = _harmonics(steps, self.period, self.n_harmonics)
        daily = _harmonics(steps, self.day, 3) if self.day else []
        # The day's cycle changes with the season.
        mixed = [one * other for one in yearly[:2] for other in daily[:4]]
        trend = [2 * steps / self.span - 1] if self.span else []
        return np.array([np.ones(len(steps)), *yearly, *daily, *mixed, *trend])

    @property
    def varies(self) -> bool:
        """Whether the time of a row matters."""
        return bool(self.n_harmonics or self.day or self.span)

    def with_best_count(self, scores: Array, steps: Array) -> Self:
        """Choose the number of harmonics by AIC, with the rows discounted for persistence."""
        seen, losses = ~np.isnan(scores), []
        covered = np.ptp(steps) + 1 >= 0.95 * self.period
        for count in range(min(6, int(self.period // 2)) + 1 if covered else 1):
            design = replace(self, n_harmonics=count).design(steps)
            rest = np.nan_to_num(scores - _Projector(design, seen)(np.nan_to_num(scores)) @ design)
            losses.append(np.log(np.square(rest).sum(axis=1) + 1e-300))
        lagged = np.clip(np.sum(rest[:, 1:] * rest[:, :-1]) / (np.sum(rest**2) + 1e-300), 0, 0.98)
        weights = seen.sum(axis=1) * (1 - lagged) / (1 + lagged) / len(scores)
        criterion = np.array(losses) @ weights + 4 * np.arange(len(losses))
        return replace(self, n_harmonics=int(criterion.argmin()))


def _harmonics(steps: Array, period: float, count: int) -> list[Array]:
    angles = [2 * np.pi * k / period * steps for k in range(1, min(count, int(period // 2)) + 1)]
    return [wave(angle) for angle in angles for wave in (np.cos, np.sin)]


class _Projector:
    """Least squares on `design` for rows that hold zeros where they were not `seen`."""

    def __init__(self, design: Array, seen: Array) -> None:
        gram = np.tile(design @ design.T, (len(seen), 1, 1))
        for row in np.flatnonzero(~seen.all(axis=1)):
            lost = design[:, ~seen[row]]
            gram[row] -= lost @ lost.T
        ridge = np.diag([0.0] + [_RIDGE] * (len(design) - 1))
        self.design, self.inverse = design, np.linalg.inv(gram + ridge)

    def __call__(self, values: Array) -> Array:
        return np.einsum("ijk,ik->ij", self.inverse, values @ self.design.T)


def fit_season(scores: Array, design: Array, trend: bool) -> tuple[Array, Array]:
    """Return the coefficients of each row's mean and log-scale; a trend is in the mean alone."""
    seen = ~np.isnan(scores)
    mean = _Projector(design, seen)(np.nan_to_num(scores))
    squares = np.square(np.nan_to_num(scores - mean @ design))
    log_scale, cyclic = np.zeros_like(mean), design[: len(design) - trend]
    project, free = _Projector(cyclic, seen), log_scale[:, : len(cyclic)]
    # Fisher scoring for the Gaussian likelihood; the cap keeps a single storm from steering it.
    for step in range(4):
        ratio = squares * np.exp(-2 * free @ cyclic)
        level = np.maximum(ratio.sum(axis=1) / seen.sum(axis=1), 1e-6)
        free[:, 0] += np.log(level) / 2
        if step < 3:
            free += project(np.minimum(ratio / level[:, None], 25) - seen) / 2
    return mean, log_scale
