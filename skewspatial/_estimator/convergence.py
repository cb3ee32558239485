"""Warnings about a fit, worded the same for every estimator."""

from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics.stopping import Stop
from .._runtime.messages import warn
from .._typing import Array
from ..distributions._mixture import moment_rule
from ..warps import Warp

_MOST_NAMES_SHOWN = 5
_MOST_MEAN_ERROR = 1.0  # standard deviations
_FLAT_CORRELATION = (0.05, 0.15)  # the range that a correlation's standard error is held to


def warn_unless_converged(
    estimator: object, stop: Stop, n_iter: int, *, remedy: str | None = None
) -> None:
    """Say why the search ended, unless it reached a maximum.

    An estimator without the parameters that the usual advice names gives its own `remedy`.
    """
    name = type(estimator).__name__
    if stop is Stop.OUT_OF_ITERATIONS:
        remedy = remedy or (
            "Raise max_iter, loosen tol, or fix the parameters that the data say little about."
        )
        warn(f"{name} was still improving after {n_iter} iterations. {remedy}", ConvergenceWarning)
    elif stop is Stop.STALLED:
        remedy = remedy or "Use nugget=None or a rougher kernel; more iterations will not help."
        warn(
            f"{name} stalled after {n_iter} iterations: the likelihood still has a slope, but no "
            "step raises it. The covariance may be nearly singular, or the kernel not smooth in "
            f"its parameters. {remedy}",
            ConvergenceWarning,
        )


def warn_if_flat(correlation: float, n_values: int) -> bool:
    """Warn, and say so, if the correlation of neighbours is within its own error of zero."""
    is_flat = bool(correlation < np.clip(n_values**-0.5, *_FLAT_CORRELATION))
    if is_flat:
        warn(
            "The fit collapsed to pure nugget, so the map will be flat apart from the trend. "
            "Check the coordinates, or try a warp or another kernel.",
            ConvergenceWarning,
        )
    return is_flat


def warn_on_bounds(estimator: object, names: Sequence[str]) -> None:
    """Say which estimates ended on a bound, if any did."""
    if not names:
        return
    shown = ", ".join(names[:_MOST_NAMES_SHOWN])
    if len(names) > _MOST_NAMES_SHOWN:
        shown += f" and {len(names) - _MOST_NAMES_SHOWN} more"
    warn(
        f"{type(estimator).__name__} left these estimates on a bound: {shown}. The data do not "
        "determine them; fix them at sensible values or choose a simpler model.",
        ConvergenceWarning,
    )


def warn_if_mean_is_lost(warp: Warp, y: Array) -> None:
    """Warn if normal values, once the warp is undone, have a mean far from that of `y`."""
    z, _ = warp.forward(y)
    nodes, weights = moment_rule(np.inf)
    mean = warp.inverse(z.mean() + z.std() * nodes) @ weights
    if np.ptp(y) > 0 and abs(mean - y.mean()) > _MOST_MEAN_ERROR * y.std():
        warn(
            f"Under the {warp.name} warp these values would have a mean of {mean:.3g}, not "
            f"{y.mean():.3g}, so predicted means and standard deviations cannot be trusted. Look "
            "for wild or tied values, try another warp, or use quantiles."
        )
