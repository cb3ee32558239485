"""One surrogate run, made in fixed blocks so that its values ignore how it is read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.parallel import blocks
from ..._typing import Array
from .autoregression import SeasonalAutoregression
from .dynamics import advance
from .innovations import draw_innovations

# A block takes some megabytes: long enough to hide the cost of a call to the innovation model,
# and short enough that a brief run wastes little. Changing these changes every seeded run.
_VALUES_PER_BLOCK = 2**20
_SHORTEST_BLOCK = 32
_LONGEST_BLOCK = 1024
_TRACE_OF_START = 0.01  # the share of the start at zero that the warm-up leaves
_SMALLEST_RADIUS = 0.5  # a quick decay still gets several steps, and zero has no logarithm


def _warm_up_length(autoregression: SeasonalAutoregression) -> int:
    log_decay = math.log(max(autoregression.spectral_radius, _SMALLEST_RADIUS))
    return autoregression.dynamics.order + math.ceil(math.log(_TRACE_OF_START) / log_decay)


class SurrogateRun:
    """A run that starts in the stationary state, at the first step that is read."""

    def __init__(
        self,
        autoregression: SeasonalAutoregression,
        innovation_model: Any,
        rng: np.random.Generator,
    ) -> None:
        self._autoregression = autoregression
        self._innovation_model = innovation_model
        self._rng = rng
        n_rows = _VALUES_PER_BLOCK // autoregression.climate.n_sites
        self._block_length = int(np.clip(n_rows, _SHORTEST_BLOCK, _LONGEST_BLOCK))
        self._history = autoregression.dynamics.zero_history()
        self._is_warm = False
        self._block = np.empty((0, 0))  # the latest values
        self._next_step: int | None = None  # the first after that block

    def _simulate(self, n_rows: int) -> Array:
        active = self._autoregression.active_sites
        rows = draw_innovations(self._innovation_model, n_rows, active, self._rng)
        limits = self._autoregression.limits
        if limits.innovations is not None:
            limits.innovations.apply(rows)
        advance(self._autoregression.dynamics, rows, self._history)
        if limits.anomalies is not None:
            limits.anomalies.apply(rows)
        return rows

    def _next_anomalies(self) -> Array:
        # The warm-up waits for the first block, so that it runs on the run's own worker.
        if not self._is_warm:
            for block in blocks(_warm_up_length(self._autoregression), self._block_length):
                self._simulate(block.stop - block.start)
            self._is_warm = True
        return self._simulate(self._block_length)

    def anomaly_blocks(self, n_rows: int) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of `n_rows` rows in all, each with its anomalies."""
        for rows in blocks(n_rows, self._block_length):
            yield rows, self._next_anomalies()[: rows.stop - rows.start]

    def read(self, steps: Array, out: Array) -> None:
        """Fill `out` with the values at increasing `steps`, all later than those read before."""
        climate = self._autoregression.climate
        if self._next_step is None:
            self._next_step = int(steps[0])
        n_read = 0
        while n_read < len(steps):
            if steps[n_read] >= self._next_step:
                block_steps = self._next_step + np.arange(self._block_length)
                anomalies = self._next_anomalies()
                self._block = climate.to_field(anomalies, block_steps, out.dtype, rounds=True)
                self._next_step += self._block_length
            block_start = self._next_step - self._block_length
            stop = int(np.searchsorted(steps, self._next_step))
            out[n_read:stop] = self._block[steps[n_read:stop] - block_start]
            n_read = stop

    def close(self) -> None:
        """Free the last block, when no more is to be read."""
        self._block = np.empty((0, 0))
