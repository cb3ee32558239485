"""Kriging with the skew-Gaussian process."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_choice, check_count, check_number
from .._core.columns import Rows
from .._core.em import run_stochastic_em
from .._core.likelihood import Likelihood
from .._core.neighbors import adjacent_pairs
from .._core.parallel import blocks, parallel_map
from .._core.random import root_seed
from .._core.report import kernel_estimates
from .._core.typing import Array, RandomLike
from ..distributions import PredictiveDistribution
from ..kernels._covariance import Covariance
from ._base import Kriging
from ._chains import Chains
from ._posterior import Posterior
from ._skew_fit import Parameters, SkewProblem
from ._skew_posterior import SkewPosterior


def _penalty(n_parameters: int, n_rows: int) -> float:
    """Return half the penalty of AIC with Hurvich and Tsai's correction for small samples."""
    return n_parameters * n_rows / max(n_rows - n_parameters - 1, 1)


class SkewGaussianKriging(Kriging):
    """Kriging with the skew-Gaussian process, fitted by Monte Carlo EM.

    ``y = intercept + covariates · coef + skew_scale |X|^power + W``: model (4) of Zhang and
    El-Shaarawi, *On Spatial Skew-Gaussian Processes and Applications*. X is a standard Gaussian
    field, and W has the covariance ``variance · kernel + nugget · I``. If an estimated skew does
    not lower AICc, the fit is that of :class:`GaussianKriging`. A number fixes a parameter; None
    estimates it.

    Parameters
    ----------
    kernel, skew_kernel : kernel or None, default=None
        Of W and of X. None is ``Exponential()`` for W, and for X the same as for W.
    coords, metric, variance, nugget
        As in :class:`GaussianKriging`.
    intercept : float or None, default=None
        The paper's β0, which is not the mean.
    skew_scale : float or None, default=None
        The paper's σ1. It carries the sign of the skew.
    power : float, None or "auto", default="auto"
        One is the published model, whose skewness stays below one. Estimates lie in [0.7, 4].
        "auto" estimates it, but is one if `skew_scale` is fixed.
    sampler : {"gibbs", "slice"}, default="gibbs"
        Exact conditional draws, or the paper's slice sampler, which needs more sweeps.
    n_draws : int or None, default=None
        Draws of X kept for prediction. None is 512, or fewer for large samples, down to 16.
    n_chains : int or None, default=None
        None is 4, or 2 above 5,000 rows.
    n_neighbors : "auto", int or None, default="auto"
        As in :class:`GaussianKriging`, but "auto" is exact up to 400 rows and takes 15 beyond.
    max_iter : int, default=300
        The most EM iterations.
    tol : float, default=0.05
        EM stops when no parameter, on a relative scale, drifts by more than this plus its Monte
        Carlo scatter.
    n_jobs : int or None, default=None
        Workers for chains and blocks of points. Results do not depend on it.
    verbose : int, default=0
        Show progress.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the chains, and `sample` when it is given none.

    Attributes
    ----------
    skew_scale_, power_ : float
        `skew_scale_` is zero after a fall-back to the Gaussian model.
    skew_kernel_ : kernel or None
        Fitted; None after a fall-back.
    log_likelihood_, log_likelihood_error_ : float
        By annealing in both directions, and its error.
    kernel_, intercept_, coef_, variance_, nugget_, n_neighbors_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    Examples
    --------
    >>> from skewspatial import SkewGaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = SkewGaussianKriging(random_state=0).fit(meuse.data[:, :2], meuse.target)
    >>> model.skew_scale_ > 0
    True
    """

    _most_dense, _default_neighbors = 400, 15

    log_likelihood_error_: float

    def __init__(
        self,
        kernel: Any = None,
        skew_kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        intercept: float | None = None,
        skew_scale: float | None = None,
        variance: float | None = None,
        nugget: float | None = None,
        power: float | str | None = "auto",
        sampler: str = "gibbs",
        n_draws: int | None = None,
        n_chains: int | None = None,
        n_neighbors: int | str | None = "auto",
        max_iter: int = 300,
        tol: float = 0.05,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.kernel = kernel
        self.skew_kernel = skew_kernel
        self.coords = coords
        self.metric = metric
        self.intercept = intercept
        self.skew_scale = skew_scale
        self.variance = variance
        self.nugget = nugget
        self.power = power
        self.sampler = sampler
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.n_neighbors = n_neighbors
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _problem(self, gaussian: Likelihood, unit: float) -> SkewProblem:
        check_choice(self.sampler, "sampler", ("gibbs", "slice"))
        scale = None if self.skew_scale is None else check_number(self.skew_scale, "skew_scale")
        power: Any = self.power
        if isinstance(power, str) and power == "auto":
            power = None if scale is None else 1.0
        power = None if power is None else check_number(power, "power", 0)
        points, large = gaussian.solver.points, len(gaussian.y) > 5000
        count = (
            (2 if large else 4) if self.n_chains is None else check_count(self.n_chains, "n_chains")
        )
        edges = adjacent_pairs(points)
        # A trace of nugget in X lets the chains move; replicates need more.
        share = 1e-4 if np.any(points[edges[:, 0]] != points[edges[:, 1]], axis=1).all() else 1e-2
        kernel = gaussian.covariance.kernel if self.skew_kernel is None else self.skew_kernel
        field = Covariance(kernel, points, self.metric, 1 - share, share)
        chains = Chains(
            count, edges, self.sampler == "gibbs", root_seed(self.random_state), self.n_jobs
        )
        every = 2 if self.sampler == "gibbs" else 10
        draws = int(np.clip(3000 // len(points), count, 24))
        return SkewProblem(gaussian, field, scale, power, unit, chains, draws, every)

    def _fit(self, problem: Likelihood) -> list[str]:
        size, best = len(problem.y), self._maximise(problem, 1e-7, 100)
        plain = Posterior.of(problem, best.theta)
        skew = self._problem(problem, np.sqrt(plain.total))
        extra = skew.field.size + (skew.scale is None) + (skew.power is None)
        if (
            skew.scale != 0
            and not self._is_exact(problem)
            and (skew.scale or size >= 2 * (self.n_parameters_ + extra))
        ):
            given, sample = self._run_em(skew, plain, best.theta)
            gain = self.log_likelihood_ - plain.log_likelihood
            cost = _penalty(self.n_parameters_ + extra, size) - _penalty(self.n_parameters_, size)
            # In a large sample the error swamps the cost, and doubt goes to the skewed model.
            if skew.scale or gain + self.log_likelihood_error_ * (size > 400) > cost:
                self.n_parameters_ += extra
                self._model, self.skew_scale_, self.power_ = sample, given.scale, given.power
                self.skew_kernel_ = skew.field.family.fitted(given.field)
                self._store(problem.covariance, given.noise, sample.noise)
                return [f"skew_kernel {name}" for name in skew.field.family.on_bounds(given.field)]
        self.n_iter_, self.converged_ = best.n_iter, best.converged
        self.log_likelihood_, self.log_likelihood_error_ = plain.log_likelihood, 0.0
        self.skew_scale_, self.power_, self.skew_kernel_ = 0.0, skew.power or 1.0, None
        self._model = SkewPosterior(plain.ready(), None, 0.0, self.power_, self._offset)
        on_bounds = self._store(problem.covariance, best.theta, self._model.noise)
        return [] if self._warn_if_flat(problem.covariance) else on_bounds

    def _run_em(
        self, skew: SkewProblem, plain: Posterior, noise: Array
    ) -> tuple[Parameters, SkewPosterior]:
        size, theta, slow = len(skew.gaussian.y), skew.start(plain, noise), skew.every // 2
        n_draws = (
            int(np.clip(2**20 // size, 16, 512))
            if self.n_draws is None
            else check_count(self.n_draws, "n_draws")
        )
        n_steps = slow * int(np.clip(2**17 // size, 40, 800))
        skew.chains.anneal(skew.target(skew.unpack(theta)), n_steps // 2)
        self.n_iter_, self.converged_ = 1, True
        if self.n_parameters_ + skew.field.size or not (skew.scale and skew.power):
            theta, self.n_iter_, self.converged_ = run_stochastic_em(
                skew.step,
                theta,
                skew.bounds,
                max_iter=self.max_iter,
                tol=self.tol,
                window=8 if size > 5000 else 20,
                verbose=self.verbose,
            )
        given = skew.unpack(theta)
        target = skew.target(given)
        skew.chains.draw(target, 1, n_steps // 4)
        x = skew.chains.draw(target, n_draws, slow * (2 if size > 5000 else 6))
        self.log_likelihood_, self.log_likelihood_error_ = skew.chains.log_likelihood(
            target, n_steps
        )
        return given, SkewPosterior.of(skew, given, target, x, self._offset)

    def _mean(self, rows: Rows, noise: bool) -> Array:
        tasks = [(rows[part],) for part in blocks(len(rows), self._model.batch_size)]
        return np.concatenate(parallel_map(self._model.mean, tasks, self.n_jobs))

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        model = self._model
        return PredictiveDistribution(
            len(rows), lambda part: model.mixture(rows[part], noise), model.batch_size, self.n_jobs
        )

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        return self._model.draw(rows, count, rng, conditional, noise, self.n_jobs)

    def predict_linear(self, X: Any, return_std: bool = False) -> Any:
        """Return the best linear predictions, from the fitted mean and covariogram (6)."""
        rows = self._read(X)
        posterior, level = self._model.linear()
        parts = [
            posterior.predict(rows[part], True)
            for part in blocks(len(rows), self._model.batch_size)
        ]
        mean, variance = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return (level + mean[0], np.sqrt(variance)) if return_std else level + mean[0]

    def variogram(self, distance: Any) -> Array:
        """Return the semivariance of covariogram (6) at each distance along the first axis."""
        check_is_fitted(self)
        total, correlation = self._model.covariogram()
        return np.where(
            np.asarray(distance) == 0, 0.0, total * (1 - self._along_axis(correlation, distance))
        )

    def marginal_density(self, residual: Any) -> Array:
        """Return the fitted density of ``skew_scale |X|^power + W``."""
        check_is_fitted(self)
        x = (np.arange(3000) + 0.5) / 500
        shifted = np.asarray(residual, np.float64)[..., None] - self.skew_scale_ * x**self.power_
        return super().marginal_density(shifted) @ (np.exp(-(x**2) / 2) * np.sqrt(2 / np.pi) / 500)

    def _estimates(self) -> dict[str, float]:
        own = {"skew_scale": self.skew_scale_, "power": self.power_}
        if self.skew_kernel_ is not None:
            own |= kernel_estimates(self.skew_kernel_, "skew_kernel")
        return super()._estimates() | own
