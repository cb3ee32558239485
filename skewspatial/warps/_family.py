"""A warp's free parameters as one vector, and the warps that an estimator's `warp` allows."""

import copy
from typing import Any, NamedTuple

import numpy as np

from .._inputs.checks import check_choice, check_number
from .._numerics.priors import LogPrior, normal_log_prior
from .._numerics.variates import LOG_2PI
from .._runtime.parallel import blocks, parallel_map
from .._typing import Array
from ._base import Warp
from ._standard import BoxCox, Identity, Log, ShiftedBoxCox, SinhArcsinh, Sqrt, YeoJohnson

_BY_NAME: dict[str, type[Warp]] = {
    kind.name: kind for kind in (BoxCox, Log, Sqrt, YeoJohnson, SinhArcsinh, ShiftedBoxCox)
}
_OUTSIDE_DOMAIN = 'Use warp="yeo-johnson", "sinh-arcsinh" or "auto", which accept them.'
# A power well below zero has a ceiling, and the normal tail beyond it maps to enormous values. So
# "auto" leaves the heaviest tails to sinh-arcsinh.
_LEAST_AUTOMATIC_POWER = -0.25
_DIFFERENCE_STEP = 1e-4  # large enough for second differences
_VALUES_PER_TASK = 2**14  # they stay in the cache


class NormalisedValues(NamedTuple):
    """Warped values over their geometric mean slope, whose likelihood needs no Jacobian.

    `first` and `second` hold their derivatives, one row for each free parameter.
    """

    values: Array
    first: Array
    second: Array
    mean_log_slope: float


class WarpFamily:
    """The warps that `template` leaves open; any power is at least `least_power`."""

    def __init__(self, template: Warp, least_power: float = -np.inf) -> None:
        self.template = template
        self.names = template.free_parameters
        self.size = len(self.names)
        priors = np.reshape([template.priors[name] for name in self.names], (-1, 4))
        self.start, self._prior_std, low, high = priors.T
        low = np.where(np.isin(self.names, ["power"]), np.maximum(low, least_power), low)
        self.bounds = np.array([low, high])

    def at(self, theta: Array) -> Warp:
        """Return the warp with every parameter set."""
        warp = copy.copy(self.template)
        for name, value in zip(self.names, theta, strict=True):
            setattr(warp, name, float(value))
        return warp

    def log_prior(self, theta: Array) -> LogPrior:
        """Return the prior, with its constant, so that families can be compared."""
        prior = normal_log_prior(theta, self.start, self._prior_std)
        constant = np.log(self._prior_std).sum() + self.size * LOG_2PI / 2
        return prior._replace(value=prior.value - constant)

    def normalise(
        self,
        theta: Array,
        y: Array,
        derivatives: bool,
        with_density: Array | slice = slice(None),
        n_jobs: int | None = None,
    ) -> NormalisedValues:
        """Warp `y`. Without `derivatives`, their arrays have no rows.

        The mean slope is that of the values `with_density`, since a limit has no Jacobian.
        """
        warps = [self.at(theta)]
        if derivatives:
            steps = _DIFFERENCE_STEP * np.eye(self.size)
            warps += [self.at(vector) for vector in (*(theta + steps), *(theta - steps))]
        has_density = np.zeros(len(y), bool)
        has_density[with_density] = True
        warped = np.empty((len(warps), len(y)))

        def fill(part: slice) -> Array:
            """Warp some values, and return each warp's sum of log-slopes."""
            sums = np.empty(len(warps))
            for k, warp in enumerate(warps):
                warped[k, part], log_slope = warp.forward(y[part])
                sums[k] = log_slope[has_density[part]].sum()
            return sums

        parts = blocks(len(y), _VALUES_PER_TASK)
        if len(parts) == 1:  # a small sample is warped very many times
            sums = fill(slice(None))
        else:
            sums = np.sum(parallel_map(fill, [(part,) for part in parts], n_jobs), axis=0)
        mean_log_slopes = sums / np.count_nonzero(has_density)
        warped *= np.exp(-mean_log_slopes)[:, None]

        values = warped[0]
        if not derivatives:
            return NormalisedValues(values, warped[:0], warped[:0], float(mean_log_slopes[0]))
        above = warped[1 : 1 + self.size]
        below = warped[1 + self.size :]
        first = (above - below) / (2 * _DIFFERENCE_STEP)
        second = (above - 2 * values + below) / _DIFFERENCE_STEP**2
        return NormalisedValues(values, first, second, float(mean_log_slopes[0]))


NO_WARP = WarpFamily(Identity())


def warp_families(
    warp: Any, y: Array, remedy: str = _OUTSIDE_DOMAIN, most_reach: float = np.inf
) -> list[WarpFamily]:
    """Return the families that an estimator's `warp` allows for `y`; only "auto" has several.

    `remedy` ends the error for values outside the warp's domain. `most_reach` is as in
    `Warp.adapted_to`.
    """
    templates = _templates(warp, y)
    for template in templates:
        _check_domain(template, y, given=warp, remedy=remedy)
    if np.ptp(y) == 0:
        return [NO_WARP]
    least_power = _LEAST_AUTOMATIC_POWER if len(templates) > 1 else -np.inf
    families = [WarpFamily(one.adapted_to(y, most_reach), least_power) for one in templates]
    for family in families:
        _check_increasing(family, y)
    return families


def refit_warp(warp: Any, fitted: Warp) -> Any:
    """Return the `warp` that estimates the fitted family anew, without choosing again."""
    if isinstance(warp, str) and warp == "auto" and fitted.priors:
        return fitted.name
    return warp


def warp_estimates(warp: Warp) -> dict[str, float]:
    """Name a fitted warp's numbers."""
    return {f"{warp.name} {name}": value for name, value in warp.estimates.items()}


def _templates(warp: Any, y: Array) -> list[Warp]:
    if isinstance(warp, Warp):
        for name in warp.priors.keys() - warp.free_parameters:
            check_number(getattr(warp, name), f"The warp's {name}")
        return [warp]
    check_choice(
        warp, "warp, unless an instance from skewspatial.warps,", (None, "auto", *_BY_NAME)
    )
    if warp is None:
        return [Identity()]
    if warp != "auto":
        return [_BY_NAME[warp]()]
    for_any_values = [ShiftedBoxCox(), SinhArcsinh()]
    return [BoxCox(), *for_any_values] if y.min() > 0 else for_any_values


def _check_domain(template: Warp, y: Array, given: Any, remedy: str) -> None:
    low, high = template.domain
    n_outside = np.count_nonzero((y <= low) | (y >= high))
    if not n_outside:
        return
    need = f"y strictly between {low:g} and {high:g}, but {n_outside} values are not"
    if (low, high) == (0, np.inf):
        need = f"positive y, but {n_outside} values are zero or negative"
    raise ValueError(f"warp={given!r} needs {need}. {remedy}")


def _check_increasing(family: WarpFamily, y: Array) -> None:
    levels = np.quantile(y, np.linspace(0, 1, 21))
    z, log_slope = family.at(family.start).forward(levels)
    if not (np.isfinite(z).all() and np.isfinite(log_slope).all() and z[0] < z[-1]):
        raise ValueError(
            f"{family.template!r} is not finite and increasing from {y.min():g} to {y.max():g}, "
            "the range of y. Correct its function, or declare its domain."
        )
