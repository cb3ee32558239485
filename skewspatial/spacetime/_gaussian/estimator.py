"""What the state-space and the separable estimator share."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from ..._estimator.convergence import warn_unless_converged
from ..._estimator.report import kernel_estimates
from ..._estimator.updating import Updatable, require_learnt_covariance
from ..._inputs.checks import check_choice
from ..._inputs.columns import Rows
from ..._inputs.measurements import Measurements
from ..._numerics.optimize import maximise
from ..._numerics.stopping import Stop
from ..._process.families import CovarianceFamily
from ..._process.sites import SiteCovarianceFamily
from ..._runtime.parallel import serial_blas
from ..._state import State
from ..._typing import Array
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...distributions._signal import warp_of
from ...warps._family import warp_estimates
from .._base import check_network_size
from .._data import PanelData
from .._latent.model import SmoothedCells, least_turn_gain
from .._latent.settling import MOST_SWEEPS, resumed, settle
from .._latent.stand_ins import MeasuredCells, StandIns
from .._likelihood_network import LikelihoodNetwork, NetworkFit
from .._panel import TablePlacement
from .._restarts import highest_maximum
from .._site_effects import SiteEffects, effect_covariances
from .._warp_search import ResidualGram
from .likelihood import PanelLikelihood
from .predict import PanelPredictor
from .process import PanelProcess, PanelProcessFamily
from .regression import PanelRegression, PanelSolution
from .stand_in_model import GaussianStandInModel

_FIRST_STAND_INS_TOL = 1e-4  # per value; they are crude, so a close fit would be wasted
_PILOT_GAIN = 0.01  # in log-likelihood; its steps are cheap, and a variance nears zero only slowly


class GaussianNetwork(Updatable, LikelihoodNetwork):
    """A Gaussian process on the warped scale, with optional random site effects.

    Predictions need only the fitted `_process`, the site effects' law and the `_data`.
    """

    site_effects: bool
    site_kernel_: Any
    _process: PanelProcess

    @abstractmethod
    def _family(self, spatial: SiteCovarianceFamily, data: PanelData) -> PanelProcessFamily:
        """Return the processes that the estimator's parameters leave open."""

    @abstractmethod
    def _keep_process(self, family: Any, theta: Array, solution: PanelSolution) -> None:
        """Set the model's own attributes, and then `_process` as `_restore` does."""

    @abstractmethod
    def _extend_process(self) -> None:
        """Carry `_process`, and the attributes that describe it, over to a larger panel."""

    def _keep_solution(self, solution: PanelSolution) -> None:
        """Set the model's own attributes that depend on the values."""

    def _improve_start(self, likelihood: PanelLikelihood, theta: Array) -> tuple[Array, int]:
        """Return a better start, and the iterations that it took."""
        return theta, 0

    def _fit_warped(
        self, covariances: CovarianceFamily, data: PanelData, start: Array | None
    ) -> NetworkFit:
        likelihood = self._likelihood(covariances, data)
        fit = self._maximise(likelihood, start, self.tol)
        self._keep(likelihood, fit.theta)
        return fit

    def _stand_in_model(
        self, covariances: CovarianceFamily, data: PanelData
    ) -> GaussianStandInModel:
        likelihood_of = partial(self._likelihood, covariances)
        likelihood = likelihood_of(data)
        pilot = likelihood.pilot()
        fit = self._maximise(pilot or likelihood, None, max(self.tol, _FIRST_STAND_INS_TOL))
        least_gain = max(self.tol * len(data), least_turn_gain(len(data)))
        return GaussianStandInModel(
            likelihood_of,
            fit.theta,
            secant_memory=likelihood.family.secant_memory,
            is_rough=pilot is not None,
            n_iter=fit.n_iter,
            least_gain=least_gain,
        )

    def _keep_stand_in_model(
        self, covariances: CovarianceFamily, data: PanelData, model: GaussianStandInModel
    ) -> None:
        self._keep(model.likelihood(data), model.theta)

    def _keep(self, likelihood: PanelLikelihood, theta: Array) -> None:
        solution = likelihood.solve(theta)
        self._data = likelihood.regression.data
        self._keep_trend(likelihood.regression.trend_weights(solution))
        self.kernel_, self.variance_, self.nugget_ = likelihood.family.spatial.describe(theta)
        self._keep_site_effects(likelihood.effects, theta[likelihood.family.size :])
        self._keep_process(likelihood.family, theta, solution)
        self._keep_solution(solution)

    def _take_in(self, rows: Rows, y: Array) -> None:
        n_held = len(self._held)
        held = self._panel
        placement = TablePlacement.of_update(held, n_held, rows, y, self._columns.geometry)
        self._process.check_new_steps(held.steps(rows), held.n_steps)
        check_network_size(len(placement.roster.points))
        table, measurements = self._screen_update(
            rows,
            y,
            cells=placement.cells,
            stations=placement.station,
            neighbours=placement.neighbours,
        )
        self._moves += placement.moves
        design, measurements = self._keep_panel(placement, table, measurements)
        with serial_blas():
            self._extend_process()
            self._condition(design, measurements, is_new=self._panel.rows >= n_held)

    def _condition(self, design: Array, measurements: Measurements, is_new: Array) -> None:
        """Keep the cells of a larger panel, and all that follows from them at the estimates."""
        z, log_slope = self.warp_.forward(measurements.values)
        data = PanelData(self._panel, design, z)
        require_learnt_covariance(
            had_varied=not self._data.is_all_trend, varies=not data.is_all_trend
        )
        if measurements.are_plain or data.is_all_trend:
            regression, solution = self._solve(data)
            self.log_likelihood_ = solution.log_likelihood + float(log_slope.sum())
        else:
            cells = MeasuredCells(self._panel, data.design, measurements)
            stand_ins = resumed(StandIns.start(cells, self.warp_), self._data)
            settled = settle(stand_ins, self._smooth, is_new)
            if not settled.has_matched:
                self.converged_ = False
                remedy = "The new limits or errors do not suit the estimates. Fit on all rows."
                warn_unless_converged(self, Stop.OUT_OF_ITERATIONS, MOST_SWEEPS, remedy=remedy)
            regression, solution = self._solve(settled.data)
            self.log_likelihood_ = settled.log_likelihood
        self._data = regression.data
        self._keep_trend(regression.trend_weights(solution))
        self._keep_solution(solution)

    def _solve(self, data: PanelData) -> tuple[PanelRegression, PanelSolution]:
        """Estimate the regressors' weights under the fitted covariance."""
        effects = self._effects()
        regression = PanelRegression(data, self._process.n_initial, effects is not None)
        engine = self._process.engine(regression.vectors())
        return regression, regression.solve(engine, effects)

    def _smooth(self, data: PanelData) -> SmoothedCells:
        _, solution = self._solve(data)
        return solution.smoothed(data)

    def _likelihood(self, covariances: CovarianceFamily, data: PanelData) -> PanelLikelihood:
        check_choice(self.site_effects, "site_effects", (True, False))
        spatial = SiteCovarianceFamily(covariances, self._panel.points, data.unit_variance)
        effects = None
        if self.site_effects:
            stations = self._panel.stations
            family = effect_covariances(covariances, self.kernel, stations, self.metric_)
            effects = SiteCovarianceFamily(family, stations, data.unit_variance)
        return PanelLikelihood(self._family(spatial, data), data, effects)

    def _keep_site_effects(self, effects: SiteCovarianceFamily | None, theta: Array) -> None:
        self.site_kernel_ = None
        self.site_variance_ = 0.0
        self.site_nugget_ = 0.0
        if effects:
            self.site_kernel_, smooth_variance, self.site_nugget_ = effects.describe(theta)
            self.site_variance_ = smooth_variance + self.site_nugget_

    def _effects(self) -> SiteEffects | None:
        if not self.site_variance_:
            return None
        stations = self._panel.stations
        return SiteEffects.of(self.site_kernel_, self.site_variance_, self.site_nugget_, stations)

    def _maximise(self, likelihood: PanelLikelihood, start: Array | None, tol: float) -> NetworkFit:
        self._require_values(likelihood.n_parameters)
        data = likelihood.regression.data
        theta = likelihood.start() if start is None else start
        if data.is_all_trend:  # there is no covariance to learn
            return NetworkFit(theta, likelihood.solve(theta).log_likelihood, 1, Stop.CONVERGED)
        theta, n_first_iter = self._improve_start(likelihood, theta)
        search = partial(
            maximise,
            max_iter=self.max_iter,
            verbose=self.verbose,
            memory=likelihood.family.secant_memory,
        )
        if start is None and (pilot := likelihood.pilot()):
            rough = search(pilot, theta, tol=max(tol * len(data), _PILOT_GAIN))
            theta = rough.theta
            n_first_iter += rough.n_iter
        climb = partial(search, likelihood, tol=tol * len(data))
        maximum = climb(theta)
        if start is None:  # a later turn with the warp stays on its hill
            maximum = highest_maximum(
                maximum,
                likelihood.family.spatial.covariances,
                screen=lambda _, trial: likelihood.value(trial),
                climb=climb,
            )
        return NetworkFit(maximum.theta, maximum.value, n_first_iter + maximum.n_iter, maximum.stop)

    def _private_state(self) -> State:
        cells = {"cells.design": self._data.design, "cells.warped_values": self._data.values}
        return super()._private_state() | cells | {"cells.noise": self._data.noise}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        with serial_blas():
            self._data = PanelData(
                self._panel,
                state["cells.design"],
                state["cells.warped_values"],
                state["cells.noise"],
            )

    def _residual_gram(self, design: Array) -> ResidualGram:
        _, solution = self._solve(self._data)
        return partial(solution.residual_gram, self._data)

    def _predictor(self, rows: Rows) -> PanelPredictor:
        with serial_blas():
            return PanelPredictor(self._process, self._effects(), self._data, rows)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        predictor = self._predictor(rows)
        nugget = self.nugget_ if noise else 0.0
        warp = warp_of(self.warp_, self.nugget_, self._bounds, noise=noise)

        def batch(part: slice) -> Mixture:
            signal = predictor.moments(part)
            variance = signal.variance + np.square(signal.weight_root).sum(axis=0) + nugget
            return Mixture(signal.mean, np.sqrt(variance), warps=[warp])

        return PredictiveDistribution(len(rows), batch, self._panel.batch_size)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        draws = self._predictor(rows).draw(count, rng, conditional)
        if noise:
            draws += np.sqrt(self.nugget_) * rng.standard_normal(draws.shape)
        return warp_of(self.warp_, self.nugget_, self._bounds, noise=noise).inverse(draws)

    def _estimates(self) -> dict[str, float]:
        estimates = self._columns.named(self.intercept_, self.coef_)
        estimates |= {"variance": self.variance_, "nugget": self.nugget_}
        estimates |= kernel_estimates(self.kernel_, "kernel")
        if self.site_variance_ > 0:
            estimates["site_variance"] = self.site_variance_
        if self.site_kernel_ is not None:
            estimates["site_nugget"] = self.site_nugget_
            estimates |= kernel_estimates(self.site_kernel_, "site_kernel")
        return estimates | warp_estimates(self.warp_)
