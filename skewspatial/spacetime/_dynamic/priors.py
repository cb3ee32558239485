"""Priors on the sampler's scale, from the defaults and the user's `priors`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.checks import check_choice, check_number, check_range
from ..._typing import Array
from ...kernels._family import KernelFamily
from .states import StateComponents

FLAT_WIDTH = 1e150  # of a prior that is flat inside its bounds; its square is still finite

# Log-normal priors: the median in reference variances, and the logarithm's standard deviation.
_DEFAULT_VARIANCES = {
    "variance": (0.5, 1.5),
    "nugget": (0.1, 1.5),
    "site_variance": (0.3, 1.5),
    "volatility_variance": (0.01, 1.5),
    "state_variance": (1e-3, 2.5),
}
# A level usually drifts faster than a season or a coefficient, and a slope's drift adds up.
_RELATIVE_DRIFT = {"level": 10.0, "trend": 1e-3}
_SIGNED_NAMES = ("skew_mean", "coef")
_NAMES = (*_DEFAULT_VARIANCES, "length_scale", "skew_length_scale", "confidence", *_SIGNED_NAMES)
_DEFAULT_CONFIDENCE = (30.0, 2.0)  # from about one time's worth of data to a thousand
_LOG_CONFIDENCE_BOUNDS = (-3.0, 12.0)  # from no pull at all, to a covariance that is the kernel's
_KERNEL_WIDTH = 1.0  # a length is known to within a factor of about e
# The Kalman filter loses digits beyond these log-variances.
_LOWEST_LOG_VARIANCE = -20.0
_HIGHEST_LOG_VARIANCE = 12.0
_ROOM_IN_BOUNDS = 1.0  # between a prior's centre and its bounds, at least


class ScalarPrior(NamedTuple):
    """A normal prior between bounds. Without a `width`, the parameter is fixed at the centre."""

    centre: float
    width: float
    low: float = -np.inf
    high: float = np.inf

    @property
    def is_free(self) -> bool:
        """Whether the parameter is sampled."""
        return self.width > 0


UNUSED = ScalarPrior(centre=0.0, width=0.0)  # for a part that the model lacks


class VectorPrior:
    """Independent priors of a vector's entries; `free` lists those that are sampled."""

    def __init__(self, entries: Sequence[ScalarPrior]) -> None:
        self.centre, self.width, self.low, self.high = np.array(entries).T.copy()
        self.free = np.flatnonzero(self.width > 0)
        self.precision = np.zeros(len(entries))
        self.precision[self.free] = self.width[self.free] ** -2.0

    def log_density(self, vector: Array) -> float:
        """Return the log-density, up to a constant."""
        if np.count_nonzero((vector < self.low) | (vector > self.high)):
            return -np.inf
        return -float(np.square(vector - self.centre) @ self.precision) / 2


class CovariancePrior(VectorPrior):
    """The prior of packed `CovarianceParameters`."""

    def __init__(
        self, kernel: list[ScalarPrior], log_variance: ScalarPrior, log_nugget: ScalarPrior
    ) -> None:
        super().__init__([*kernel, log_variance, log_nugget])
        self.has_free_kernel = any(entry.is_free for entry in kernel)
        self.log_variance = log_variance
        self.log_nugget = log_nugget


class LogVariancePrior(VectorPrior):
    """The prior of packed `LinearLogVariances`."""

    def __init__(
        self, states: list[ScalarPrior], site_effects: ScalarPrior, skews: ScalarPrior
    ) -> None:
        super().__init__([*states, site_effects, skews])
        self.states = states


