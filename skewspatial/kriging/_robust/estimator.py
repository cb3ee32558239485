"""Kriging of warped values, of which some have a much larger nugget than the rest."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..._estimator.convergence import warn_if_mean_is_lost
from ..._inputs.checks import check_count
from ..._process.anchor import warp_reach
from ..._process.likelihood import Likelihood
from ..._process.observations import is_all_trend
from ..._process.posterior import condition
from ..._process.search import Fit, find_maximum
from ..._runtime.random import stream
from ..._typing import RandomLike
from ...distributions._nugget import NuggetLaw
from ...kernels._standard import kernel_or_default
from ...warps import Warp
from ...warps._family import warp_families
from .._base import Outcome
from .._components import Component
from .._trans_gaussian import TransGaussianKriging
from .chain import Draw, FamilyGivenFactors, run_chain
from .likelihood import log_density_over_factors

# Fixed, since a small sample says little about its tails.
HEAVY_NUGGET = NuggetLaw.contaminated(share=0.15, ratio=10.0)
_WARMUP_SWEEPS = 20
_SWEEPS_PER_DRAW = 3
_EVALUATIONS_PER_SWEEP = 3  # five factorisations and an inverse, without a gradient
_MOST_VALUES = 2000  # every step of the chain factorises their matrix


class RobustKriging(TransGaussianKriging):
    """Warped kriging in which a few sites may stand far apart from their neighbours.

    The model is that of :class:`TransGaussianKriging`, but each row has a 15% chance of a nugget
    ten times that of the others. A hot spot then neither lifts the map around it nor widens all
    intervals, and every prediction allows for another. See :doc:`/robust`.

    Parameters
    ----------
    kernel, coords, metric, drift, outliers
        As in :class:`GaussianKriging`.
    warp : warp, str or None, default="auto"
        As in :class:`TransGaussianKriging`, but "auto" is one family: "box-cox" if `y` is positive,
        and otherwise "shifted-box-cox".
    n_draws : int, default=32
        Posterior draws in a prediction. The time of a fit grows with them.
    max_iter, tol, n_jobs, verbose
        As in :class:`GaussianKriging`. The first two govern the search for the chain's start.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the chain, and `sample` when it is given none.

    Attributes
    ----------
    wide_probability_ : ndarray of shape (n_rows,)
        The probability that each training row has the larger nugget; NaN if it was not used.
    warp_, kernel_, intercept_, coef_, variance_, nugget_, nugget_share_
        At the posterior mean, on the scale of `warp_`. The nugget is the mean over both kinds of
        row.
    log_likelihood_ : float
        Of `y` at those estimates, Jacobian included; a Monte Carlo estimate.
    outliers_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`. The last two describe the search.

    References
    ----------
    De Oliveira, Kedem and Short, *Bayesian Prediction of Transformed Gaussian Random Fields*, for
    the model with a normal nugget.

    Examples
    --------
    >>> from skewspatial import RobustKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = RobustKriging(random_state=0).fit(meuse.data[:, :2], meuse.target)
    >>> model.wide_probability_.shape
    (155,)
    """

    _nugget_law = HEAVY_NUGGET
    _remedy_if_long = "Each draw factorises their matrix many times. Lower n_draws."
    variance = None
    nugget = None
    n_neighbors = None

    def __init__(
        self,
        kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        drift: bool = False,
        outliers: str = "auto",
        warp: Warp | str | None = "auto",
        n_draws: int = 32,
        max_iter: int = 100,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.kernel = kernel
        self.coords = coords
        self.metric = metric
        self.drift = drift
        self.outliers = outliers
        self.warp = warp
        self.n_draws = n_draws
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _choose_neighbors(self) -> None:
        if len(self._sample) > _MOST_VALUES:
            raise ValueError(
                f"RobustKriging takes at most {_MOST_VALUES:,} values; got {len(self._sample):,}. "
                "Use AutoKriging or TransGaussianKriging."
            )

    def _count_evaluations(self) -> float:
        return _EVALUATIONS_PER_SWEEP * (_WARMUP_SWEEPS + _SWEEPS_PER_DRAW * self._count_draws())

    def _fit(self, likelihood: Likelihood) -> Outcome:
        sample = self._sample
        n_draws = check_count(self.n_draws, "n_draws")
        rng = stream(self._seed(None))
        self.wide_probability_ = np.full(len(self._training.observed), np.nan)
        if is_all_trend(sample.design, sample.values):  # there is no noise to tell apart
            self.wide_probability_[self._order] = HEAVY_NUGGET.probabilities[-1]
            return super()._fit(likelihood)

        warps, *_ = warp_families(self.warp, sample.values, most_reach=warp_reach(len(sample)))
        likelihood = replace(likelihood, warps=warps, restricted=True, penalised=True)
        start = find_maximum(likelihood, **self._search_settings())
        kernel = kernel_or_default(self.kernel)
        family = FamilyGivenFactors(kernel, sample.points, self.metric_, variance=None, nugget=None)
        chain = run_chain(start, family, HEAVY_NUGGET, rng)
        sweeps = list(islice(chain, _WARMUP_SWEEPS, _WARMUP_SWEEPS + _SWEEPS_PER_DRAW * n_draws))
        draws = sweeps[::_SWEEPS_PER_DRAW]
        self._keep_components(
            [Component.at(one.likelihood, one.theta, 1 / n_draws) for one in draws]
        )
        self._keep_degrees_of_freedom(likelihood)
        on_bounds = self._describe(start, family, sweeps, rng)
        return Outcome(start.maximum.stop, start.maximum.n_iter, on_bounds)

    def _describe(
        self, start: Fit, family: FamilyGivenFactors, sweeps: list[Draw], rng: np.random.Generator
    ) -> list[str]:
        """Set the attributes to the posterior means, and name any that are on a bound."""
        theta = np.mean([sweep.theta for sweep in sweeps], axis=0)
        factors = np.array([sweep.factors for sweep in sweeps])
        # A row's weight in the estimates is its precision, so that is what is averaged.
        typical_factors = 1 / np.mean(1 / factors, axis=0)
        likelihood = replace(start.likelihood, covariances=family.given(typical_factors))
        posterior, _ = condition(likelihood, theta)
        self._keep(posterior, family, theta)
        self.warp_ = likelihood.warp(theta)
        self.warp_weights_ = {self.warp_.name: 1.0}
        self.n_parameters_ += likelihood.warps.size
        warn_if_mean_is_lost(self.warp_, self._sample.values)

        shares = np.mean(factors[..., None] == HEAVY_NUGGET.factors, axis=0)
        self.wide_probability_[self._order] = shares[:, -1]
        _, log_slope = self.warp_.forward(self._sample.values)
        log_density = log_density_over_factors(posterior, HEAVY_NUGGET, shares, rng)
        self.log_likelihood_ = log_density + float(log_slope.sum())
        return self._review(family, theta)

    def _refit_parameters(self) -> dict[str, Any]:
        return super()._refit_parameters() | {"n_draws": self.n_draws}
