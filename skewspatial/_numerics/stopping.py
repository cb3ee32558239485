"""Why an iterative fit ended."""

from enum import Enum


class Stop(Enum):
    """The reason, which decides `converged_` and the warning."""

    CONVERGED = "converged"
    OUT_OF_ITERATIONS = "out of iterations"
    STALLED = "stalled"  # no step raises the objective, although it is not at a maximum


def first_failure(*stops: Stop) -> Stop:
    """Return the first reason that is not convergence, for a fit of several stages."""
    return next((stop for stop in stops if stop is not Stop.CONVERGED), Stop.CONVERGED)
