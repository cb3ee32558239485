"""The waves of the year and of the day that a modulation's coefficients follow."""

from typing import NamedTuple

import numpy as np

from ...._typing import Array

_N_HARMONICS = 2  # of each cycle
N_FIRST_WAVES = 3  # the constant, and the cosine and the sine of the first harmonic


class Wave(NamedTuple):
    """The product of a wave of the year and one of the day.

    Zero is a constant. Then come the cosine and the sine of each harmonic.
    """

    yearly: int = 0
    daily: int = 0

    @property
    def harmonics(self) -> tuple[int, int]:
        """Those of the year and of the day."""
        return (self.yearly + 1) // 2, (self.daily + 1) // 2


def _count_waves(period: float) -> int:
    """Count the constant, and the cosines and sines that the step can resolve."""
    return 1 + 2 * sum(period > 2 * harmonic for harmonic in range(1, _N_HARMONICS + 1))


def list_waves(periods: Array) -> list[Wave]:
    """List the waves of a year and a day with these periods; zero leaves a cycle out."""
    n_yearly, n_daily = map(_count_waves, periods)
    waves = [Wave(yearly=yearly) for yearly in range(n_yearly)]
    for daily in range(1, n_daily):  # the day follows only the year's first harmonic
        waves += [Wave(yearly, daily) for yearly in range(min(n_yearly, N_FIRST_WAVES))]
    return waves


def _cycle(steps: Array, period: float) -> list[Array]:
    values = [np.ones(len(steps))]
    for harmonic in range(1, _count_waves(period) // 2 + 1):
        angles = 2 * np.pi * harmonic / period * steps
        values += [np.cos(angles), np.sin(angles)]
    return values


def evaluate_waves(periods: Array, steps: Array) -> Array:
    """Return one row per step and one column per wave."""
    year, day = (_cycle(steps, period) for period in periods)
    return np.column_stack([year[wave.yearly] * day[wave.daily] for wave in list_waves(periods)])
