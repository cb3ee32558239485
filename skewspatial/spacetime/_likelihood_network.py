"""The fit of a network model by maximum likelihood, in turns with its warp."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

from .._estimator.base import fresh_fit
from .._estimator.convergence import warn_if_mean_is_lost, warn_on_bounds, warn_unless_converged
from .._inputs.checks import check_number
from .._numerics.stopping import Stop, first_failure
from .._process.families import LOGIT_BOUNDS, CovarianceFamily
from .._process.observations import detrended
from .._process.sites import SiteCovariance
from .._runtime.parallel import serial_blas
from .._typing import Array
from ..warps._family import WarpFamily, refit_warp, warp_families
from ._base import Network
from ._cost import check_search_duration
from ._data import PanelData
from ._latent.model import StandInModel
from ._latent.search import StandInSearch
from ._latent.stand_ins import MeasuredCells, StandIns
from ._warp_search import ResidualGram, WarpChoice, best_warp

# Of the nugget's share. With less nugget the Kalman filter loses its digits.
_LOGIT_BOUNDS = (-12.0, LOGIT_BOUNDS[1])
# The warp and the covariance depend so little on each other that after a turn which gains less
# log-likelihood than this, the next would gain less than the warp's own tolerance.
_LAST_TURN_GAIN = 1.0


@dataclass(frozen=True)
class NetworkFit:
    """Where the fit under one warp ended, after how many iterations, and why."""

    theta: Array
    log_likelihood: float
    n_iter: int
    stop: Stop


class LikelihoodNetwork(Network):
    """A linear trend plus a process in space and time, after a warp."""

    tol: float
    verbose: int
    kernel_: Any

    @abstractmethod
    def _fit_warped(
        self, covariances: CovarianceFamily, data: PanelData, start: Array | None
    ) -> NetworkFit:
        """Fit to warped values and keep the estimates; `start` is the `theta` of a like fit."""

    @abstractmethod
    def _residual_gram(self, design: Array) -> ResidualGram:
        """Return what gives inner products under the fitted covariance, less the trend."""

    @abstractmethod
    def _stand_in_model(self, covariances: CovarianceFamily, data: PanelData) -> StandInModel:
        """Fit roughly to the first stand-ins."""

    @abstractmethod
    def _keep_stand_in_model(
        self, covariances: CovarianceFamily, data: PanelData, model: Any
    ) -> None:
        """Keep the estimates of the `model`, given the last stand-ins."""

    @property
    def _can_rescale(self) -> bool:
        """Whether every variance beyond the spatial ones is estimated."""
        return True

    def _count_cubes(self) -> float:
        """Return the fit's algebra of stations, relative to the state-space model's."""
        return 1.0

    def _finish(self, covariances: CovarianceFamily, data: PanelData, theta: Array) -> None:
        """Do what is needed once, after the last turn; the `data` are warped."""

    @fresh_fit
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            One row per station and time, in any order, with its time, its coordinates and any
            covariates.
        y : array-like of shape (n_rows,)
            The values. NaN is a gap, as is an absent row.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_number(self.tol, "tol", 0)
        design, measurements = self._lay_out(X, y)
        check_search_duration(type(self).__name__, self._panel.missing, self._count_cubes())
        y = measurements.values
        covariances = self._covariance(self.kernel, self.variance, self.nugget, _LOGIT_BOUNDS)
        warps = warp_families(self.warp, y)
        if warps[0].size:
            covariances.require_fixed_scale(self.warp)
        data = PanelData(self._panel, design, y)
        is_plain = measurements.are_plain or data.is_all_trend
        with serial_blas():
            if is_plain:
                choice, fit = self._fit_in_turns(covariances, warps, data)
                warped = PanelData(self._panel, design, choice.warp.forward(y)[0])
            else:
                cells = MeasuredCells(self._panel, data.design, measurements)
                choice, fit, warped = self._fit_stand_ins(covariances, warps, cells)
            self._finish(covariances, warped, fit.theta)

        self.warp_ = choice.warp
        self.warp_weights_ = {family.template.name: 0.0 for family in warps}
        self.warp_weights_[choice.warp.name] = 1.0
        self.log_likelihood_ = fit.log_likelihood
        self.n_parameters_ += choice.family.size
        self.n_iter_ = fit.n_iter
        stop = first_failure(fit.stop, choice.stop)
        self.converged_ = stop is Stop.CONVERGED

        warn_unless_converged(self, stop, fit.n_iter)
        if is_plain:  # limits are not a sample of the values
            warn_if_mean_is_lost(self.warp_, y)
        is_flat = self._warn_if_flat([(self.kernel_, self.variance_)], self.nugget_)
        if not (is_flat or data.is_all_trend):
            warn_on_bounds(self, covariances.kernels.on_bounds(fit.theta))
        return self

    def _fit_in_turns(
        self, covariances: CovarianceFamily, warps: list[WarpFamily], data: PanelData
    ) -> tuple[WarpChoice, NetworkFit]:
        """Fit the warp and the rest by turns; the log-likelihood is that of the unwarped data."""

        def independent_gram(vectors: Array) -> Array:
            residuals = detrended(data.design, vectors)
            return residuals @ residuals.T

        def fit_under(choice: WarpChoice, start: Array | None) -> NetworkFit:
            warped, log_slope = choice.warp.forward(data.values)
            fit = self._fit_warped(covariances, PanelData(data.panel, data.design, warped), start)
            return replace(fit, log_likelihood=fit.log_likelihood + float(log_slope.sum()))

        def take_turn(warps: list[WarpFamily], last: NetworkFit) -> tuple[WarpChoice, NetworkFit]:
            choice = best_warp(warps, data.values, self._residual_gram(data.design), self.max_iter)
            fit = fit_under(choice, start=last.theta)
            return choice, replace(fit, n_iter=last.n_iter + fit.n_iter)

        choice = best_warp(warps, data.values, independent_gram, self.max_iter)
        fit = fit_under(choice, start=None)
        if not choice.family.size:
            return choice, fit
        choice, fit = take_turn(warps, fit)  # the last choice between families
        for _ in range(self.max_iter):
            before = fit.log_likelihood
            choice, fit = take_turn([choice.family], fit)
            if not fit.log_likelihood > before + _LAST_TURN_GAIN:
                return choice, fit
        return choice, replace(fit, stop=Stop.OUT_OF_ITERATIONS)

    def _fit_stand_ins(
        self, covariances: CovarianceFamily, warps: list[WarpFamily], cells: MeasuredCells
    ) -> tuple[WarpChoice, NetworkFit, PanelData]:
        """Fit to limits or to values with errors; return also the data that stand for them."""
        stand_ins = StandIns.start(cells, warps[0].at(warps[0].start))
        model = self._stand_in_model(covariances, stand_ins.data)
        search = StandInSearch(model, stand_ins, warps, can_rescale=self._can_rescale)
        stop = search.run(self.max_iter, self.verbose)
        data = search.stand_ins.data
        self._keep_stand_in_model(covariances, data, model)
        choice = WarpChoice(search.family, search.stand_ins.warp, stop)
        return choice, NetworkFit(model.theta, search.log_likelihood, model.n_iter, stop), data

    def _keep_trend(self, weights: Array) -> None:
        """Set the attributes that describe the design's `weights`."""
        intercept, self.coef_ = self._columns.design.coefficients(weights)
        self.intercept_ = float(intercept)

    def _site_covariance(self) -> SiteCovariance:
        """Return the fitted spatial covariance of the series."""
        return SiteCovariance.of(self.kernel_, self.variance_, self.nugget_, self._panel.points)

    def _refit_parameters(self) -> dict[str, Any]:
        return super()._refit_parameters() | {"warp": refit_warp(self.warp, self.warp_)}
