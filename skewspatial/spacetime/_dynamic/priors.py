"""Priors, for values whose residual variance is one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.checks import check_choice, check_number, check_range
from ..._typing import Array
from ...kernels._family import KernelFamily
from .states import States

# The median and the standard deviation of the logarithm.
_VARIANCES = {
    "variance": (0.5, 1.5),
    "nugget": (0.1, 1.5),
    "site_variance": (0.3, 1.5),
    "volatility_variance": (0.01, 1.5),
    "state_variance": (1e-3, 2.5),
}
_NAMES = (*_VARIANCES, "length_scale", "skew_length_scale", "skew_mean", "coef")
_LOG_LIMITS = (-20.0, 12.0)  # the filter loses digits beyond


@dataclass
class Normal:
    """Independent normal priors inside a box. An entry with no `width` is fixed at its centre."""

    centre: Array
    width: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, rows: list[tuple[float, ...]]) -> Self:
        """Read one row for each entry."""
        return cls(*np.reshape(rows, (-1, 4)).T)

    def __post_init__(self) -> None:
        self.free = np.flatnonzero(self.width > 0)
        self.precision = np.zeros(len(self.width))
        self.precision[self.free] = self.width[self.free] ** -2.0

    def log_density(self, vector: Array) -> float:
        """Return the log-density up to a constant."""
        if ((vector < self.low) | (vector > self.high)).any():
            return -np.inf
        return -float(np.square(vector - self.centre) @ self.precision) / 2


class Given:
    """The user's `priors`, which are in the units of the warped values."""

    def __init__(self, priors: Any, unit: float) -> None:
        if not isinstance(priors, Mapping | None):
            raise ValueError(f"priors must be None or a dict with keys from {_NAMES}.")
        self.unit, self.pairs = unit, {}
        for name, pair in (priors or {}).items():
            check_choice(name, "A key of priors", _NAMES)
            label, signed = f"priors[{name!r}]", name in ("skew_mean", "coef")
            if check_range(pair, label).shape != (2,):
                raise ValueError(f"{label} must be a centre and a spread; got {pair!r}.")
            centre = check_number(pair[0], label, -np.inf if signed else 0)
            self.pairs[name] = centre, check_number(pair[1], label, 0)

    def variance(
        self, name: str, fixed: Any = None, factor: float = 1.0, usual: float = 1.0
    ) -> tuple[float, ...]:
        """Return a row of :class:`Normal`; `factor` is the variance's unit over the values'."""
        unit = 1.0 if name == "volatility_variance" else self.unit * factor
        median, width = _VARIANCES[name]
        median, width = self.pairs.get(name, (median * usual * unit, width))
        if fixed is not None:
            median, width = check_number(fixed, name, 0, closed=True), 0.0
        centre = np.log(max(median / unit, np.exp(_LOG_LIMITS[0] + 1)))
        return centre, width, _LOG_LIMITS[0], max(_LOG_LIMITS[1], centre + 1)

    def states(self, states: States, fixed: Any) -> list[tuple[float, ...]]:
        """Return a row for each group of states."""
        chosen = fixed if isinstance(fixed, Mapping) else dict.fromkeys(states.names, fixed)
        for name in chosen:
            check_choice(name, "A key of state_variance", tuple(states.names))
        usual = {"level": 10.0, "trend": 1e-3}
        return [
            self.variance("state_variance", chosen.get(name), factor, usual.get(name, 1.0))
            for name, factor in zip(states.names, states.units, strict=True)
        ]

    def kernel(self, family: KernelFamily, name: str) -> list[tuple[float, ...]]:
        """Return a row for each free parameter of a kernel."""
        rows: list[tuple[float, ...]] = []
        for label, centre, box in zip(family.names, family.centre, family.bounds.T, strict=True):
            width = 1.0
            if label.endswith("length_scale") and name in self.pairs:
                centre, width = np.log(self.pairs[name][0]), self.pairs[name][1]
            rows.append((centre, width, min(box[0], centre - 1), max(box[1], centre + 1)))
        return rows

    def signed(self, name: str) -> tuple[float, float] | None:
        """Return a normal prior's mean and standard deviation, if the user gave one."""
        pair = self.pairs.get(name)
        return pair and (pair[0] / self.unit**0.5, pair[1] / self.unit**0.5)
