"""Reading the estimator's parameters that choose the model's form."""

import numbers
from enum import Enum
from typing import Any

import numpy as np

from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.columns import Columns
from ..._runtime.messages import warn
from ..._typing import Array
from ...warps import Warp
from ...warps._family import warp_families
from .._panel import Panel
from .states import StateComponents

_FIXED_WARP_NAMES = (None, "log", "sqrt")
_LEAST_YEARS = 2  # in fewer, a yearly season cannot be told from the level's drift


class SkewKind(Enum):
    """How σ varies, by the names that `skew` takes."""

    BY_SITE = "site"
    CONSTANT = "constant"
    NONE = "none"


def read_skew(skew: Any) -> SkewKind:
    """Read `skew`. As everywhere in the library, None estimates it and zero leaves it out."""
    if skew is None:
        return SkewKind.BY_SITE
    if isinstance(skew, numbers.Real) and not isinstance(skew, bool):
        if skew == 0:
            return SkewKind.NONE
        raise ValueError(
            f"skew={skew!r} would fix the skew, as a number does in the other estimators, but "
            'SkewDynamicKriging can only sample it or leave it out. Use skew=None or "site" for '
            'one per station, "constant" for one in all, or 0 or "none" for none. To hold it near '
            f'a value, use skew="constant" with priors={{"skew_mean": ({skew}, small_std)}}.'
        )
    check_choice(skew, "skew", ("site", "constant", "none", None))
    return SkewKind(skew)


def has_free_form(estimator: Any) -> bool:
    """Read `covariance`, and refuse the parameters that contradict it."""
    check_choice(estimator.covariance, "covariance", ("kernel", "inverse-wishart"))
    if estimator.covariance == "kernel":
        if estimator.confidence is not None:
            raise ValueError(
                "confidence belongs to the prior of a free-form covariance. Use "
                'covariance="inverse-wishart", or confidence=None.'
            )
        return False
    if isinstance(estimator.skew_kernel, str) and read_skew(estimator.skew) is not SkewKind.NONE:
        raise ValueError(
            'skew_kernel="shared" gives both fields one correlation, but with '
            'covariance="inverse-wishart" the Gaussian field does not follow a kernel. Use '
            "skew_kernel=None, which gives the skewed field a kernel of its own."
        )
    return True


def read_warp(warp: Any, y: Array) -> Warp:
    """Return the warp, adapted to `y`. It must have nothing to estimate."""
    if isinstance(warp, Warp):
        is_fixed = not warp.free_parameters
    else:
        is_fixed = isinstance(warp, str | None) and warp in _FIXED_WARP_NAMES
    if not is_fixed:
        raise ValueError(
            "SkewDynamicKriging does not estimate a warp, so warp must be one of "
            f"{list(_FIXED_WARP_NAMES)} or an instance from skewspatial.warps with a number for "
            f"every parameter, such as BoxCox(power=0.25); got {warp!r}. StateSpaceKriging, "
            "SeparableKriging, LeZidekKriging and TransGaussianKriging estimate one: fit one of "
            "them first, and pass its warp_."
        )
    remedy = "Use warp=None, or a warp that accepts them, such as YeoJohnson(power=0.5)."
    (family,) = warp_families(warp, y, remedy)
    return family.template


def read_states(estimator: Any, columns: Columns, panel: Panel) -> StateComponents:
    """Read `trend`, `period`, `n_harmonics` and `dynamic_coef`."""
    check_choice(estimator.trend, "trend", (True, False))
    keys = estimator.dynamic_coef
    if keys is None:
        keys = []
    elif not np.ndim(keys):
        keys = [keys]
    drifting = [columns.covariate(key, "dynamic_coef") for key in keys]
    return StateComponents.of(
        n_regressors=len(columns.design.basis),
        has_trend=estimator.trend,
        angles=_harmonic_angles(estimator.period, estimator.n_harmonics, panel),
        covariates={f"coef[{name}]": weights for name, weights in drifting},
    )


def _harmonic_angles(period: Any, n_harmonics: Any, panel: Panel) -> Array:
    """Return the angle through which each harmonic turns in a step."""
    n_harmonics = check_count(n_harmonics, "n_harmonics", 0)
    if period is None:
        period = _yearly_period(n_harmonics, panel)
        if period is None:
            return np.empty(0)
    elif check_number(period, "period", 2, closed=True) < 2 * n_harmonics:
        raise ValueError(
            f"period={period} allows at most {period // 2:g} harmonics; got {n_harmonics}."
        )
    return 2 * np.pi * np.arange(1, n_harmonics + 1) / period


def _yearly_period(n_harmonics: int, panel: Panel) -> float | None:
    """Return the steps in a year, if the times can show that many harmonics of it."""
    year = panel.axis.steps_per_year
    if not year:
        reason = "the times are not dates. Give period"
    elif len(panel.missing) < _LEAST_YEARS * year:
        reason = f"the times span less than {_LEAST_YEARS} years. Give period"
    elif year < 2 * n_harmonics:
        reason = f"a year of {year:g} steps allows at most {year // 2:g}. Use fewer, or give period"
    else:
        return year
    if n_harmonics > 1:  # one is the default, which does not ask for a season
        warn(f"The model has no season, in spite of n_harmonics={n_harmonics}: {reason}.")
    return None
