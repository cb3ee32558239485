"""The skew-Gaussian estimator, and its choice between a skewed and a Gaussian fit."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._estimator.report import kernel_estimates
from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.columns import Rows
from ..._numerics.neighbors import adjacent_pairs
from ..._numerics.optimize import Maximum
from ..._numerics.stopping import Stop
from ..._numerics.variates import HALF_NORMAL_MEAN
from ..._process.covariance import Covariance
from ..._process.families import CovarianceFamily
from ..._process.likelihood import Likelihood
from ..._process.observations import is_all_trend
from ..._process.posterior import Posterior, condition
from ..._process.search import Fit, find_maximum
from ..._runtime.batches import predict_in_batches
from ..._runtime.messages import warn
from ..._runtime.parallel import blocks
from ..._state import State, nest, section
from ..._typing import Array, RandomLike
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...kernels._standard import kernel_or_default
from .._base import Kriging, Outcome
from .._stored import PosteriorBuilder, posterior_state
from .chains import Chains
from .effort import Effort
from .em import SkewProblem
from .fit import GaussianFit, SkewFit, fit_skew
from .left_out import leave_out
from .levels import MOST_ROWS_AT_ONCE
from .posterior import SkewPosterior

_GAUSSIAN_TOL = 1e-7
_GAUSSIAN_ITERATIONS = 100
_EVALUATIONS = 600  # EM and its chains take about as long as so many Gaussian likelihoods
_ROWS_PER_PARAMETER = 2  # the fewest with which a skew is estimated
# A trace of nugget in X lets the chains move; replicates need more.
_LATENT_NUGGET = 1e-4
_LATENT_NUGGET_WITH_REPLICATES = 1e-2
_SMOOTHNESS = "nu"
_QUADRATURE_STEP = 0.002  # in |X|, for the marginal density
_QUADRATURE_END = 6.0


def _aicc_penalty(n_parameters: int, n_rows: int) -> float:
    """Return half the penalty of AIC with Hurvich and Tsai's correction for small samples."""
    return n_parameters * n_rows / max(n_rows - n_parameters - 1, 1)


