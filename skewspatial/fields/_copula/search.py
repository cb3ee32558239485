"""How the fit's searches ended, and its search for a single number."""

from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import minimize_scalar

from ..._numerics.stopping import Stop

_MOST_ITERATIONS = 500  # golden sections alone would need about a dozen


@dataclass(frozen=True)
class SearchEnd:
    """Why a search stopped, and after how many iterations."""

    stop: Stop
    n_iter: int


def minimise_between(
    loss: Callable[[float], float], low: float, high: float, *, resolution: float
) -> tuple[float, SearchEnd]:
    """Find the minimum by Brent's method, to within `resolution`."""
    options = {"xatol": resolution, "maxiter": _MOST_ITERATIONS}
    result = minimize_scalar(loss, bounds=(low, high), method="bounded", options=options)
    if result.success:
        stop = Stop.CONVERGED
    elif result.nfev >= _MOST_ITERATIONS:
        stop = Stop.OUT_OF_ITERATIONS
    else:  # the loss was NaN
        stop = Stop.STALLED
    return float(result.x), SearchEnd(stop, result.nfev)
