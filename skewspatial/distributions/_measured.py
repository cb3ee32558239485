"""From a latent mixture to the law of a measurement: a known error is added, and bounds apply."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, softmax

from .._inputs.bounds import Bounds
from .._typing import Array
from ._bounded import BoundedMixture
from ._mixture import Mixture

_NODES, _SPACING = np.linspace(-6, 6, 41, retstep=True)  # normal scores
_BLUR = 0.6 * _SPACING  # makes the sum over the nodes smooth, however small the error


def _with_errors(latent: Mixture, errors: Array) -> Mixture:
    """Add normal errors on the scale of y, by cutting each component into narrow normal ones."""
    if not latent.warps and np.isinf(latent.df):
        return replace(latent, scale=np.hypot(latent.scale, errors))
    # The nodes draw in by as much variance as the blur adds.
    centres = _NODES * np.sqrt(1 - _BLUR**2)
    below, middle, above = (
        latent.values_at_nodes(-np.sign(nodes) * latent.score_ppf(ndtr(-np.abs(nodes))))
        for nodes in (centres - _BLUR, centres, centres + _BLUR)
    )
    loc = (below + above) / 2
    scale = np.hypot(np.hypot((above - below) / 2, np.sqrt(2) * (loc - middle)), errors[:, None])
    weights = np.outer(latent.shares, softmax(-(_NODES**2) / 2)).ravel()
    loc, scale = (part.transpose(0, 2, 1).reshape(len(weights), -1) for part in (loc, scale))
    return Mixture(loc, scale, weights=weights)


class Law(Protocol):
    """The distributions of a batch of rows."""

    @property
    def n_components(self) -> int:
        """The most components of any row."""

    def call(self, method: str, *vectors: Array) -> Any:
        """Call a method of `Mixture`. Its arguments and its result have the rows last."""

    def select(self, rows: Array) -> Law:
        """Return the laws of the rows at these positions."""


@dataclass
class MeasuredLaw:
    """Some laws, each with the rows that it is for."""

    parts: list[tuple[Array, Mixture | BoundedMixture]]

    @classmethod
    def of(cls, latent: Mixture, bounds: Bounds, errors: Array | None) -> MeasuredLaw:
        """Add any `errors`, and then apply the `bounds`."""
        has_error = np.zeros(latent.loc.shape[1], bool) if errors is None else errors > 0
        parts = [(~has_error, latent)]
        if errors is not None and has_error.any():
            parts = [
                (~has_error, latent.select(~has_error)),
                (has_error, _with_errors(latent.select(has_error), errors[has_error])),
            ]
        return cls(
            [
                (rows, BoundedMixture(law, bounds) if bounds else law)
                for rows, law in parts
                if rows.any()
            ]
        )

    @property
    def n_components(self) -> int:
        """The most components of any row."""
        return max(law.n_components for _, law in self.parts)

    def call(self, method: str, *vectors: Array) -> Any:
        """Call a method of `Mixture`. Its arguments and its result have the rows last."""
        (_, first), *others = self.parts
        if not others:
            return getattr(first, method)(*vectors)
        results = [
            getattr(law, method)(*(vector[rows] for vector in vectors)) for rows, law in self.parts
        ]
        order = np.concatenate([np.flatnonzero(rows) for rows, _ in self.parts])
        return np.concatenate(results, axis=-1)[..., np.argsort(order)]

    def select(self, rows: Array) -> MeasuredLaw:
        """Return the laws of the rows at these positions."""
        parts = []
        for is_own, law in self.parts:
            is_kept = is_own[rows]
            if is_kept.any():
                own_position = is_own.cumsum() - 1
                parts.append((is_kept, law.select(own_position[rows[is_kept]])))
        return MeasuredLaw(parts)
