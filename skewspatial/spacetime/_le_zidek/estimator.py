"""The Le-Zidek estimator."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._estimator.report import kernel_estimates
from ..._inputs.checks import check_number
from ..._inputs.columns import Rows
from ..._numerics.stopping import Stop
from ..._process.families import CovarianceFamily
from ..._process.sites import SiteCovarianceFamily
from ..._state import State
from ..._typing import Array
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...distributions._signal import warp_of
from ...warps import Warp
from ...warps._family import warp_estimates
from .._data import PanelData
from .._latent.model import least_turn_gain
from .._likelihood_network import LikelihoodNetwork, NetworkFit
from .._restarts import highest_maximum
from .._warp_search import ResidualGram
from .em import CYCLE, HierarchyMaximum, fit_hierarchy
from .hierarchy import WishartHierarchy, WishartPosterior
from .likelihood import HierarchyFamily, HierarchyLikelihood
from .predict import HierarchyPredictor, without_trend
from .stand_in_model import HierarchyStandInModel
from .widening import gap_widening, long_gap_factor, plausible_values, widening_at

_FIRST_STAND_INS_TOL = 1e-3  # per value; they are crude, so a close fit would be wasted
_RELATIVE_ALGEBRA = 5.0  # the widening refits the model on several folds


def _positive_or_none(value: Any, name: str) -> float | None:
    return None if value is None else check_number(value, name, 0)


class LeZidekKriging(LikelihoodNetwork):
    """A free covariance between stations, shrunk towards a kernel by an inverse-Wishart prior.

    This is the model of Le and Zidek, with a common trend and a level for each place.
    Hyperparameters come from empirical Bayes, and predictions are Student-t. Times are
    independent, so a forecast is the station's climate.

    Parameters
    ----------
    kernel, time, coords, metric, step, station, outliers, verbose
        As in :class:`StateSpaceKriging`.
    lower_bound, upper_bound, censored, error
        As in :class:`StateSpaceKriging`.
    variance, nugget : float or None, default=None
        The prior mean of the covariance is ``variance · kernel + nugget · I``.
    confidence : float or None, default=None
        How many times' worth of data that mean counts for. The paper's m is this plus the number
        of places plus one.
    strength : float or None, default=None
        The paper's F: the places' levels have the covariance over this.
    warp : warp, str or None, default=None
        An instance from :mod:`skewspatial.warps` or its name, as in :class:`StateSpaceKriging`.
        "auto" chooses one family.
    max_iter : int, default=300
        The most rounds of the fit.
    tol : float, default=1e-5
        It stops when a round gains less log-likelihood than this per value.

    Attributes
    ----------
    kernel_, intercept_, coef_, variance_, nugget_, confidence_, strength_
        The estimates, on the warped scale.
    nugget_share_, warp_, warp_weights_, times_, lower_bound_, upper_bound_
        As in :class:`StateSpaceKriging`.
    covariance_ : ndarray of shape (n_stations, n_stations)
        The posterior mean, with the stations in the order in which they first have a value.
    log_likelihood_ : float
        The marginal likelihood; with gaps, a variational lower bound on it.
    n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    References
    ----------
    Le and Zidek, *Interpolation with Uncertain Spatial Covariances*.

    Schmidt, *Spatio-Temporal Models*, in *Spatio-Temporal Methods in Environmental Epidemiology*.

    Examples
    --------
    >>> from skewspatial import LeZidekKriging
    >>> from skewspatial.datasets import load_midwest_ozone
    >>> ozone = load_midwest_ozone(as_frame=True)
    >>> west = ozone.data["lon"] < -90
    >>> model = LeZidekKriging(metric="lonlat").fit(ozone.data[west], ozone.target[west])
    >>> model.converged_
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
        variance: float | None = None,
        nugget: float | None = None,
        confidence: float | None = None,
        strength: float | None = None,
        warp: Warp | str | None = None,
        max_iter: int = 300,
        tol: float = 1e-5,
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
        self.variance = variance
        self.nugget = nugget
        self.confidence = confidence
        self.strength = strength
        self.warp = warp
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _count_cubes(self) -> float:
        return _RELATIVE_ALGEBRA

    def _family(self, covariances: CovarianceFamily, data: PanelData) -> HierarchyFamily:
        return HierarchyFamily(
            SiteCovarianceFamily(covariances, self._panel.points, data.unit_variance),
            confidence=_positive_or_none(self.confidence, "confidence"),
            strength=_positive_or_none(self.strength, "strength"),
        )

    def _fit_warped(
        self, covariances: CovarianceFamily, data: PanelData, start: Array | None
    ) -> NetworkFit:
        family = self._family(covariances, data)
        maximum = self._maximise(family, data, start, self.tol)
        self._keep(family, data, maximum)
        return NetworkFit(maximum.theta, maximum.value, maximum.n_iter, maximum.stop)

    def _stand_in_model(
        self, covariances: CovarianceFamily, data: PanelData
    ) -> HierarchyStandInModel:
        family_of = partial(self._family, covariances)
        estimate = self._maximise(family_of(data), data, None, max(self.tol, _FIRST_STAND_INS_TOL))
        least_gain = max(CYCLE * self.tol * len(data), least_turn_gain(len(data)))
        return HierarchyStandInModel(family_of, estimate, data, least_gain)

    def _keep_stand_in_model(
        self, covariances: CovarianceFamily, data: PanelData, model: HierarchyStandInModel
    ) -> None:
        model.improve(data)  # the estimate must be of these very stand-ins
        self._keep(self._family(covariances, data), data, model.estimate)

    def _maximise(
        self, family: HierarchyFamily, data: PanelData, start: Array | None, tol: float
    ) -> HierarchyMaximum:
        self._require_values(len(data.design) + family.size)
        climb = partial(
            fit_hierarchy,
            family,
            data,
            tol=tol * len(data),
            max_iter=self.max_iter,
            verbose=self.verbose,
        )
        theta = family.start(data.residual_grid()) if start is None else start
        if data.is_all_trend:  # there is no covariance to learn
            return replace(climb(theta, max_iter=1), stop=Stop.CONVERGED)
        maximum = climb(theta)
        if start is not None:  # a later turn with the warp stays on its hill
            return maximum
        return highest_maximum(
            maximum,
            family.spatial.covariances,
            screen=lambda best, trial: HierarchyLikelihood(family, best.scatter).value(trial),
            climb=climb,
        )

    def _keep(self, family: HierarchyFamily, data: PanelData, estimate: HierarchyMaximum) -> None:
        hierarchy = family.at(estimate.theta)
        self.confidence_ = hierarchy.confidence
        self.strength_ = hierarchy.strength
        self.kernel_, self.variance_, self.nugget_ = family.spatial.describe(estimate.theta)
        self._trend_weights = data.least_squares_weights + estimate.trend_changes
        self._keep_trend(self._trend_weights)

        self._build_predictor(estimate.posterior, estimate.cell_residuals(data), data.noise)
        order = self._panel.appearance
        self.covariance_ = self._predictor.expected_covariance()[np.ix_(order, order)]

    def _build_predictor(
        self, posterior: WishartPosterior, residuals: Array, noise: Array | None
    ) -> None:
        spatial = self._site_covariance()
        hierarchy = WishartHierarchy(spatial.matrix(), self.confidence_, self.strength_)
        self._predictor = HierarchyPredictor(
            self._panel, residuals, noise, spatial=spatial, hierarchy=hierarchy, posterior=posterior
        )

    def _finish(self, covariances: CovarianceFamily, data: PanelData, theta: Array) -> None:
        family = self._family(covariances, data)

        def refit(part: PanelData) -> tuple[HierarchyPredictor, Array]:
            tol = self.tol * len(part)
            fit = fit_hierarchy(family, part, theta, tol=tol, max_iter=self.max_iter, verbose=0)
            predictor = HierarchyPredictor(
                part.panel,
                fit.cell_residuals(part),
                part.noise,
                spatial=family.spatial.at(fit.theta),
                hierarchy=family.at(fit.theta),
                posterior=fit.posterior,
            )
            return predictor, part.least_squares_weights + fit.trend_changes

        factor = 1.0
        if self.confidence is None or self.strength is None:
            truth = plausible_values(data, self._predictor.posterior, self.strength_)
            factor = long_gap_factor(data, truth, refit)
        self._widening: Array | None = gap_widening(self._predictor, self._panel, factor)

    def _private_state(self) -> State:
        posterior = self._predictor.posterior
        return super()._private_state() | {
            "trend_weights": self._trend_weights,
            "posterior.levels": posterior.levels,
            "posterior.scale": posterior.scale,
            "posterior.df": posterior.df,
            "cells.residuals": self._predictor.residuals,
            "cells.noise": self._predictor.noise,
            "gap_widening": self._widening,
        }

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._trend_weights = state["trend_weights"]
        posterior = WishartPosterior(
            state["posterior.levels"], state["posterior.scale"], state["posterior.df"]
        )
        self._build_predictor(posterior, state["cells.residuals"], state["cells.noise"])
        self._widening = state["gap_widening"]

    def _residual_gram(self, design: Array) -> ResidualGram:
        gram = self._predictor.gram
        return lambda vectors: without_trend(gram(np.vstack([design, vectors])), len(design))

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        # The distribution is lazy, and must outlive a refit.
        predictor = self._predictor
        trend_weights = self._trend_weights
        warp = warp_of(self.warp_, self.nugget_, self._bounds, noise=noise)
        nugget = self.nugget_
        steps = self._panel.steps(rows)
        widening = widening_at(self._widening, self._panel, rows.points, steps)
        df = predictor.df

        def batch(part: slice) -> Mixture:
            mean, variance = predictor.moments(rows.points[part], steps[part])
            mean += trend_weights @ rows.design[:, part]
            variance *= widening[part] ** 2
            if not noise:
                variance = np.maximum(variance - nugget, 0)
            return Mixture(mean, np.sqrt(variance * (df - 2) / df), df, [warp])

        return PredictiveDistribution(len(rows), batch, self._panel.batch_size)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        if not noise:
            raise ValueError(
                "The free covariance does not separate signal from noise. Sample with noise=True."
            )
        steps = self._panel.steps(rows)
        draws = self._predictor.draw(rows.points, steps, count, rng, conditional)
        if conditional:
            widening = widening_at(self._widening, self._panel, rows.points, steps)
            wide = np.flatnonzero(widening > 1)
            mean, _ = self._predictor.moments(rows.points[wide], steps[wide])
            draws[:, wide] = mean + widening[wide] * (draws[:, wide] - mean)
        return self.warp_.inverse(draws + self._trend_weights @ rows.design)

    def _estimates(self) -> dict[str, float]:
        estimates = self._columns.named(self.intercept_, self.coef_)
        estimates |= {"variance": self.variance_, "nugget": self.nugget_}
        estimates |= {"confidence": self.confidence_, "strength": self.strength_}
        return estimates | kernel_estimates(self.kernel_, "kernel") | warp_estimates(self.warp_)
