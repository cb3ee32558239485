"""Kriging of warped values, averaged over the parameters' posterior."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.checks import check_count
from .._core.columns import Rows
from .._core.importance import importance_sample, thin
from .._core.likelihood import Likelihood
from .._core.optimize import Maximum
from .._core.typing import Array
from .._core.warps import Warp, candidates
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ..distributions._student import mixing_draws
from ._base import Kriging
from ._posterior import Posterior
from ._search import explore


def _evidence(fit: Maximum) -> float:
    """Return Laplace's approximation of the marginal likelihood."""
    return (
        fit.value
        - np.linalg.slogdet((fit.information + 1e-9 * np.eye(len(fit.theta))) / (2 * np.pi))[1] / 2
    )


class TransGaussianKriging(Kriging):
    """Kriging after a fitted warp, with the parameters' uncertainty in the prediction.

    ``warp(y)`` follows the model of :class:`GaussianKriging`. As in De Oliveira, Kedem and Short,
    *Bayesian Prediction of Transformed Gaussian Random Fields*, the trend and the variance are
    integrated out exactly, and the warp and the correlation by sampling, under weak priors.
    Predictions are on the scale of `y`.

    Parameters
    ----------
    kernel, coords, metric
        As in :class:`GaussianKriging`.
    warp : str or None, default="auto"
        "auto" averages over "box-cox" (if `y` is positive), "shifted-box-cox" and "sinh-arcsinh".
        The others are "log", "sqrt" and "yeo-johnson".
    variance, nugget : float or None, default=None
        On the warped scale, so a positive number needs a warp without free parameters.
    n_draws : int or None, default=None
        Posterior draws in a prediction; 1 takes the mode. None is 48 up to 500 rows, 8 up to
        1,500, and 1 beyond, where the parameters are well determined.
    n_neighbors, max_iter, tol, n_jobs, verbose
        As in :class:`GaussianKriging`, but "auto" is exact up to 1,000 rows.

    Attributes
    ----------
    warp_ : object
        The most probable warp, with `name`, `estimates`, ``forward(y)`` (which also returns the
        log-slope) and ``inverse(z)``.
    warp_weights_ : dict
        Each family's share of the prediction.
    kernel_, intercept_, coef_, variance_, nugget_
        At the posterior mode, on the scale of `warp_`.
    log_likelihood_ : float
        Of `y` at that mode, Jacobian included.
    n_neighbors_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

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

    def __init__(
        self,
        kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        warp: str | None = "auto",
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

    def _fit(self, problem: Likelihood) -> list[str]:
        size, covariance = len(problem.y), problem.covariance
        count = 48 if size <= 500 else 8 if size <= 1500 else 1
        count = count if self.n_draws is None else check_count(self.n_draws, "n_draws")
        warps = candidates(self.warp, problem.y)
        if warps[0].table and not covariance.free_total:
            raise ValueError(
                f"variance and nugget have no fixed scale while warp={self.warp!r} is estimated. "
                'Leave them None, set nugget=0, or use warp="log" or "sqrt".'
            )
        problems = [replace(problem, warp=warp, restricted=True, penalised=True) for warp in warps]
        if self._is_exact(problem):
            problems, count = [replace(problems[0], warp=problem.warp)], 1
        elif count == 1 and len(problems) > 1:
            problems = [max(problems, key=lambda one: _evidence(explore(one, self.tol)))]
        fits = [self._maximise(one, self.tol, self.max_iter) for one in problems]
        first = int(np.argmax([_evidence(fit) for fit in fits]))
        (own, self.warp_), best = problems[first].split(fits[first].theta), fits[first]
        mode = Posterior.of(problems[first], best.theta)
        self.n_iter_ = best.n_iter
        self.converged_ = best.converged
        self.log_likelihood_ = mode.log_likelihood
        self.n_parameters_ += len(self.warp_.parameters)
        on_bounds = self._store(covariance, own, mode)
        # A Student-t with fewer degrees of freedom has no variance.
        self._df = max(size - len(problem.design), 3.0) if covariance.free_total else np.inf
        self._components = [(mode.ready() if count == 1 else mode, self.warp_)]
        self._weights = np.ones(1)
        if count > 1 and len(best.theta):
            self._integrate(problems, fits, count)
        self.warp_weights_ = dict.fromkeys((warp.name for warp in warps), 0.0)
        for (_, warp), weight in zip(self._components, self._weights, strict=True):
            self.warp_weights_[warp.name] = self.warp_weights_.get(warp.name, 0.0) + float(weight)
        return [] if self._warn_if_flat(covariance) else on_bounds

    def _integrate(self, problems: list[Likelihood], fits: list[Maximum], count: int) -> None:
        """Sample each family that is not hopeless, and keep `count` draws from all together."""
        draws, log_weights, floor = [], [], max(map(_evidence, fits)) - 5
        for problem, fit in zip(problems, fits, strict=True):
            if _evidence(fit) > floor:
                points, weights = importance_sample(
                    problem.value, fit.theta, fit.information, problem.bounds, 3 * count
                )
                draws += [(problem, theta) for theta in points]
                log_weights += list(weights)
        chosen, self._weights = thin(np.array(log_weights), count)
        self._components = [
            (Posterior.of(*draws[k]), draws[k][0].split(draws[k][1])[1]) for k in chosen
        ]

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        posteriors = [one.ready() for one, _ in self._components]
        df = self._df
        weights = self._weights
        warps: list[Warp] = [warp for _, warp in self._components]

        def batch(part: slice) -> Mixture:
            means, variances = zip(
                *(one.predict(rows[part], noise) for one in posteriors), strict=True
            )
            return Mixture(np.concatenate(means), np.sqrt(variances), df, warps, weights)

        return PredictiveDistribution(
            len(rows), batch, min(posteriors[0].solver.batch_size, 2048), self.n_jobs
        )

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        components, which = [(self._posterior, self.warp_)], np.zeros(count, np.intp)
        spread = np.ones((count, 1))
        if conditional:
            components = self._components
            which = rng.choice(len(self._weights), count, p=self._weights)
            spread = mixing_draws(rng, self._df, spread.shape)
        result = np.empty((count, len(rows)))
        for k in np.unique(which):
            (posterior, warp), own = components[k], which == k
            means, errors = posterior.ready().draw(
                rows, 0 * which[own], rng, conditional, noise, self.n_jobs
            )
            result[own] = warp.inverse(means + spread[own] * errors)
        return result

    def _residuals(self, rows: Rows, y: Array) -> Array:
        return super()._residuals(rows, self.warp_.forward(y)[0])

    def _frozen(self) -> dict[str, Any]:
        return {"n_draws": 1} | ({"warp": self.warp_.name} if self.warp_.table else {})

    def _estimates(self) -> dict[str, float]:
        own = {f"{self.warp_.name} {name}": value for name, value in self.warp_.estimates.items()}
        return super()._estimates() | own
