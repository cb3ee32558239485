"""Kriging of warped values, averaged over the parameters' posterior."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._estimator.convergence import warn_if_mean_is_lost
from .._inputs.checks import check_count
from .._inputs.columns import Rows
from .._numerics.importance import importance_sample, thin
from .._numerics.stopping import first_failure
from .._process.covariance import KernelWithNugget
from .._process.likelihood import Likelihood
from .._process.observations import is_all_trend
from .._process.posterior import Posterior, condition
from .._process.search import Fit, explore, find_maximum, finish
from .._runtime.parallel import blocks
from .._state import State, nest, section, stack, unstack
from .._typing import Array
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ..distributions._signal import warp_of
from ..distributions._student import mixing_draws
from ..warps import Identity, Warp
from ..warps._family import NO_WARP, refit_warp, warp_estimates, warp_families
from ._anchor import SampleAnchor
from ._base import Kriging, Outcome
from ._stored import PosteriorBuilder, posterior_state

_DEFAULT_DRAWS = ((500, 48), (1500, 8))  # up to so many rows, so many draws; beyond, the mode
_PROPOSALS_PER_DRAW = 3
_HOPELESS = 5.0  # a family this far behind in log-evidence has under 1% of the weight
_LEAST_DF = 3.0  # a Student-t with fewer degrees of freedom has no variance
_LARGEST_BATCH = 2048
# A small sample gives heavy tails, which a warp must not blow up. So with 20 rows it turns straight
# at the data's ends, with 50 one range beyond them, and with 150 nowhere that matters.
_ROWS_FOR_ONE_RANGE = 50
_REACH_EXPONENT = 4
# Of a prediction's variance over the sample's: a place is at most a little less known than a random
# one of the sampled places.
_VARIANCE_CEILING = 1.5


class _Signal(NamedTuple):
    """The signal's moments on the warped scale; the variance is this share of kriging's own."""

    mean: Array
    variance: Array
    kept_share: Array


class _Component(NamedTuple):
    """One draw of the parameters, with its share of the prediction."""

    warp: Warp
    posterior: Posterior
    weight: float

    @property
    def nugget(self) -> float:
        """The variance of the noise, on the warped scale."""
        covariance = self.posterior.covariance
        assert isinstance(covariance, KernelWithNugget)
        return self.posterior.total * covariance.nugget_share

    def warp_of(self, noise: bool, df: float) -> Warp:
        """Return the warp of an observation, or of the signal."""
        return warp_of(self.warp, self.nugget, noise=noise, df=df)

    def prepared(self) -> "_Component":
        """Return the component with the work done that its predictions share."""
        return self._replace(posterior=self.posterior.prepared())

    def signal(self, rows: Rows, ceiling: float | None) -> _Signal:
        """Krige the signal, with a variance of at most `ceiling` times the sample's."""
        (mean,), variance = self.posterior.predict(rows, noise=False)
        if ceiling is None:
            return _Signal(mean, variance, kept_share=np.ones(len(rows)))
        anchor = SampleAnchor.of(self.posterior, self.nugget, ceiling)
        mean, share = anchor.pull(rows, mean, variance)
        return _Signal(mean, share * variance, share)


