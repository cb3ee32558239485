"""The parts of the mean that drift: level, trend, harmonics and coefficients."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ..._typing import Array


@dataclass
class States:
    """``θ_t = transition θ_(t−1) + e_t``; the states of one `group` share the variance of e.

    A row sees the states through ``reading @ design``. `units` turn each group's variance into
    the user's. The intercept and the slopes are the starting values of the level and of the
    drifting coefficients, so only the `open` states start from a wide prior.
    """

    names: list[str]
    group: Array
    units: Array
    transition: Array
    reading: Array
    open: Array

    @classmethod
    def of(
        cls, n_regressors: int, trend: bool, angles: Array, covariates: dict[str, Array]
    ) -> Self:
        """Build the states; `covariates` holds the design's weights for each drifting one."""
        one, zero = np.eye(n_regressors)[0], np.zeros(n_regressors)
        blocks, parts = [np.tri(1 + trend).T], [("level", one, False)]
        parts += [("trend", zero, True)] * trend
        for angle in angles:
            size = 1 if np.isclose(angle, np.pi) else 2
            cos, sin = np.cos(angle), np.sin(angle)
            blocks.append(np.array([[cos, sin], [-sin, cos]])[:size, :size])
            parts += [("season", one, True), ("season", zero, True)][:size]
        spreads = {name: float(np.linalg.norm(weights)) for name, weights in covariates.items()}
        parts += [(name, weights / spreads[name], False) for name, weights in covariates.items()]
        labels, reading, is_open = zip(*parts, strict=True)
        names = list(dict.fromkeys(labels))
        return cls(
            names,
            np.array([names.index(label) for label in labels]),
            np.array([spreads.get(name, 1.0) ** -2 for name in names]),
            block_diag(*blocks, np.eye(len(covariates))),
            np.array(reading),
            np.array(is_open),
        )

    def powers(self, count: int, backwards: bool = False) -> Array:
        """Return the transition to the powers 0 to `count`, or those of its inverse."""
        step = np.linalg.inv(self.transition) if backwards else self.transition
        powers = np.eye(len(step))[None]
        while len(powers) <= count:
            powers = np.concatenate([powers, powers[-1] @ step @ powers])
        return powers[: count + 1]

    def carry(self, offsets: Array, design: Array) -> tuple[Array, Array]:
        """Describe rows that lie `offsets` steps from a known state.

        Returns their loadings on that state, and what a unit of each group's variance adds to
        their variance on the way.
        """
        loadings = design.T @ self.reading.T
        growth = np.zeros((len(offsets), len(self.names)))
        members = self.group == np.arange(len(self.names))[:, None]
        for backwards, rows in enumerate([offsets > 0, offsets < 0]):
            if rows.any():
                distance, own = np.abs(offsets[rows]), loadings[rows]
                powers = self.powers(distance.max(), bool(backwards))
                paths = powers[1:] if backwards else powers[:-1]
                sums = np.einsum("tik,tjk,gk->tgij", paths, paths, members).cumsum(axis=0)
                growth[rows] = np.einsum("ri,rgij,rj->rg", own, sums[distance - 1], own)
                loadings[rows] = np.einsum("ri,rij->rj", own, powers[distance])
        return loadings, growth
