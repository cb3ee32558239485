"""One surrogate run, made in fixed blocks so that its values ignore how it is read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.parallel import blocks
from ..._typing import Array
from .autoregression import SeasonalAutoregression
from .innovations import draw_innovations
from .weather.filtering import FilterState, drive
from .weather.model import Weather

# A block takes some megabytes: long enough to hide the cost of a call to the innovation model,
# and short enough that a brief run wastes little. Changing these changes every seeded run.
_VALUES_PER_BLOCK = 2**20
_SHORTEST_BLOCK = 32
_LONGEST_BLOCK = 1024
_TRACE_OF_START = 0.01  # the share of the start at zero that the warm-up leaves
_LONGEST_QUICK_SCALE = 200  # steps, as for the autoregression; a slower root has little weight
_SMALLEST_RADIUS = 0.5  # a quick decay still gets several steps, and zero has no logarithm


def _warm_up_length(autoregression: SeasonalAutoregression) -> int:
    """Return the steps in which all but the slow memory forget their start."""
    weather = autoregression.weather
    time_scale = -1 / math.log(max(autoregression.spectral_radius, _SMALLEST_RADIUS))
    time_scale = max(time_scale, min(weather.quick.longest_time_scale, _LONGEST_QUICK_SCALE))
    return weather.dynamics.order + math.ceil(-math.log(_TRACE_OF_START) * time_scale)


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
        self._state: FilterState | None = None  # until the warm-up
        self._block = np.empty((0, 0))  # the latest values
        self._next_step: int | None = None  # the first after that block

    def _simulate(self, weather: Weather, state: FilterState, steps: Array) -> Array:
        active = self._autoregression.active_sites
        rows = draw_innovations(self._innovation_model, len(steps), active, self._rng)
        limits = self._autoregression.limits
        if limits.innovations is not None:
            limits.innovations.apply(rows)
        return drive(weather, rows, steps, state, limits.errors)

    def _warm_up(self, first_step: int) -> FilterState:
        """Return a state from the stationary law.

        The slow memory would take years to fill, so its means are drawn at once. The shocks for
        that are sums over stretches of the faster stages, which have their long-run covariance.
        """
        weather = self._autoregression.weather
        fast = weather.without_slow_stage()
        state = FilterState.at_rest(weather, error_variance=0.0)
        fast_state = state._replace(slow_means=fast.slow.zero_means())
        length = _warm_up_length(self._autoregression)
        n_stretches = weather.slow.n_means + 1
        sums = np.zeros((n_stretches, len(state.trust)))
        stretches = np.arange(first_step - n_stretches * length, first_step).reshape(-1, length)
        for total, steps in zip(sums, stretches, strict=True):
            for block in blocks(length, self._block_length):
                total += self._simulate(fast, fast_state, steps[block]).sum(axis=0)
        if weather.slow.n_means:
            if len(weather.offset):
                sums += length * weather.offset[:, 0]
            shocks = sums[1:] / math.sqrt(length)
            state.slow_means[:] = weather.slow.stationary_means(shocks)
        return state

    def _anomalies_at(self, steps: Array) -> Array:
        # The warm-up waits for the first block, so that it runs on the run's own worker.
        if self._state is None:
            self._state = self._warm_up(int(steps[0]))
        rows = self._simulate(self._autoregression.weather, self._state, steps)
        limits = self._autoregression.limits
        if limits.anomalies is not None:
            limits.anomalies.apply(rows)
        return rows

    def anomaly_blocks(self, steps: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of consecutive rows, with the seasons of `steps`, and their anomalies."""
        for rows in blocks(len(steps), self._block_length):
            yield rows, self._anomalies_at(steps[rows])

    def read(self, steps: Array, out: Array) -> None:
        """Fill `out` with the values at increasing `steps`, all later than those read before."""
        climate = self._autoregression.climate
        if self._next_step is None:
            self._next_step = int(steps[0])
        n_read = 0
        while n_read < len(steps):
            if steps[n_read] >= self._next_step:
                block_steps = self._next_step + np.arange(self._block_length)
                anomalies = self._anomalies_at(block_steps)
                self._block = climate.to_field(anomalies, block_steps, out.dtype, rounds=True)
                self._next_step += self._block_length
            block_start = self._next_step - self._block_length
            stop = int(np.searchsorted(steps, self._next_step))
            out[n_read:stop] = self._block[steps[n_read:stop] - block_start]
            n_read = stop

    def close(self) -> None:
        """Free the last block, when no more is to be read."""
        self._block = np.empty((0, 0))
