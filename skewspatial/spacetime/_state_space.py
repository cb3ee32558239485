"""The state-space estimator."""

from typing import Any

import numpy as np

from .._inputs.checks import check_count
from .._process.families import CovarianceFamily
from .._typing import Array
from ._engine import StateEngine
from ._gaussian import GaussianNetwork
from ._likelihood import PanelLikelihood, Process, Solution
from ._loadings import Loadings
from ._spatial import Spatial
from ._state_process import StateProcess, run_paper_em


class StateSpaceKriging(GaussianNetwork):
    """Latent autoregressive states plus a spatial field that is new at each time.

    ``y_t = intercept + covariates · coef + K Y_t + ω_t + ε_t`` and ``Y_t = G Y_(t−1) + η_t``: the
    model of Fassò and Cameletti, *A General Spatio-Temporal Model for Environmental Data*. ω has
    the covariance ``variance · kernel``, and ε the variance `nugget`. A number fixes a parameter;
    None estimates it.

    Parameters
    ----------
    kernel : kernel or None, default=None
        None is ``Exponential()``.
    time : name, position or None, default=None
        The column of `X` that holds dates or step numbers. None finds a column of dates, or one
        called "time" or "date".
    coords : list of names or positions, or None, default=None
        The coordinate columns; the others are covariates. None is all but `time`.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", coordinates are degrees of longitude and latitude and lengths are km.
    loadings : None, int or array-like of shape (n_stations, n_states), default=None
        K: a column of ones, that many principal components, or one row per station in the order in
        which the stations first have a value. New places get interpolated loadings.
    transition, innovation_variance : None, "full", float or array-like, default=None
        G and the covariance of η. None estimates a diagonal matrix, and "full" any.
    initial_variance : None, float or array-like, default=None
        The covariance of Y_0, whose mean is then estimated. None is the stationary law.
    variance, nugget : float or None, default=None
        On the warped scale.
    site_effects : bool, default=False
        Add an independent random level for each place.
    warp : {None, "auto", "box-cox", "log", "sqrt", "yeo-johnson", "sinh-arcsinh"}, default=None
        Applied to `y`, and fitted by maximum likelihood. Predictions are on the scale of `y`.
    em_iter : int, default=3
        The most EM iterations before the quasi-Newton finish.
    max_iter : int, default=300
        The most steps of that finish.
    tol : float, default=1e-9
        It stops when a step would gain less log-likelihood than this per value.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    kernel_, intercept_, coef_, variance_, nugget_, site_variance_, warp_
        The estimates, on the warped scale.
    transition_, innovation_variance_, initial_mean_ : ndarray
        G, the covariance of η, and the mean of Y_0.
    loadings_ : ndarray of shape (n_stations, n_states)
        In the order described under `loadings`.
    times_ : ndarray of shape (n_times,)
        Every step from the first training time to the last.
    filtered_states_, smoothed_states_ : ndarray of shape (n_times, n_states)
        The means given the data so far, and given all data, at the estimates.
    filtered_covariances_, smoothed_covariances_ : ndarray of shape (n_times, n_states, n_states)
        Their covariances.
    em_log_likelihoods_ : list of float
        Of the warped values, at the start and after each EM iteration.
    log_likelihood_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    Examples
    --------
    >>> from skewspatial import StateSpaceKriging
    >>> from skewspatial.datasets import load_midwest_ozone
    >>> ozone = load_midwest_ozone(as_frame=True)
    >>> model = StateSpaceKriging(time="time", metric="lonlat").fit(ozone.data, ozone.target)
    >>> model.smoothed_states_.shape
    (90, 1)
    """

    def __init__(
        self,
        kernel: Any = None,
        *,
        time: Any = None,
        coords: Any = None,
        metric: str = "euclidean",
        loadings: Any = None,
        transition: Any = None,
        innovation_variance: Any = None,
        initial_variance: Any = None,
        variance: float | None = None,
        nugget: float | None = None,
        site_effects: bool = False,
        warp: str | None = None,
        em_iter: int = 3,
        max_iter: int = 300,
        tol: float = 1e-9,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.time = time
        self.coords = coords
        self.metric = metric
        self.loadings = loadings
        self.transition = transition
        self.innovation_variance = innovation_variance
        self.initial_variance = initial_variance
        self.variance = variance
        self.nugget = nugget
        self.site_effects = site_effects
        self.warp = warp
        self.em_iter = em_iter
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _process(
        self, covariance: CovarianceFamily, residuals: Array, unit: float
    ) -> tuple[Process, Array]:
        panel, self.em_log_likelihoods_ = self._panel, [np.nan]
        spatial = Spatial(covariance, panel.points, unit)
        loadings = Loadings.of(self.loadings, panel, residuals)
        process = StateProcess(
            spatial,
            loadings,
            panel.station,
            self.transition,
            self.innovation_variance,
            self.initial_variance,
        )
        return process, process.start(residuals)

    def _approach(self, problem: PanelLikelihood, theta: Array) -> tuple[Array, int]:
        theta, self.em_log_likelihoods_ = run_paper_em(
            problem, theta, check_count(self.em_iter, "em_iter", 0)
        )
        return theta, len(self.em_log_likelihoods_) - 1

    def _describe(self, process: Any, theta: Array, solution: Solution) -> list[str]:
        engine = solution.engine
        covariance = process.spatial.covariance
        residual = solution.residual[None]
        assert isinstance(engine, StateEngine)
        self.kernel_, self.variance_, self.nugget_ = covariance.describe(
            theta, process.spatial.total(theta)
        )
        self.transition_, self.innovation_variance_ = (
            engine.matrices[k] for k in ("transition", "innovation")
        )
        self.loadings_ = process.loadings.values[self._panel.appearance]
        initial = residual @ engine.initial
        filtered, covariances = engine.smoother.filtered(residual @ engine.pulls, initial)
        self.initial_mean_ = initial[0]
        self.filtered_states_ = filtered[1:, 0]
        self.filtered_covariances_ = covariances[1:]
        self.smoothed_states_ = (residual @ engine.states)[1:, 0]
        self.smoothed_covariances_ = engine.smoother.covariances()[1:]
        return covariance.kernels.on_bounds(theta[: covariance.kernels.size])

    def _estimates(self) -> dict[str, float]:
        process, found = self._problem.process, super()._estimates()
        assert isinstance(process, StateProcess)
        for name, free in [("transition", process.moves), ("innovation_variance", process.varies)]:
            found |= {
                f"{name}[{i},{j}]": getattr(self, f"{name}_")[i, j] for i, j in np.argwhere(free)
            }
        return found | {
            f"initial_mean[{i}]": self.initial_mean_[i] for i in range(process.n_initial)
        }

    def _refit_parameters(self) -> dict[str, Any]:
        return super()._refit_parameters() | {"loadings": self.loadings_}