class TransGaussianKriging(Kriging):
    """Kriging after a fitted warp, with the parameters' uncertainty in the prediction.

    ``warp(y)`` follows the model of :class:`GaussianKriging`. The trend and the variance are
    integrated out exactly, and the warp and the correlation by sampling, under weak priors.
    Predictions are on the scale of `y`.

    Parameters
    ----------
    kernel, coords, metric
        As in :class:`GaussianKriging`.
    warp : warp, str or None, default="auto"
        An instance from :mod:`skewspatial.warps`, or its name. "auto" averages over "box-cox" (if
        `y` is positive), "shifted-box-cox" and "sinh-arcsinh". The other names are "log", "sqrt"
        and "yeo-johnson".
    variance, nugget : float or None, default=None
        On the warped scale, so a positive number needs a warp without free parameters.
    n_draws : int or None, default=None
        Posterior draws in a prediction; 1 takes the mode. None is 48 up to 500 rows, 8 up to
        1,500, and 1 beyond, where the parameters are well determined.
    n_neighbors, max_iter, tol, n_jobs, verbose
        As in :class:`GaussianKriging`, but "auto" is exact up to 1,000 rows.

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
    n_neighbors_, n_parameters_, n_iter_, converged_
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
    _ceiling: float | None

    def __init__(
        self,
        kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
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
        most_reach = np.inf
        if family.has_free_total:
            most_reach = (len(self._sample) / _ROWS_FOR_ONE_RANGE) ** _REACH_EXPONENT
        warps = warp_families(self.warp, self._sample.values, most_reach=most_reach)
        if warps[0].size:
            family.require_fixed_scale(self.warp)
        self.warp_weights_ = {one.template.name: 0.0 for one in warps}
        n_draws = self._count_draws()
        if is_all_trend(self._sample.design, self._sample.values):
            warps = [NO_WARP]
            n_draws = 1
        rivals = [replace(likelihood, warps=one, restricted=True, penalised=True) for one in warps]
        fits = self._plausible_fits(rivals, only_best=n_draws == 1)

        best = max(fits, key=lambda fit: fit.log_evidence)
        mode, self.log_likelihood_ = condition(best.likelihood, best.theta)
        self._keep(mode, family, best.theta)
        self.warp_ = best.likelihood.warp(best.theta)
        warn_if_mean_is_lost(self.warp_, self._sample.values)
        self.n_parameters_ += best.likelihood.warps.size
        self._df = np.inf
        self._ceiling = None
        if family.has_free_total and not isinstance(self.warp_, Identity):
            self._ceiling = _VARIANCE_CEILING
        if family.has_free_total:
            self._df = max(likelihood.degrees_of_freedom - len(self._sample.design), _LEAST_DF)
        if n_draws > 1 and len(best.theta):
            self._keep_components(_posterior_draws(fits, n_draws))
        else:
            self._keep_components([_Component(self.warp_, mode, weight=1.0)])
        for warp, _, weight in self._components:
            self.warp_weights_[warp.name] = self.warp_weights_.get(warp.name, 0.0) + weight

        stop = first_failure(*(fit.maximum.stop for fit in fits))
        n_iter = max(fit.maximum.n_iter for fit in fits)
        return Outcome(stop, n_iter, self._review(family, best.theta))

    def _count_draws(self) -> int:
        if self.n_draws is not None:
            return check_count(self.n_draws, "n_draws")
        return next((count for most, count in _DEFAULT_DRAWS if len(self._sample) <= most), 1)

    def _plausible_fits(self, rivals: list[Likelihood], only_best: bool) -> list[Fit]:
        """Find the mode of each family of warps, and drop the families that have no chance."""
        settings: dict[str, Any] = {"tol": self.tol, "max_iter": self.max_iter}
        if only_best and len(rivals) > 1:
            rough = max(map(explore, rivals), key=lambda fit: fit.log_evidence)
            return [finish(rough, **settings, verbose=self.verbose)]
        fits = [find_maximum(rival, **settings, verbose=self.verbose) for rival in rivals]
        highest = max(fit.log_evidence for fit in fits)
        return [fit for fit in fits if not fit.log_evidence < highest - _HOPELESS]

    def _keep_components(self, components: list[_Component]) -> None:
        if len(components) == 1:  # the factors of many would take too much memory
            components = [components[0].prepared()]
        self._components = components

    def _private_state(self) -> State:
        components = [
            {"warp": warp, "weight": weight} | posterior_state(posterior)
            for warp, posterior, weight in self._components
        ]
        own = {"df": self._df, "variance_ceiling": self._ceiling}
        return super()._private_state() | own | nest("components", stack(components))

    def _restore_posterior(self, state: State, builder: PosteriorBuilder) -> None:
        def posterior(own_state: State, warp: Warp) -> Posterior:
            return builder.build(own_state, warp.forward(self._sample.values)[0])

        self._df = state["df"]
        self._ceiling = state["variance_ceiling"]
        self._posterior = posterior(section(state, "process"), self.warp_)
        components = [
            _Component(one["warp"], posterior(one, one["warp"]), one["weight"])
            for one in unstack(section(state, "components"))
        ]
        self._keep_components(components)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        components = [component.prepared() for component in self._components]
        df = self._df
        ceiling = self._ceiling
        warps = [component.warp_of(noise, df) for component in components]
        weights = np.array([component.weight for component in components])
        nuggets = np.array([[component.nugget if noise else 0.0] for component in components])

        def batch(part: slice) -> Mixture:
            signals = [component.signal(rows[part], ceiling) for component in components]
            means, variances, _ = map(np.array, zip(*signals, strict=True))
            return Mixture(means, np.sqrt(variances + nuggets), df, warps, weights)

        return PredictiveDistribution(len(rows), batch, self._batch_size, self.n_jobs)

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
            components = [_Component(self.warp_, self._posterior, weight=1.0)]
            chosen = np.zeros(count, np.intp)
            df = np.inf
            student_scale = np.ones((count, 1))
        draws = np.empty((count, len(rows)))
        for index in np.unique(chosen):
            component = components[index].prepared()
            is_chosen = chosen == index
            first_row = np.zeros(np.count_nonzero(is_chosen), np.intp)
            means, errors = component.posterior.draw(
                rows, first_row, rng, conditional=conditional, noise=False, n_jobs=self.n_jobs
            )
            if conditional and self._ceiling is not None:
                for part in blocks(len(rows), self._batch_size):
                    signal = component.signal(rows[part], self._ceiling)
                    means[:, part] = signal.mean
                    errors[:, part] *= np.sqrt(signal.kept_share)
            if noise:
                errors += np.sqrt(component.nugget) * rng.standard_normal(errors.shape)
            warped = means + student_scale[is_chosen] * errors
            draws[is_chosen] = component.warp_of(noise, df).inverse(warped)
        return draws

    def _warped(self, y: Array) -> Array:
        return self.warp_.forward(y)[0]

    def _refit_parameters(self) -> dict[str, Any]:
        return {"n_draws": 1, "warp": refit_warp(self.warp, self.warp_)}

    def _estimates(self) -> dict[str, float]:
        return super()._estimates() | warp_estimates(self.warp_)


def _posterior_draws(fits: list[Fit], count: int) -> list[_Component]:
    """Sample around each family's mode, and keep `count` draws from all of them together."""
    proposals: list[tuple[Likelihood, Array]] = []
    log_weights = []
    for fit in fits:
        likelihood = fit.likelihood
        vectors, own_log_weights = importance_sample(
            likelihood.value,
            fit.theta,
            fit.maximum.information,
            likelihood.bounds,
            _PROPOSALS_PER_DRAW * count,
        )
        proposals += [(likelihood, theta) for theta in vectors]
        log_weights.append(own_log_weights)
    components = []
    for index, weight in zip(*thin(np.concatenate(log_weights), count), strict=True):
        likelihood, theta = proposals[index]
        posterior, _ = condition(likelihood, theta)
        components.append(_Component(likelihood.warp(theta), posterior, float(weight)))
    return components