class PriorReader:
    """Reads the user's `priors` and fixed values, which are in the units of the warped values."""

    def __init__(self, priors: Any, reference_variance: float) -> None:
        if not isinstance(priors, Mapping | None):
            raise ValueError(f"priors must be None or a dict with keys from {_NAMES}.")
        self._reference_variance = reference_variance
        self._given = {name: _check_pair(name, pair) for name, pair in (priors or {}).items()}

    def _log_normal(self, name: str, fixed: Any, unit: float, relative: float = 1.0) -> ScalarPrior:
        """`unit` is the sampler's one in the user's units; `relative` scales the default median."""
        median, width = _DEFAULT_VARIANCES[name]
        median, width = self._given.get(name, (median * relative * unit, width))
        if fixed is not None:
            median = check_number(fixed, name, 0, closed=True)
            width = 0.0
        centre = np.log(max(median / unit, np.exp(_LOWEST_LOG_VARIANCE + _ROOM_IN_BOUNDS)))
        high = max(_HIGHEST_LOG_VARIANCE, centre + _ROOM_IN_BOUNDS)
        return ScalarPrior(centre, width, _LOWEST_LOG_VARIANCE, high)

    def log_variance(self, name: str, fixed: Any = None) -> ScalarPrior:
        """Return the prior of the logarithm of a variance of the values."""
        return self._log_normal(name, fixed, self._reference_variance)

    def log_volatility_variance(self) -> ScalarPrior:
        """Return that of the log-variance of a step of log V_t, which has no unit."""
        return self._log_normal("volatility_variance", None, unit=1.0)

    def log_confidence(self, fixed: Any) -> ScalarPrior:
        """Return that of the logarithm of an inverse-Wishart prior's confidence."""
        median, width = self._given.get("confidence", _DEFAULT_CONFIDENCE)
        if fixed is not None:
            median = check_number(fixed, "confidence", 0)
            width = 0.0
        return _with_room(np.log(median), width, *_LOG_CONFIDENCE_BOUNDS)

    def log_state_variances(self, states: StateComponents, fixed: Any) -> list[ScalarPrior]:
        """Return one for each group of states; `fixed` is the estimator's `state_variance`."""
        if not isinstance(fixed, Mapping):
            fixed = dict.fromkeys(states.names, fixed)
        for name in fixed:
            check_choice(name, "A key of state_variance", tuple(states.names))
        return [
            self._log_normal(
                "state_variance",
                fixed.get(name),
                unit=self._reference_variance * unit,
                relative=_RELATIVE_DRIFT.get(name, 1.0),
            )
            for name, unit in zip(states.names, states.units, strict=True)
        ]

    def kernel(self, family: KernelFamily, name: str) -> list[ScalarPrior]:
        """Return one for each free parameter of a kernel; the key `name` applies to its lengths."""
        priors = []
        for label, centre, low, high in zip(
            family.names, family.centre, *family.bounds, strict=True
        ):
            width = _KERNEL_WIDTH
            if label.endswith("length_scale") and name in self._given:
                median, width = self._given[name]
                centre = np.log(median)
            priors.append(_with_room(centre, width, low, high))
        return priors

    def signed(self, name: str) -> ScalarPrior | None:
        """Return the normal prior of "coef" or "skew_mean", if the user gave one."""
        if name not in self._given:
            return None
        mean, std = self._given[name]
        reference_std = self._reference_variance**0.5
        return ScalarPrior(mean / reference_std, std / reference_std)


def _with_room(centre: float, width: float, low: float, high: float) -> ScalarPrior:
    """Return the prior, with its bounds moved out if they are close to its centre or beyond it."""
    low = min(low, centre - _ROOM_IN_BOUNDS)
    high = max(high, centre + _ROOM_IN_BOUNDS)
    return ScalarPrior(centre, width, low, high)


def _check_pair(name: Any, pair: Any) -> tuple[float, float]:
    check_choice(name, "A key of priors", _NAMES)
    label = f"priors[{name!r}]"
    if check_range(pair, label).shape != (2,):
        raise ValueError(f"{label} must be a centre and a spread; got {pair!r}.")
    centre, spread = pair
    lowest_centre = -np.inf if name in _SIGNED_NAMES else 0
    return check_number(centre, label, lowest_centre), check_number(spread, label, 0)
