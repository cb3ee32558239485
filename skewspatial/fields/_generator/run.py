"""One surrogate run, made in fixed blocks so that its values ignore how it is read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.parallel import blocks
from ..._typing import Array
from . import innovations
from .dynamics import advance
from .var import SeasonalVAR


class Run:
    """A run that starts at step `first`, in the stationary state."""

    def __init__(self, var: SeasonalVAR, model: Any, rng: np.random.Generator, first: int) -> None:
        self.var, self.model, self.rng, self.end = var, model, rng, first
        self.length = int(np.clip(2**20 // var.n_features_in_, 32, 1024))
        self.state, self.block = var._dynamics.at_rest(), np.empty((0, 0))
        # Long enough for the start at rest to leave a hundredth of its mark.
        decay = math.log(max(var.spectral_radius_, 0.5))
        self.warm_up = var.order + math.ceil(math.log(0.01) / decay)

    def _draw(self, n_rows: int) -> Array:
        rows = innovations.draw(self.model, n_rows, self.var._climate.mask.active, self.rng)
        advance(self.var._dynamics, rows, self.state)
        return rows

    def _next_anomalies(self) -> Array:
        for part in blocks(self.warm_up, self.length):
            self._draw(part.stop - part.start)
        self.warm_up = 0
        return self._draw(self.length)

    def anomalies(self, steps: Array) -> Iterator[tuple[Array, Array]]:
        """Yield blocks of `steps`, each with as many rows of anomalies."""
        for part in blocks(len(steps), self.length):
            yield steps[part], self._next_anomalies()[: part.stop - part.start]

    def read(self, out: Array, steps: Array) -> None:
        """Fill `out` with the values at increasing `steps`, all later than those read before."""
        done = 0
        while done < len(steps):
            if steps[done] >= self.end:
                span, self.end = self.end + np.arange(self.length), self.end + self.length
                self.block = self.var._climate.to_field(self._next_anomalies(), span, out.dtype)
            stop = int(np.searchsorted(steps, self.end))
            out[done:stop] = self.block[steps[done:stop] - self.end]
            done = stop
