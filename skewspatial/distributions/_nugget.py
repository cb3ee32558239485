"""The law of a nugget: normal, or a mixture of normals of several widths."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._typing import Array
from ._mixture import Mixture


@dataclass(frozen=True)
class NuggetLaw:
    """In each row anew, the nugget's variance is multiplied by one of the `factors`.

    Their mean is one.
    """

    factors: tuple[float, ...]
    probabilities: tuple[float, ...]

    @classmethod
    def contaminated(cls, share: float, ratio: float) -> Self:
        """Give a `share` of the rows `ratio` times the variance of the others."""
        narrow = 1 / (1 - share + share * ratio)
        return cls(factors=(narrow, ratio * narrow), probabilities=(1 - share, share))

    def added_to(self, signal: Mixture, nuggets: list[float]) -> Mixture:
        """Return the law of an observation, given the nugget of each component of the `signal`."""
        count = len(self.factors)
        warps = signal.warps * count if len(signal.warps) > 1 else signal.warps
        noise = np.sqrt(np.outer(self.factors, nuggets))
        scale = np.hypot(signal.scale, noise[..., None])
        return replace(
            signal,
            loc=np.tile(signal.loc, (count, 1)),
            scale=np.concatenate(scale),
            warps=warps,
            weights=np.outer(self.probabilities, signal.shares).ravel(),
        )

    def rule(self, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """Turn a quadrature rule for noise without factors into one for this law."""
        wide_nodes = np.outer(np.sqrt(self.factors), nodes)
        return wide_nodes.ravel(), np.outer(self.probabilities, weights).ravel()

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the noise of a nugget of one."""
        scores = rng.standard_normal(shape)
        if len(self.factors) == 1:
            return scores
        return rng.choice(np.sqrt(self.factors), shape, p=self.probabilities) * scores


NORMAL_NUGGET = NuggetLaw(factors=(1.0,), probabilities=(1.0,))
