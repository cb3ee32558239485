"""The state-space estimator."""

from typing import Any

import numpy as np

from ..._inputs.checks import check_count
from ..._process.sites import SiteCovarianceFamily
from ..._runtime.parallel import serial_blas
from ..._state import State
from ..._typing import Array
from ...warps import Warp
from .._data import PanelData
from .._gaussian.estimator import GaussianNetwork
from .._gaussian.likelihood import PanelLikelihood
from .._gaussian.regression import PanelSolution
from .._gaussian.state_engine import StateEngine
from .em import run_paper_em
from .equation import StateEquation, StateEquationFamily
from .loadings import Loadings, read_loadings
from .process import ThreeStageFamily, ThreeStageProcess

_LEAST_MEAN_SQUARE = 1e-300  # for a column of loadings that is all zero


class StateSpaceKriging(GaussianNetwork):
    """Latent autoregressive states plus a spatial field that is new at each time.

    ``y_t = intercept + covariates · coef + K Y_t + ω_t + ε_t`` and ``Y_t = G Y_(t−1) + η_t``. ω has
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
        The coordinate columns; the others are covariates. None is all but `time` and `station`, or
        the points of a GeoDataFrame.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", coordinates are degrees of longitude and latitude and lengths are km. A
        GeoDataFrame's CRS decides it; see :doc:`/gis`.
    step : str, timedelta, number or None, default=None
        The step of time, such as "10min", "h", "D" or "MS" (months); a number if the times are
        numbers. Every time is put on its step. None finds the step from the times.
    station : name, position or None, default=None
        A column of names that says which rows are of one station; new rows need not have it. None
        goes by the coordinates.
    lower_bound, upper_bound : float or None, default=None
        No value lies beyond them, and each has a probability of its own, as zero has for rain. None
        looks for a pile of values at an extreme; infinity is no bound. See :doc:`/measurements`.
    censored : name, position or None, default=None
        A column that is true where `y` is only an upper limit.
    error : name, position or None, default=None
        A column of each measurement's known standard deviation, in the units of `y`. New rows need
        neither column.
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        As in :class:`GaussianKriging`; "auto" drops them if there is a warp.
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
        Add a lasting level for each place: a smooth field, plus a part of the place's own.
    warp : warp, str or None, default=None
        An instance from :mod:`skewspatial.warps`, or its name: "box-cox", "shifted-box-cox",
        "log", "sqrt", "yeo-johnson" or "sinh-arcsinh". It is applied to `y` and fitted with the
        rest; predictions are on the scale of `y`. "auto" chooses one of "box-cox" (if `y` is
        positive), "shifted-box-cox" and "sinh-arcsinh", where :class:`TransGaussianKriging`
        averages over them.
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
    kernel_, intercept_, coef_, variance_, nugget_
        The estimates, on the warped scale.
    site_variance_, site_nugget_ : float
        The variance of the site effects, and the part of it that is each place's own.
    site_kernel_ : kernel or None
        The correlation of the rest.
    nugget_share_ : float
        ``nugget_ / (variance_ + nugget_)``.
    warp_ : :class:`~skewspatial.warps.Warp`
        The fitted warp.
    warp_weights_ : dict
        The families of warps that were considered, by name: one for that of `warp_`, and zero
        for the others.
    lower_bound_, upper_bound_ : float
        As given or found; infinite where there is none.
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
        Of the warped values, at the start and after each EM iteration. With limits or known errors
        it is of the first stand-ins for them.
    log_likelihood_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    References
    ----------
    Fassò and Cameletti, *A General Spatio-Temporal Model for Environmental Data*.

    Examples
    --------
    >>> from skewspatial import StateSpaceKriging
    >>> from skewspatial.datasets import load_midwest_ozone
    >>> ozone = load_midwest_ozone(as_frame=True)
    >>> model = StateSpaceKriging(time="time", metric="lonlat").fit(ozone.data, ozone.target)
    >>> model.smoothed_states_.shape
    (90, 1)
    """

    _process: ThreeStageProcess

    def __init__(
        self,
        kernel: Any = None,
        *,
        time: Any = None,
        coords: Any = None,
        metric: str = "euclidean",
        step: Any = None,
        station: Any = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
        loadings: Any = None,
        transition: Any = None,
        innovation_variance: Any = None,
        initial_variance: Any = None,
        variance: float | None = None,
        nugget: float | None = None,
        site_effects: bool = False,
        warp: Warp | str | None = None,
        em_iter: int = 3,
        max_iter: int = 300,
        tol: float = 1e-9,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.time = time
        self.coords = coords
        self.metric = metric
        self.step = step
        self.station = station
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.censored = censored
        self.error = error
        self.outliers = outliers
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

    def _family(self, spatial: SiteCovarianceFamily, data: PanelData) -> ThreeStageFamily:
        loadings = Loadings(self._panel.stations, read_loadings(self.loadings, data))
        mean_squares = np.maximum(np.mean(loadings.values**2, axis=0), _LEAST_MEAN_SQUARE)
        equations = StateEquationFamily(
            scales=np.sqrt(spatial.unit / mean_squares),
            transition=self.transition,
            innovation_variance=self.innovation_variance,
            initial_variance=self.initial_variance,
            may_alternate=self._panel.typical_gap == 1,
        )
        return ThreeStageFamily(spatial, equations, loadings, self._panel)

    @property
    def _can_rescale(self) -> bool:
        return isinstance(self.innovation_variance, str | None) and self.initial_variance is None

    def _improve_start(self, likelihood: PanelLikelihood, theta: Array) -> tuple[Array, int]:
        em_iter = check_count(self.em_iter, "em_iter", 0)
        theta, self.em_log_likelihoods_ = run_paper_em(likelihood, theta, em_iter)
        return theta, len(self.em_log_likelihoods_) - 1

    def _keep_process(
        self, family: ThreeStageFamily, theta: Array, solution: PanelSolution
    ) -> None:
        engine = solution.engine
        assert isinstance(engine, StateEngine)
        if self._data.is_all_trend:  # EM has not run
            self.em_log_likelihoods_ = [np.nan]
        self.transition_ = engine.system.transition
        self.innovation_variance_ = engine.system.innovation
        self.loadings_ = family.loadings.values[self._panel.appearance]
        self._free_transition = family.equations.free_transition
        self._free_innovation = family.equations.free_innovation
        self._build_process(family.equations.given_initial)

    def _extend_process(self) -> None:
        """A new station takes the loadings that its place had."""
        loadings = self._process.loadings
        new_stations = self._panel.stations[len(loadings.values) :]
        values = np.vstack([loadings.values, loadings.at(new_stations)])
        self.loadings_ = values[self._panel.appearance]
        self._build_process(self._process.equation.given_initial)

    def _keep_solution(self, solution: PanelSolution) -> None:
        """Keep the states of the residuals, from the first time on."""
        engine = solution.engine
        assert isinstance(engine, StateEngine)
        residual = solution.combinations[:1]
        initial_mean = residual @ engine.initial_means
        information = residual @ engine.state_information
        filtered, filtered_covariances = engine.smoother.filtered(information, initial_mean)
        self.initial_mean_ = initial_mean[0]
        self.filtered_states_ = filtered[1:, 0]
        self.filtered_covariances_ = filtered_covariances[1:]
        self.smoothed_states_ = (residual @ engine.states)[1:, 0]
        self.smoothed_covariances_ = engine.smoother.covariances()[1:]

    def _build_process(self, given_initial: Array | None) -> None:
        panel = self._panel
        self._process = ThreeStageProcess(
            spatial=self._site_covariance(),
            equation=StateEquation(self.transition_, self.innovation_variance_, given_initial),
            loadings=Loadings(panel.stations, self.loadings_[np.argsort(panel.appearance)]),
            station=panel.station,
        )

    def _private_state(self) -> State:
        return super()._private_state() | {
            "states.initial_variance": self._process.equation.given_initial,
            "states.free_transition": self._free_transition,
            "states.free_innovation": self._free_innovation,
        }

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._free_transition = state["states.free_transition"]
        self._free_innovation = state["states.free_innovation"]
        with serial_blas():
            self._build_process(state["states.initial_variance"])

    def _estimates(self) -> dict[str, float]:
        estimates = super()._estimates()
        for i, j in np.argwhere(self._free_transition):
            estimates[f"transition[{i},{j}]"] = self.transition_[i, j]
        for i, j in np.argwhere(self._free_innovation):
            estimates[f"innovation_variance[{i},{j}]"] = self.innovation_variance_[i, j]
        for i in range(self._process.n_initial):
            estimates[f"initial_mean[{i}]"] = self.initial_mean_[i]
        return estimates

    def _refit_parameters(self) -> dict[str, Any]:
        return super()._refit_parameters() | {"loadings": self.loadings_}

    def _first_fit_parameters(self, n_fitted: int) -> dict[str, Any]:
        panel = self._panel
        _, series = panel.cells
        n_stations = len(np.unique(panel.station[series[panel.rows < n_fitted]]))
        return {"loadings": self.loadings_[:n_stations]}