class SkewGaussianKriging(Kriging):
    """Kriging with the skew-Gaussian process, fitted by Monte Carlo EM.

    ``y = intercept + covariates · coef + skew_scale |X|^power + W``: model (4) of Zhang and
    El-Shaarawi. X is a standard Gaussian field, and W has the covariance
    ``variance · kernel + nugget · I``. If an estimated skew does not lower AICc, the fit falls
    back to that of :class:`GaussianKriging`, and a warning says so. A number fixes a parameter;
    None estimates it.

    Parameters
    ----------
    kernel, skew_kernel : kernel or None, default=None
        Of W and of X. None is ``Exponential()`` for W, and for X the same as for W.
    shared_smoothness : bool or "auto", default="auto"
        Estimate one smoothness for both kernels, which must be ``Matern(nu=None)``, as the paper
        does. "auto" shares an estimated smoothness if `skew_kernel` is None.
    coords, metric, outliers, variance, nugget
        As in :class:`GaussianKriging`.
    censored, error : name, position or None, default=None
        This model takes neither in a fit, and names those that do.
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
        Draws of X kept for prediction. None is 512, or fewer for large samples, down to 32.
    n_chains : int or None, default=None
        None is 4, or 3 above 3,750 rows and 2 above 5,000.
    n_neighbors : "auto", int or None, default="auto"
        As in :class:`GaussianKriging`, but "auto" is exact up to 250 rows and takes 15 beyond.
    max_iter : int, default=300
        The most EM iterations, on the whole sample and on each subset that leads to it.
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
    fallback_reason_ : str or None
        Why the fit fell back; None if it did not.
    log_likelihood_, log_likelihood_error_ : float
        By annealing in both directions, and its error. Above 400 rows, from predictions of ever
        denser subsets, which understate it somewhat.
    n_iter_, converged_
        Of EM, also if it led to a fall-back. Without EM, of the Gaussian fit.
    kernel_, intercept_, coef_, variance_, nugget_, nugget_share_
        As in :class:`GaussianKriging`.
    outliers_, n_neighbors_, n_parameters_
        As in :class:`GaussianKriging`.

    References
    ----------
    Zhang and El-Shaarawi, *On Spatial Skew-Gaussian Processes and Applications*.

    Examples
    --------
    >>> from skewspatial import SkewGaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = SkewGaussianKriging(random_state=0).fit(meuse.data[:, :2], meuse.target)
    >>> model.skew_scale_ > 0
    True
    """

    _most_dense = 250
    _default_neighbors = 15

    def __init__(
        self,
        kernel: Any = None,
        skew_kernel: Any = None,
        *,
        shared_smoothness: bool | str = "auto",
        coords: Any = None,
        metric: str = "euclidean",
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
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
        self.shared_smoothness = shared_smoothness
        self.coords = coords
        self.metric = metric
        self.censored = censored
        self.error = error
        self.outliers = outliers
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

    def _fit(self, likelihood: Likelihood) -> Outcome:
        if self.censored is not None or self.error is not None:
            raise ValueError(
                "SkewGaussianKriging takes neither censored values nor known errors. Use "
                "TransGaussianKriging, which takes both."
            )
        effort = self._effort()
        gaussian = find_maximum(
            likelihood, tol=_GAUSSIAN_TOL, max_iter=_GAUSSIAN_ITERATIONS, verbose=self.verbose
        )
        plain, self.log_likelihood_ = condition(gaussian.likelihood, gaussian.theta)
        problem = self._problem(gaussian.likelihood, plain, effort)
        ending: Maximum | SkewFit = gaussian.maximum
        self.fallback_reason_ = self._reason_not_to_try(problem)
        if problem.fixed_scale != 0 and self.fallback_reason_ is None:
            start = GaussianFit(gaussian.theta, plain, self.log_likelihood_)
            skewed = fit_skew(problem, start, effort, **self._search_settings())
            self.fallback_reason_ = self._reason_to_reject(problem, skewed)
            if self.fallback_reason_ is None:
                return self._keep_skewed(problem, skewed)
            if ending.stop is Stop.CONVERGED:  # the choice of model rests on both fits
                ending = skewed
        on_bounds = self._keep_gaussian(problem, gaussian, plain)
        return Outcome(ending.stop, ending.n_iter, on_bounds)

    @property
    def _is_robust(self) -> bool:
        return True

    def _count_evaluations(self) -> float:
        is_gaussian = np.isscalar(self.skew_scale) and self.skew_scale == 0
        return super()._count_evaluations() if is_gaussian else _EVALUATIONS

    def _effort(self) -> Effort:
        check_choice(self.sampler, "sampler", ("gibbs", "slice"))
        return Effort.of(
            n_rows=len(self._sample),
            is_gibbs=self.sampler == "gibbs",
            n_chains=None if self.n_chains is None else check_count(self.n_chains, "n_chains"),
            n_draws=None if self.n_draws is None else check_count(self.n_draws, "n_draws"),
        )

    def _fixed_power(self) -> float | None:
        if isinstance(self.power, str) and self.power == "auto":
            return None if self.skew_scale is None else 1.0
        return None if self.power is None else check_number(self.power, "power", 0)

    def _problem(self, likelihood: Likelihood, plain: Posterior, effort: Effort) -> SkewProblem:
        points = self._sample.points
        edges = adjacent_pairs(points)
        has_replicates = np.all(points[edges[:, 0]] == points[edges[:, 1]], axis=1).any()
        share = _LATENT_NUGGET_WITH_REPLICATES if has_replicates else _LATENT_NUGGET
        kernel = kernel_or_default(self.kernel if self.skew_kernel is None else self.skew_kernel)
        scale = None if self.skew_scale is None else check_number(self.skew_scale, "skew_scale")
        chains = Chains(
            effort.n_chains,
            edges,
            is_gibbs=self.sampler == "gibbs",
            seed=self._seed(None),
            n_jobs=self.n_jobs,
        )
        latent = CovarianceFamily(kernel, points, self.metric_, variance=1 - share, nugget=share)
        return SkewProblem(
            gaussian=likelihood,
            latent=latent,
            fixed_scale=scale,
            fixed_power=self._fixed_power(),
            unit=float(np.sqrt(plain.total)),
            constant_weights=self._sample.design.mean(axis=1),
            chains=chains,
            shared=self._shared_parameters(likelihood.covariances, latent),
        )

    def _shared_parameters(
        self, gaussian: CovarianceFamily, latent: CovarianceFamily
    ) -> tuple[str, ...]:
        """Name the smoothness that both kernels share; in sums, that of each matching part."""
        wish = self.shared_smoothness
        check_choice(wish, "shared_smoothness", ("auto", True, False))
        in_both = [name for name in latent.kernels.names if name in gaussian.kernels.names]
        names = tuple(name for name in in_both if name.split("__")[-1] == _SMOOTHNESS)
        if wish == "auto":
            return names if self.skew_kernel is None else ()
        if wish and not names:
            raise ValueError(
                "shared_smoothness=True needs a smoothness to estimate in both kernels. Use "
                "Matern(nu=None) for kernel and skew_kernel, or give both the same number."
            )
        return names if wish else ()

    def _reason_not_to_try(self, problem: SkewProblem) -> str | None:
        if problem.fixed_scale == 0:  # the Gaussian model was asked for
            return None
        if is_all_trend(self._sample.design, self._sample.values):
            return "the trend fits y exactly"
        needed = _ROWS_PER_PARAMETER * (self.n_parameters_ + problem.n_skew_parameters)
        if problem.fixed_scale is None and len(self._sample) < needed:
            return f"estimating a skew takes {needed} rows, and there are {len(self._sample)}"
        return None

    def _reason_to_reject(self, problem: SkewProblem, skewed: SkewFit) -> str | None:
        if problem.fixed_scale is not None:
            return None
        n_rows = len(self._sample)
        cost = _aicc_penalty(self.n_parameters_ + problem.n_skew_parameters, n_rows)
        cost -= _aicc_penalty(self.n_parameters_, n_rows)
        gain = skewed.log_likelihood - self.log_likelihood_
        # By levels, a chance gain on Gaussian data comes with an error of its own size.
        margin = skewed.log_likelihood_error if n_rows > MOST_ROWS_AT_ONCE else 0.0
        if gain > cost + margin:
            return None
        return (
            f"the skew changes the log-likelihood by {gain:+.1f} (standard error "
            f"{skewed.log_likelihood_error:.1f}), and AICc asks for {cost:+.1f}"
            + (" beyond that error" if margin else "")
        )

    def _keep_skewed(self, problem: SkewProblem, skewed: SkewFit) -> Outcome:
        parameters = skewed.parameters
        self._process = skewed.posterior
        self._keep(self._process.gaussian, problem.gaussian.covariances, parameters.gaussian_theta)
        self.skew_scale_ = parameters.scale
        self.power_ = parameters.power
        self.skew_kernel_ = problem.latent.kernels.fitted(parameters.latent_theta)
        self.log_likelihood_ = skewed.log_likelihood
        self.log_likelihood_error_ = skewed.log_likelihood_error
        self.n_parameters_ += problem.n_skew_parameters
        on_bounds = problem.latent.kernels.on_bounds(parameters.latent_theta)
        return Outcome(skewed.stop, skewed.n_iter, [f"skew_kernel {name}" for name in on_bounds])

    def _keep_gaussian(self, problem: SkewProblem, gaussian: Fit, plain: Posterior) -> list[str]:
        """Keep the fit without skew; return the estimates that are on a bound."""
        self.skew_scale_ = 0.0
        self.power_ = problem.fixed_power or 1.0
        self.skew_kernel_ = None
        self.log_likelihood_error_ = 0.0
        self._process = SkewPosterior(plain.prepared(), None, self.skew_scale_, self.power_)
        self._keep(self._process.gaussian, problem.gaussian.covariances, gaussian.theta)
        if self.fallback_reason_ is not None:
            warn(
                f"SkewGaussianKriging fell back to the Gaussian model: {self.fallback_reason_}. "
                "If y is skewed all the same, use TransGaussianKriging, or fix skew_scale.",
                ConvergenceWarning,
            )
        return self._review(problem.gaussian.covariances, gaussian.theta)

    def _remarks(self) -> str:
        remarks = [super()._remarks()]
        if self.fallback_reason_ is not None:
            remarks.append(f"It fell back to the Gaussian model: {self.fallback_reason_}.")
        return "\n".join(filter(None, remarks))

    def _private_state(self) -> State:
        latent = self._process.latent
        if latent is None:
            return super()._private_state()
        latent_state = posterior_state(latent) | {"draws": latent.values}
        return super()._private_state() | nest("latent", latent_state)

    def _restore_posterior(self, state: State, builder: PosteriorBuilder) -> None:
        values = self._sample.values
        latent = None
        if self.skew_kernel_ is not None:
            latent = builder.build(section(state, "latent"), state["latent.draws"]).prepared()
            values = values - self.skew_scale_ * np.abs(latent.values) ** self.power_
        self._posterior = builder.build(section(state, "process"), values).prepared()
        self._process = SkewPosterior(self._posterior, latent, self.skew_scale_, self.power_)

    def _mean(self, rows: Rows, noise: bool) -> Array:
        def batch(part: slice) -> Array:
            return self._offset + self._process.mean(rows[part])

        return predict_in_batches(batch, len(rows), self._process.batch_size, self.n_jobs)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        process = self._process
        offset = self._offset

        def batch(part: slice) -> Mixture:
            means, variances = process.components(rows[part], noise)
            return Mixture(offset + means, np.sqrt(variances))

        return PredictiveDistribution(len(rows), batch, process.batch_size, self.n_jobs)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        return self._offset + self._process.draw(
            rows, count, rng, conditional=conditional, noise=noise, n_jobs=self.n_jobs
        )

    def _leave_one_out(self) -> Mixture:
        if self._process.latent is None:
            return super()._leave_one_out()
        means, variances = leave_out(self._process, self._sample, self.n_jobs)
        means += self._offset
        return Mixture(means, np.sqrt(variances, out=variances))

    def leave_one_out(self) -> PredictiveDistribution:
        """Return each training value's distribution given the others, at the fitted parameters.

        X is sampled anew without the row, which costs several fits in all. Above 200 rows, or half
        of `n_draws`, rows that lie far apart are left out together. The trend keeps its fitted
        weights. Without a skew, the result is that of :class:`GaussianKriging`.

        Returns
        -------
        PredictiveDistribution
            In the order of the training rows, without those whose `y` was NaN or wild. A repeat is
            left out together with its original. Every call gives the same.
        """
        return super().leave_one_out()

    def predict_linear(self, X: Any, return_std: bool = False) -> Any:
        """Return the best linear predictions, from the fitted mean and covariogram (6).

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        return_std : bool, default=False
            Return their root mean square errors too.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            The predictions.
        std : ndarray of shape (n_rows,)
            Their errors, if `return_std`.
        """
        rows = self._read(X)
        posterior = self._process.simple_kriging(self._sample.values)
        mean, variance = np.empty((2, len(rows)))
        for part in blocks(len(rows), self._process.batch_size):
            (mean[part],), variance[part] = posterior.predict(rows[part], noise=True)
        mean += self._offset + self._process.skew_mean
        return (mean, np.sqrt(variance)) if return_std else mean

    def _covariogram(self) -> tuple[float, Covariance]:
        return self._process.covariogram()

    def _marginal_density(self, residual: Array) -> Array:
        """Integrate W's density over |X|, by the midpoint rule."""
        sizes = np.arange(_QUADRATURE_STEP / 2, _QUADRATURE_END, _QUADRATURE_STEP)
        weights = HALF_NORMAL_MEAN * np.exp(-(sizes**2) / 2) * _QUADRATURE_STEP
        gaussian_part = residual[..., None] - self.skew_scale_ * sizes**self.power_
        return super()._marginal_density(gaussian_part) @ weights

    def _estimates(self) -> dict[str, float]:
        estimates = super()._estimates() | {"skew_scale": self.skew_scale_, "power": self.power_}
        if self.skew_kernel_ is not None:
            estimates |= kernel_estimates(self.skew_kernel_, "skew_kernel")
        return estimates
