"""Ordinary and universal kriging."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.checks import check_choice
from .._inputs.columns import Rows
from .._process.fitting import condition_on, find_maxima
from .._process.likelihood import Likelihood
from .._runtime.batches import predict_in_batches
from .._state import State, section
from .._typing import Array
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ._base import Kriging, Outcome
from ._stored import PosteriorBuilder


class GaussianKriging(Kriging):
    """Ordinary and universal kriging with a nugget, fitted by maximum likelihood.

    ``y = intercept + covariates · coef + W``, where W is Gaussian with covariance
    ``variance · kernel + nugget · I``. Predictive variances include the trend's uncertainty.
    A number fixes a parameter; None estimates it.

    Parameters
    ----------
    kernel : kernel or None, default=None
        None is ``Exponential()``.
    coords : list of names or positions, or None, default=None
        The coordinate columns of `X`; the others are covariates. None is all columns, or the
        points of a GeoDataFrame.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", coordinates are degrees of longitude and latitude and lengths are km. A
        GeoDataFrame's CRS decides it; see :doc:`/gis`.
    drift : bool, default=False
        Add a plane in the coordinates to the mean. It stays level beyond the box around the data.
    censored : name, position or None, default=None
        A column that is true where `y` is only an upper limit. See :doc:`/measurements`.
    error : name, position or None, default=None
        A column with each measurement's known standard deviation, in the units of `y`. New rows
        need neither column; if they have an error, their prediction includes it.
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        What becomes of a wild value: it is left out with a warning, kept with one, or not looked
        for. "auto" is "drop" in a warped or skewed model, and otherwise "warn".
    intercept, variance, nugget : float or None, default=None
        `variance` and `nugget` are in squared units of `y`.
    method : {"ml", "reml"}, default="ml"
        Maximum likelihood, or its restricted form, which allows for the estimated trend.
    n_neighbors : "auto", int or None, default="auto"
        None is exact. A count uses Vecchia's approximation with that many neighbours. "auto" is
        exact up to 400 rows, or 2,000 with over three coordinates, and takes 30 beyond.
    max_iter : int, default=100
        The most Fisher-scoring steps.
    tol : float, default=1e-8
        The search stops when the gradient promises less log-likelihood than this per row.
    n_jobs : int or None, default=None
        Threads for blocks of points. Results do not depend on it.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    kernel_ : kernel
        With its fitted parameters.
    intercept_, variance_, nugget_ : float
        In the units of `y`.
    nugget_share_ : float
        The nugget's share of the two.
    coef_ : ndarray of shape (n_covariates,)
        Zero for a column that earlier ones explain. The slopes of a `drift` come last.
    log_likelihood_ : float
        The full likelihood at the estimates, also after REML.
    outliers_ : ndarray of int
        The training rows that were left out as wild.
    n_neighbors_ : int or None
        As used.
    n_parameters_, n_iter_ : int
        Free parameters and scoring steps.
    converged_ : bool
        Whether the gradient met `tol`. If not, a warning gives the reason.

    References
    ----------
    Cressie, *Statistics for Spatial Data*.

    Guinness, *Gaussian Process Learning via Fisher Scoring of Vecchia's Approximation*.

    Examples
    --------
    >>> import numpy as np
    >>> from skewspatial import GaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse(as_frame=True)
    >>> X = meuse.data[["x", "y"]].assign(root=np.sqrt(meuse.data.dist))
    >>> model = GaussianKriging(coords=["x", "y"]).fit(X, np.log(meuse.target))
    >>> round(model.kernel_.length_scale), round(model.log_likelihood_, 2)
    (170, -74.92)
    """

    _most_dense = 2000

    def __init__(
        self,
        kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        drift: bool = False,
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
        intercept: float | None = None,
        variance: float | None = None,
        nugget: float | None = None,
        method: str = "ml",
        n_neighbors: int | str | None = "auto",
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.coords = coords
        self.metric = metric
        self.drift = drift
        self.censored = censored
        self.error = error
        self.outliers = outliers
        self.intercept = intercept
        self.variance = variance
        self.nugget = nugget
        self.method = method
        self.n_neighbors = n_neighbors
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit(self, likelihood: Likelihood) -> Outcome:
        check_choice(self.method, "method", ("ml", "reml"))
        likelihood = replace(likelihood, restricted=self.method == "reml")
        (fit,) = find_maxima([likelihood], only_best=True, **self._search_settings())
        posterior, self.log_likelihood_ = condition_on(fit.likelihood, fit.theta)
        self._keep(posterior.prepared(), likelihood.covariances, fit.theta)
        on_bounds = self._review(likelihood.covariances, fit.theta)
        return Outcome(fit.maximum.stop, fit.maximum.n_iter, on_bounds)

    def _restore_posterior(self, state: State, builder: PosteriorBuilder) -> None:
        self._posterior = builder.build(section(state, "process"), self._sample.values).prepared()

    def _mean(self, rows: Rows, noise: bool) -> Array:
        def batch(part: slice) -> Array:
            return self._offset + self._posterior.means(rows[part])[0]

        return predict_in_batches(batch, len(rows), self._posterior.solver.batch_size, self.n_jobs)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        # The distribution must outlive a refit, so it holds no reference to the estimator.
        posterior = self._posterior
        offset = self._offset

        def batch(part: slice) -> Mixture:
            means, variance = posterior.predict(rows[part], noise)
            return Mixture(offset + means, np.sqrt(variance))

        return PredictiveDistribution(len(rows), batch, posterior.solver.batch_size, self.n_jobs)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        first_row = np.zeros(count, np.intp)
        means, errors = self._posterior.draw(
            rows, first_row, rng, conditional=conditional, noise=noise, n_jobs=self.n_jobs
        )
        return self._offset + means + errors
