"""Kriging of warped values, averaged over the parameters' posterior."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimator.convergence import warn_if_mean_is_lost
from .._inputs.checks import check_count
from .._inputs.columns import Rows
from .._numerics.stopping import first_failure
from .._process.anchor import warp_reach
from .._process.fitting import condition_on, find_maxima
from .._process.likelihood import Likelihood
from .._process.observations import is_all_trend
from .._runtime.duration import check_duration
from .._runtime.parallel import blocks
from .._state import State, nest, section, stack, unstack
from .._typing import Array
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ..distributions._nugget import NORMAL_NUGGET
from ..distributions._student import mixing_draws
from ..warps import Warp
from ..warps._family import NO_WARP, refit_warp, warp_estimates, warp_families
from ._base import Kriging, Outcome
from ._components import Component, posterior_draws, signals
from ._stored import PosteriorBuilder

# The default draws fall as the posterior's width does, with the square root of the rows.
_DRAWS_FOR_100_ROWS = 13
_MOST_DEFAULT_DRAWS = 24
_MOST_ROWS_OF_ALL_DRAWS = 4500  # so they give way to the mode one by one, and time never drops far
_FEWEST_DRAWS_FOR_FAMILIES = 3  # fewer go to the best family of warps
_EVALUATIONS_PER_DRAW = 2  # its proposals need no gradient
_SECONDS_PER_SIMULATED_ROW = 3e-5  # for each draw of the parameters, however many samples it has
_LEAST_DF = 3.0  # a Student-t with fewer degrees of freedom has no variance
_LARGEST_BATCH = 2048


class TransGaussianKriging(Kriging):
    """Kriging after a fitted warp, with the parameters' uncertainty in the prediction.

    ``warp(y)`` follows the model of :class:`GaussianKriging`. The trend and the variance are
    integrated out exactly, and the warp and the correlation by sampling, under weak priors.
    Predictions are on the scale of `y`.

    Parameters
    ----------
    kernel, coords, metric, drift, censored, error, outliers
        As in :class:`GaussianKriging`.
    lower_bound, upper_bound : float or None, default=None
        No value lies beyond them, and each has a probability of its own, as zero has for rain. None
        looks for a pile of values at an extreme; infinity is no bound. See :doc:`/measurements`.
    warp : warp, str or None, default="auto"
        An instance from :mod:`skewspatial.warps`, or its name. "auto" averages over "box-cox" (if
        `y` is positive), "shifted-box-cox" and "sinh-arcsinh". The other names are "log", "sqrt"
        and "yeo-johnson".
    variance, nugget : float or None, default=None
        On the warped scale, so a positive number needs a warp without free parameters.
    n_draws : int or None, default=None
        The most posterior draws in a prediction; 1 takes the mode. None is 24 for the smallest
        samples, 13 for 100 rows, and 1 beyond 2,250, where the parameters are well determined.
    n_neighbors, max_iter, tol, n_jobs, verbose
        As in :class:`GaussianKriging`, but "auto" is never exact beyond 1,000 rows.

    Attributes
    ----------
    warp_ : :class:`~skewspatial.warps.Warp`
        The most probable warp.
    warp_weights_ : dict
        Each family's share of the prediction.
    kernel_, intercept_, coef_, variance_, nugget_, nugget_share_
        At the posterior mode, on the scale of `warp_`.
    log_likelihood_ : float
        Of `y` at that mode, Jacobian included.
    lower_bound_, upper_bound_ : float
        As given or found; infinite where there is none.
    outliers_, n_neighbors_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    References
    ----------
    De Oliveira, Kedem and Short, *Bayesian Prediction of Transformed Gaussian Random Fields*.

    Examples
    --------
    >>> from skewspatial import TransGaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = TransGaussianKriging().fit(meuse.data[:, :2], meuse.target)
    >>> low, high = model.predict_distribution(meuse.grid[:1, :2]).interval(0.9)
    >>> bool(0 < low[0] < high[0])
    True
    """

    _most_dense = 1000
    _nugget_law = NORMAL_NUGGET

    def __init__(
        self,
        kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        drift: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
        warp: Warp | str | None = "auto",
        variance: float | None = None,
        nugget: float | None = None,
        n_draws: int | None = None,
        n_neighbors: int | str | None = "auto",
        max_iter: int = 100,
        tol: float = 1e-7,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.coords = coords
        self.metric = metric
        self.drift = drift
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.censored = censored
        self.error = error
        self.outliers = outliers
        self.warp = warp
        self.variance = variance
        self.nugget = nugget
        self.n_draws = n_draws
        self.n_neighbors = n_neighbors
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit(self, likelihood: Likelihood) -> Outcome:
        family = likelihood.covariances
        most_reach = warp_reach(len(self._sample)) if family.has_free_total else np.inf
        warps = warp_families(self.warp, self._sample.values, most_reach=most_reach)
        if warps[0].size:
            family.require_fixed_scale(self.warp)
        self.warp_weights_ = {one.template.name: 0.0 for one in warps}
        n_draws = self._count_draws()
        if is_all_trend(self._sample.design, self._sample.values):
            warps = [NO_WARP]
            n_draws = 1
        rivals = [replace(likelihood, warps=one, restricted=True, penalised=True) for one in warps]
        only_best = n_draws < _FEWEST_DRAWS_FOR_FAMILIES
        fits = find_maxima(rivals, only_best=only_best, **self._search_settings())

        best = max(fits, key=lambda fit: fit.log_evidence)
        mode, self.log_likelihood_ = condition_on(best.likelihood, best.theta)
        self._keep(mode, family, best.theta)
        self.warp_ = best.likelihood.warp(best.theta)
        self.n_parameters_ += best.likelihood.warps.size
        self._df = np.inf  # with limits or errors the variance is sampled, like the rest
        if self._sample.are_plain:
            warn_if_mean_is_lost(self.warp_, self._sample.values)
            if family.has_free_total:
                self._keep_degrees_of_freedom(likelihood)
        if n_draws > 1 and len(best.theta):
            self._keep_components(posterior_draws(fits, n_draws))
        else:
            self._keep_components([Component.at(best.likelihood, best.theta, weight=1.0)])
        for component in self._components:
            name = component.warp.name
            self.warp_weights_[name] = self.warp_weights_.get(name, 0.0) + component.weight

        stop = first_failure(*(fit.maximum.stop for fit in fits))
        n_iter = max(fit.maximum.n_iter for fit in fits)
        return Outcome(stop, n_iter, self._review(family, best.theta))

    def _keep_degrees_of_freedom(self, likelihood: Likelihood) -> None:
        self._df = max(likelihood.solver.n_terms - len(self._sample.design), _LEAST_DF)

    def _count_draws(self) -> int:
        if self.n_draws is not None:
            return check_count(self.n_draws, "n_draws")
        n_rows = len(self._sample)
        useful = round(_DRAWS_FOR_100_ROWS * (100 / n_rows) ** 0.5)
        affordable = _MOST_ROWS_OF_ALL_DRAWS // n_rows
        return max(min(useful, affordable, _MOST_DEFAULT_DRAWS), 1)

    def _count_evaluations(self) -> float:
        return super()._count_evaluations() + _EVALUATIONS_PER_DRAW * self._count_draws()

    def _keep_components(self, components: list[Component]) -> None:
        if len(components) == 1:  # the factors of many would take too much memory
            components = [components[0].prepared()]
        self._components = components

    def _private_state(self) -> State:
        components = stack([component.to_state() for component in self._components])
        return super()._private_state() | {"df": self._df} | nest("components", components)

    def _restore_posterior(self, state: State, builder: PosteriorBuilder) -> None:
        y = self._sample.values
        self._df = state["df"]
        self._posterior = builder.build(section(state, "process"), self._warped(y))
        components = unstack(section(state, "components"))
        self._keep_components([Component.from_state(one, builder, y) for one in components])

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        components = [component.prepared() for component in self._components]
        df = self._df
        warps = [
            component.warp_of(self._bounds, noise, df, self._nugget_law) for component in components
        ]
        weights = np.array([component.weight for component in components])

        def batch(part: slice) -> Mixture:
            means, variances, _ = np.stack(signals(components, rows[part]), axis=1)
            signal = Mixture(means, np.sqrt(variances), df, warps, weights)
            return self._with_noise(signal) if noise else signal

        return PredictiveDistribution(len(rows), batch, self._batch_size, self.n_jobs)

    def _leave_one_out(self) -> Mixture:
        components = self._components
        means, variances = np.empty((2, len(components), len(self._sample)))
        for k, component in enumerate(components):
            means[k], variances[k], _ = component.left_out_signal()
        warps = [component.warp for component in components]
        weights = np.array([component.weight for component in components])
        return self._with_noise(Mixture(means, np.sqrt(variances), self._df, warps, weights))

    def _with_noise(self, signal: Mixture) -> Mixture:
        return self._nugget_law.added_to(signal, [one.nugget for one in self._components])

    @property
    def _batch_size(self) -> int:
        return min(self._posterior.solver.batch_size, _LARGEST_BATCH)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        if conditional:
            components = self._components
            weights = [component.weight for component in components]
            chosen = rng.choice(len(components), count, p=weights)
            df = self._df
            student_scale = mixing_draws(rng, df, (count, 1))
        else:
            components = [Component(self.warp_, self._posterior)]
            chosen = np.zeros(count, np.intp)
            df = np.inf
            student_scale = np.ones((count, 1))
        check_duration(
            _SECONDS_PER_SIMULATED_ROW * len(np.unique(chosen)) * len(rows),
            f"Drawing samples of {len(rows):,} rows",
            "Each draw of the parameters has its own simulation. Lower n_draws, or raise n_jobs.",
            self.n_jobs,
        )
        draws = np.empty((count, len(rows)))
        for index in np.unique(chosen):
            component = components[index].prepared()
            is_chosen = chosen == index
            first_row = np.zeros(np.count_nonzero(is_chosen), np.intp)
            means, errors = component.posterior.draw(
                rows, first_row, rng, conditional=conditional, noise=False, n_jobs=self.n_jobs
            )
            if conditional and component.anchor is not None:
                for part in blocks(len(rows), self._batch_size):
                    signal = component.signal(rows[part])
                    means[:, part] = signal.mean
                    errors[:, part] *= np.sqrt(signal.kept_share)
            if noise:
                errors += np.sqrt(component.nugget) * self._nugget_law.draw(rng, errors.shape)
            warp = component.warp_of(self._bounds, noise, df, self._nugget_law)
            draws[is_chosen] = warp.inverse(means + student_scale[is_chosen] * errors)
        return draws

    def _warped(self, y: Array) -> Array:
        return self.warp_.forward(y)[0]

    def _refit_parameters(self) -> dict[str, Any]:
        own = {"n_draws": 1, "warp": refit_warp(self.warp, self.warp_)}
        return super()._refit_parameters() | own

    def _estimates(self) -> dict[str, float]:
        return super()._estimates() | warp_estimates(self.warp_)
