"""The separable estimator."""

from typing import Any

import numpy as np

from ..._inputs.checks import check_choice, check_number
from ..._process.sites import SiteCovarianceFamily
from ..._state import State
from ..._typing import Array
from ...warps import Warp
from .._data import PanelData
from .._gaussian.estimator import GaussianNetwork
from .._gaussian.process import PanelProcessFamily
from .._gaussian.regression import PanelSolution
from .autoregressive import AutoregressiveFamily, AutoregressiveProcess
from .unstructured import UnstructuredFamily, UnstructuredProcess

_MOST_UNSTRUCTURED_TIMES = 50  # which already have 1,225 correlations
_ALGEBRA_PER_STEP = 0.1  # the filter factorises a matrix of the stations at every step


class SeparableKriging(GaussianNetwork):
    """A spatial kernel times a temporal correlation, with a nugget.

    The covariance is ``variance · kernel(s, s′) · Ω(t, t′)``, plus the nugget and any site effects.
    A number fixes a parameter; None estimates it.

    Parameters
    ----------
    kernel, time, coords, metric, step, station, lower_bound, upper_bound, censored, error, outliers
        As in :class:`StateSpaceKriging`.
    temporal : {"ar1", "unstructured"}, default="ar1"
        Ω is ``persistence^|t − t′|``, or any correlation matrix. The latter suits a short series
        with many more stations than times, and cannot forecast.
    persistence : float in (−1, 1) or None, default=None
        The correlation from one step to the next, with "ar1".
    variance, nugget, site_effects, max_iter, tol, verbose
        As in :class:`StateSpaceKriging`.
    warp : warp, str or None, default=None
        An instance from :mod:`skewspatial.warps` or its name, as in :class:`StateSpaceKriging`.
        "auto" chooses one family.

    Attributes
    ----------
    persistence_ : float
        With "ar1".
    temporal_correlation_ : ndarray of shape (n_times, n_times)
        With "unstructured".
    kernel_, intercept_, coef_, variance_, nugget_, nugget_share_, lower_bound_, upper_bound_
        As in :class:`StateSpaceKriging`.
    site_variance_, site_nugget_, site_kernel_, warp_, warp_weights_, times_
        As in :class:`StateSpaceKriging`.
    log_likelihood_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    References
    ----------
    Schmidt, *Spatio-Temporal Models*, in *Spatio-Temporal Methods in Environmental Epidemiology*.

    Examples
    --------
    >>> from skewspatial import SeparableKriging
    >>> from skewspatial.datasets import load_midwest_ozone
    >>> ozone = load_midwest_ozone(as_frame=True)
    >>> west = ozone.data["lon"] < -90
    >>> model = SeparableKriging(metric="lonlat").fit(ozone.data[west], ozone.target[west])
    >>> 0 < model.persistence_ < 1
    True
    """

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
        temporal: str = "ar1",
        persistence: float | None = None,
        variance: float | None = None,
        nugget: float | None = None,
        site_effects: bool = False,
        warp: Warp | str | None = None,
        max_iter: int = 300,
        tol: float = 1e-8,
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
        self.temporal = temporal
        self.persistence = persistence
        self.variance = variance
        self.nugget = nugget
        self.site_effects = site_effects
        self.warp = warp
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _family(self, spatial: SiteCovarianceFamily, data: PanelData) -> PanelProcessFamily:
        check_choice(self.temporal, "temporal", ("ar1", "unstructured"))
        panel = self._panel
        if self.temporal == "ar1":
            persistence = self.persistence
            if persistence is not None:
                persistence = check_number(persistence, "persistence", -1, 1)
            return AutoregressiveFamily(spatial, panel, persistence)
        most_times = min(len(panel.stations), _MOST_UNSTRUCTURED_TIMES)
        if self.persistence is not None or panel.n_steps > most_times:
            raise ValueError(
                'temporal="unstructured" takes no persistence, and at most '
                f"{_MOST_UNSTRUCTURED_TIMES} times and no more than there are stations; got "
                f'{panel.n_steps} times. Use temporal="ar1".'
            )
        return UnstructuredFamily(spatial, panel.n_steps)

    def _count_cubes(self) -> float:
        return 1 + _ALGEBRA_PER_STEP * self._panel.n_steps

    def _keep_process(
        self,
        family: AutoregressiveFamily | UnstructuredFamily,
        theta: Array,
        solution: PanelSolution,
    ) -> None:
        process = family.at(theta)
        if isinstance(process, AutoregressiveProcess):
            self.persistence_ = process.persistence
            self._build_process(temporal_factor=None)
        else:
            self.temporal_correlation_ = process.temporal_correlation
            self._build_process(process.factor)

    def _build_process(self, temporal_factor: Array | None) -> None:
        spatial = self._site_covariance()
        if temporal_factor is None:
            self._process = AutoregressiveProcess(spatial, self.persistence_, self._panel)
        else:
            self._process = UnstructuredProcess(spatial, temporal_factor)

    @property
    def _temporal_factor(self) -> Array | None:
        return self._process.factor if isinstance(self._process, UnstructuredProcess) else None

    def _extend_process(self) -> None:
        self._build_process(self._temporal_factor)

    def _private_state(self) -> State:
        return super()._private_state() | {"temporal_factor": self._temporal_factor}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._build_process(state["temporal_factor"])

    def _estimates(self) -> dict[str, float]:
        estimates = super()._estimates()
        if isinstance(self._process, AutoregressiveProcess):
            return estimates | {"persistence": self.persistence_}
        for step, correlation in enumerate(np.diagonal(self.temporal_correlation_, 1)):
            estimates[f"temporal_correlation[{step},{step + 1}]"] = correlation
        return estimates
