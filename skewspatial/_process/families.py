"""A kernel plus a nugget with its free parameters as one vector, for optimisers.

The vector holds the kernel's free parameters, then the logit of the nugget's share if that is
free. Methods read the first `size` entries, so a model may append its own.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from .._inputs.checks import check_number
from .._numerics.priors import LogPrior, normal_log_prior
from .._numerics.scoring import box
from .._typing import Array
from ..kernels._family import KernelFamily
from .covariance import KernelWithNugget

JITTER = 1e-10  # the least nugget share, which lets very smooth kernels factorise
LOGIT_BOUNDS = (-20.0, 9.0)  # of the nugget's share
STARTING_LOGITS = (-4.0, -1.5, 0.5)
_KERNEL_PRIOR_STD = 1.5  # of a kernel's parameters, which are on log-like scales


class CorrelationFamily:
    """The correlations that a `kernel` and a `nugget_share` leave open; None frees the share."""

    def __init__(
        self,
        kernel: Any,
        points: Array,
        metric: str,
        nugget_share: float | None,
        logit_bounds: tuple[float, float] = LOGIT_BOUNDS,
    ) -> None:
        self.kernels = KernelFamily(kernel, points, metric)
        self.fixed_share = nugget_share
        self.has_free_share = nugget_share is None
        self.bounds = self.kernels.bounds
        self.trials = self.kernels.trials
        if self.has_free_share:
            self.bounds = np.hstack([self.bounds, box(*logit_bounds)])
            self.trials = [*self.trials, STARTING_LOGITS]
        self.size = self.bounds.shape[1]

    def starts(self, logits: Sequence[float] = STARTING_LOGITS) -> list[Array]:
        """Return vectors that cover short and long ranges, with a free share at each logit."""
        if not self.has_free_share:
            return self.kernels.starts()
        return [np.append(start, logit) for start in self.kernels.starts() for logit in logits]

    def trial_starts(self, theta: Array) -> list[Array]:
        """Return copies of `theta` with one parameter in turn moved far, over its whole range."""
        starts = []
        for index, trials in enumerate(self.trials):
            for trial in trials:
                if abs(trial - theta[index]) > 1:
                    start = theta.copy()
                    start[index] = np.clip(trial, *self.bounds[:, index])
                    starts.append(start)
        return starts

    def nugget_share(self, theta: Array) -> float:
        """Return the nugget's share of the variance."""
        if self.fixed_share is None:
            return float(expit(theta[self.kernels.size]))
        return self.fixed_share

    def at(self, theta: Array) -> KernelWithNugget:
        """Return the correlation at `theta`."""
        share = max(self.nugget_share(theta), JITTER)
        return KernelWithNugget(self.kernels.at(theta), share, self.has_free_share)

    def typical_stretch(self, n_axes: int) -> Array | None:
        """Return the stretch in which to seek neighbours before anything is estimated."""
        return self.kernels.at(self.kernels.centre).stretch(n_axes)

    def log_prior(self, theta: Array) -> LogPrior:
        """Return a weak prior: lengths near a fifth of the diameter, and a uniform share."""
        prior = normal_log_prior(theta[: self.kernels.size], self.kernels.centre, _KERNEL_PRIOR_STD)
        if not self.has_free_share:
            return prior
        logit = theta[self.kernels.size]
        share = self.nugget_share(theta)
        uniform_share = LogPrior(
            value=float(log_expit(logit) + log_expit(-logit)),
            gradient=np.array([1 - 2 * share]),
            curvature=np.array([2 * share * (1 - share)]),
        )
        return prior.joined(uniform_share)


class FittedCovariance(NamedTuple):
    """A covariance in the user's terms."""

    kernel: Any
    variance: float
    nugget: float


class CovarianceFamily(CorrelationFamily):
    """``variance · kernel + nugget · I``, as a total variance times a correlation.

    If `has_free_total`, the total is not in the vector: the likelihood profiles it out, or the
    model appends it. Otherwise the fixed `variance` or `nugget` implies it.
    """

    def __init__(
        self,
        kernel: Any,
        points: Array,
        metric: str,
        variance: Any,
        nugget: Any,
        logit_bounds: tuple[float, float] = LOGIT_BOUNDS,
    ) -> None:
        self.variance = None if variance is None else check_number(variance, "variance", 0)
        self.nugget = None if nugget is None else check_number(nugget, "nugget", 0, closed=True)
        share = None
        if self.nugget == 0:
            share = 0.0
        elif self.nugget is not None and self.variance is not None:
            share = self.nugget / (self.nugget + self.variance)
        super().__init__(kernel, points, metric, share, logit_bounds)
        self.has_free_total = self.variance is None and not self.nugget

    def with_free_total(self, nugget_share: float | None = None) -> Self:
        """Return the correlations with any total variance, and perhaps another fixed share."""
        family = copy.copy(self)
        family.has_free_total = True
        if nugget_share is not None:
            assert not self.has_free_share
            family.fixed_share = nugget_share
        return family

    def implied_total(self, theta: Array) -> tuple[float, Array]:
        """Return the total variance that the fixed values imply, and its log's gradient."""
        share = self.nugget_share(theta)
        if self.variance is not None:
            total = self.variance / (1 - share)
            slope_in_logit = share
        else:
            assert self.nugget is not None
            total = self.nugget / share
            slope_in_logit = share - 1
        gradient = np.zeros(self.size)
        if self.has_free_share:
            gradient[self.kernels.size] = slope_in_logit
        return total, gradient

    def describe(self, theta: Array, total: float) -> FittedCovariance:
        """Split the total variance; fixed values come back exactly as they were given."""
        share = self.nugget_share(theta)
        return FittedCovariance(
            kernel=self.kernels.fitted(theta),
            variance=total * (1 - share) if self.variance is None else self.variance,
            nugget=total * share if self.nugget is None else self.nugget,
        )

    def require_fixed_scale(self, warp: Any) -> None:
        """Refuse a fixed variance or nugget beside a `warp` whose parameters are estimated."""
        if not self.has_free_total:
            raise ValueError(
                f"variance and nugget have no fixed scale while warp={warp!r} is estimated. Leave "
                'them None, set nugget=0, or use a warp without free parameters, such as "log".'
            )
