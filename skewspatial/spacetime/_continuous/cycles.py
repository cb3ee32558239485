"""Daily, weekly and yearly cycles: which of them the times can resolve, and the values show."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata
from scipy.stats import t as student

from ..._inputs.clock import describe_kind
from ..._inputs.step_argument import read_step
from ..._inputs.times import DAY, YEAR_LENGTH
from ..._numerics.floats import TINY
from ..._process.observations import detrended
from ..._typing import Array

MOST_HARMONICS = 3
_FEWEST_TURNS = 1.8  # in the record; with fewer a cycle cannot be told from a slow swing
_LEAST_VARIANCE = 0.05  # of a harmonic over the times; if they covered its phases, it would be 0.5
_N_NEARBY_FREQUENCIES = 6  # on each side
_FEWEST_FREQUENCIES = 3  # fewer give no spread to test against, and the cycle is kept
_SIGNIFICANCE = 0.01  # a cycle that is not there costs only time, since its variance shrinks away
_MOST_STATIONS_TESTED = 40
_MONTHS_IN_YEAR = 12


class Cycle(NamedTuple):
    """A `period` in the clock's unit, with so many harmonics."""

    name: str
    period: float
    n_harmonics: int

    def features(self, times: Array) -> Array:
        """Return rows of cosines and sines with length one; higher harmonics count less."""
        orders = np.arange(1, self.n_harmonics + 1)
        amplitudes = 1 / orders / np.linalg.norm(1 / orders)
        return _harmonics(times, self.period, self.n_harmonics) * np.repeat(amplitudes, 2)


def _harmonics(times: Array, period: float, count: int) -> Array:
    angles = 2 * np.pi * np.outer(times / period % 1, np.arange(1, count + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(times), 2 * count)


def _usual_periods(calendar: str | None) -> dict[str, float]:
    if calendar is None:
        return {}
    return {"daily": 1.0, "weekly": 7.0, "yearly": float(YEAR_LENGTH[calendar])}


def _count_harmonics(times: Array, period: float) -> int:
    """Return how many harmonics distinct `times` tell from each other and from a constant."""
    covariance = np.cov(_harmonics(times, period, MOST_HARMONICS).T, bias=True)
    for count in range(MOST_HARMONICS):
        leading = slice(2 * count + 2)
        if np.linalg.eigvalsh(covariance[leading, leading])[0] < _LEAST_VARIANCE:
            return count
    return MOST_HARMONICS


def given_cycles(periods: Any, calendar: str | None, times: Array) -> list[Cycle]:
    """Read an estimator's `periods`."""
    if isinstance(periods, str) or not np.iterable(periods):
        periods = [periods]
    names = {length: name for name, length in _usual_periods(calendar).items()}
    cycles = {}
    for given in periods:
        period = _read_period(given, calendar)
        n_harmonics = _count_harmonics(np.unique(times), period)
        if not n_harmonics:
            raise ValueError(
                f"The times do not cover the phases of the period {given!r}: they are too far "
                "apart for it, or span too little of it. Leave it out of periods."
            )
        cycles[period] = Cycle(names.get(period, f"{period:g}"), period, n_harmonics)
    return [cycles[period] for period in sorted(cycles)]


def _read_period(given: Any, calendar: str | None) -> float:
    """Return a period in the clock's unit."""
    try:
        length, unit = read_step(given)
    except ValueError:
        raise ValueError(
            'periods must be positive durations such as "D", "12h", "W" or "YS", or numbers in the '
            f"unit of the times, which for dates is the day; got {given!r}."
        ) from None
    if unit == "number":
        return length
    if calendar is None:
        raise ValueError(
            f"The times are {describe_kind(calendar)}, so periods must be too; got {given!r}."
        )
    return (
        length / DAY if unit == "millisecond" else length / _MONTHS_IN_YEAR * YEAR_LENGTH[calendar]
    )


def found_cycles(
    calendar: str | None, times: Array, stations: Array | None, design: Array, values: Array
) -> list[Cycle]:
    """Return the usual cycles in the detrended ranks, together or at some `stations`."""
    scores = detrended(design, rankdata(values))
    distinct = np.unique(times)
    span = float(np.ptp(distinct))
    groupings = [np.zeros(len(times), np.intp)]
    if stations is not None:
        scores = scores - _means(scores, stations)[stations]
        groupings.append(stations)
    cycles = []
    for name, period in _usual_periods(calendar).items():
        if span < _FEWEST_TURNS * period:
            continue
        n_harmonics = _count_harmonics(distinct, period)
        if n_harmonics and any(_has_peak(times, one, scores, period, span) for one in groupings):
            cycles.append(Cycle(name, period, n_harmonics))
    return cycles


def _means(values: Array, groups: Array) -> Array:
    return np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)


def _has_peak(times: Array, groups: Array, scores: Array, period: float, span: float) -> bool:
    """Compare the power at a period with that at nearby ones, which share the weather's."""
    is_tested = groups % (groups.max() // _MOST_STATIONS_TESTED + 1) == 0
    distinct, time = np.unique(times[is_tested], return_inverse=True)
    groups = groups[is_tested]
    scores = scores[is_tested] - scores[is_tested].mean()

    def log_power(frequency: float) -> float:
        angles = 2 * np.pi * frequency * distinct
        sums = [np.bincount(groups, scores * wave(angles)[time]) for wave in (np.cos, np.sin)]
        return float(np.log(np.square(sums).sum() + TINY))

    shifts = np.arange(1, _N_NEARBY_FREQUENCIES + 1) / span
    nearby = np.append(1 / period + shifts, 1 / period - shifts[shifts < 0.5 / period])
    is_apart = np.abs(nearby * period - np.rint(nearby * period)) > 0.5 * period / span
    others = np.array([log_power(frequency) for frequency in nearby[is_apart]])
    if len(others) < _FEWEST_FREQUENCIES:
        return True
    excess = log_power(1 / period) - others.mean()
    spread = others.std(ddof=1) * np.sqrt(1 + 1 / len(others))
    return bool(excess > student.isf(_SIGNIFICANCE, len(others) - 1) * spread)
