"""The Bayesian skewed dynamic estimator."""

from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._estimator.base import fresh_fit
from ..._estimator.report import Text
from ..._inputs.checks import check_choice
from ..._inputs.columns import Rows
from ..._numerics.variates import HALF_NORMAL_VARIANCE
from ..._process.families import CovarianceFamily
from ..._runtime.messages import warn
from ..._state import State, nest, section
from ..._typing import Array, RandomLike
from ...distributions import PredictiveDistribution
from ...distributions._signal import warp_of
from .._base import Network
from .._cost import check_chains_duration
from .._data import PanelData
from .._site_effects import SiteEffects, correlation_of_means, effect_covariances, station_means
from .estimates import PointEstimates
from .model import DynamicModel
from .options import SkewKind, read_skew, read_warp
from .posterior import DynamicPosterior
from .predict import predictive_distribution
from .reporting import DrawNamer, WorstMixing, scalar_traces, trace_table
from .run import run_until_mixed
from .settings import RunAdjustments, RunSettings
from .simulate import JointSimulator
from .specification import ModelBuilder, Standardisation
from .unknowns import StaticDraws


class SkewDynamicKriging(Network):
    """A dynamic linear model plus a skewed spatial field, by Markov chain Monte Carlo.

    ``y_t(s) = mean_t(s) + σ(s) |η_t(s)| + √V_t ω_t(s) + √τ ε_t(s)``, after Schmidt, Gonçalves and
    Velozo, *Spatiotemporal Models for Skewed Processes*. The fields η and ω are new at each time.
    σ is `skew`, V is `variance` and τ is `nugget`. A number fixes a parameter; None estimates it.

    Parameters
    ----------
    kernel : kernel or None, default=None
        Of ω. None is ``Exponential()``.
    skew_kernel : kernel, "shared" or None, default=None
        Of η. None is `kernel` with estimates of its own, and "shared" is the very same kernel.
    time, coords, metric, step, station, outliers, site_effects
        As in :class:`StateSpaceKriging`.
    lower_bound, upper_bound, censored, error
        As in :class:`StateSpaceKriging`.
    skew : {"site", "constant", "none"}, None or 0, default="site"
        One σ per place from a common normal prior, one for all, or the Gaussian model. None is
        "site" and 0 is "none"; σ cannot be fixed at another number.
    skew_correlation : float in (0, 1), default=0.9
        The prior correlation of σ at two places, ρ_σ.
    volatility : {"constant", "random-walk"}, default="constant"
        How log V_t moves. With a random walk, `variance_` is the geometric mean over time.
    covariance : {"kernel", "inverse-wishart"}, default="kernel"
        Of ``√V ω`` among the stations: V times the kernel, or a free-form matrix Σ whose
        inverse-Wishart prior has that mean. The latter excludes ``skew_kernel="shared"``.
    confidence : float or None, default=None
        How many times' worth of data that prior counts for, as in :class:`LeZidekKriging`.
    trend : bool, default=False
        Give the drifting level a drifting slope.
    period : float or None, default=None
        The season's length in steps. None is a year if the times are dates that span two or more,
        and otherwise no season.
    n_harmonics : int, default=1
        The season's drifting harmonics. Asking for more where there is no season gives a warning.
    dynamic_coef : list of names or positions, or None, default=None
        The covariates whose coefficients drift, starting from `coef_`.
    warp : {None, "log", "sqrt"} or Warp, default=None
        Applied to `y`; predictions are on the scale of `y`. An instance from
        :mod:`skewspatial.warps` needs a number for every parameter, since none is estimated.
    variance, nugget : float or None, default=None
        On the warped scale.
    state_variance : float, dict or None, default=None
        Of one step of the states: for all, or by "level", "trend", "season" and "coef[name]".
    priors : dict or None, default=None
        Pairs that replace default priors, on the warped scale. "coef" and "skew_mean" take a mean
        and a standard deviation. "variance", "nugget", "state_variance", "site_variance",
        "volatility_variance", "confidence", "length_scale" and "skew_length_scale" take a median
        and the standard deviation of the logarithm. A prior of a part that the model lacks has no
        effect.
    n_chains, n_draws, n_warmup : int, default=4, 500, 500
        The chains, the draws kept from each, and the steps discarded first.
    effective_size : float, default=200
        The chains run on, thinned to `n_draws`, until every parameter has this effective sample
        size and an R-hat of at most 1.05. If it is not below ``n_chains * n_draws`` they aim at
        half of that, which those draws can show, and :meth:`summary` says so.
    max_iter : int, default=20000
        The most steps of a chain after its warm-up. It takes `n_draws` steps even if this is less.
        After 4,000 steps, chains that would need over twice `max_iter` give up, and warn.
    n_jobs : int or None, default=None
        Processes for the chains. Results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the chains.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        The free static parameters by name, as ``arviz.from_dict`` reads them. Stations are in the
        order in which they first have a value.
    site_kernel_, site_nugget_share_
        The correlation of any site effects, and the share of their variance that is a place's own.
    r_hat_, effective_size_ : float
        The worst over those parameters.
    intercept_, coef_, variance_, nugget_, skew_
        Posterior means; `skew_` has one value per station.
    kernel_, skew_kernel_ : kernel
        At the posterior medians of their parameters; the second is None without skew.
    covariance_ : ndarray of shape (n_stations, n_stations) or None
        The posterior mean of a free-form Σ, without the nugget. Its diagonal is traced as
        "station_variance".
    confidence_ : float or None
        The posterior median. Both are None with ``covariance="kernel"``.
    smoothed_states_ : ndarray of shape (n_times, n_states)
        Posterior means of the level, any slope, the harmonics and the coefficients' changes.
    variances_ : ndarray of shape (n_times,)
        Posterior means of V_t.
    times_, warp_, lower_bound_, upper_bound_, n_iter_, converged_
        As in :class:`StateSpaceKriging`.

    References
    ----------
    Schmidt, Gonçalves and Velozo, *Spatiotemporal Models for Skewed Processes*.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([np.repeat(range(30), 5), np.tile(rng.random((5, 2)), (30, 1))])
    >>> y = rng.normal(size=30).repeat(5) + 2 * np.abs(rng.normal(size=150))
    >>> model = SkewDynamicKriging(time=0, skew="constant", effective_size=20, random_state=0)
    >>> model.set_params(n_chains=2, n_warmup=100).fit(X, y).posterior_["skew"].shape
    (2, 500)
    >>> model.predict_distribution([[30, 0.5, 0.5]]).ppf(0.9).shape  # a new place, a step ahead
    (1,)
    """

    def __init__(
        self,
        kernel: Any = None,
        skew_kernel: Any = None,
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
        skew: str | int | None = "site",
        skew_correlation: float = 0.9,
        volatility: str = "constant",
        covariance: str = "kernel",
        confidence: float | None = None,
        trend: bool = False,
        period: float | None = None,
        n_harmonics: int = 1,
        dynamic_coef: Any = None,
        site_effects: bool = False,
        warp: Any = None,
        variance: float | None = None,
        nugget: float | None = None,
        state_variance: Any = None,
        priors: Any = None,
        n_chains: int = 4,
        n_draws: int = 500,
        n_warmup: int = 500,
        effective_size: float = 200,
        max_iter: int = 20_000,
        n_jobs: int | None = None,
        random_state: RandomLike = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.skew_kernel = skew_kernel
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
        self.skew = skew
        self.skew_correlation = skew_correlation
        self.volatility = volatility
        self.covariance = covariance
        self.confidence = confidence
        self.trend = trend
        self.period = period
        self.n_harmonics = n_harmonics
        self.dynamic_coef = dynamic_coef
        self.site_effects = site_effects
        self.warp = warp
        self.variance = variance
        self.nugget = nugget
        self.state_variance = state_variance
        self.priors = priors
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.effective_size = effective_size
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @fresh_fit
    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            One row per station and time, in any order, with any covariates.
        y : array-like of shape (n_rows,)
            The values; NaN is a gap.

        Returns
        -------
        self
            The fitted estimator.
        """
        model, scale = self._specify(X, y)
        settings = RunSettings.of(self)
        check_chains_duration(
            self._panel.missing,
            settings.usual_steps,
            is_volatile=self.volatility != "constant",
            n_jobs=settings.n_jobs,
            n_chains=settings.n_chains,
        )
        namer = DrawNamer(model, scale, self._columns, self._panel.appearance)

        def record_and_judge(draws: StaticDraws, n_steps: int) -> bool:
            self.posterior_ = namer.name(draws)
            worst = WorstMixing.of(self.traces())
            self.r_hat_ = worst.r_hat
            self.effective_size_ = worst.effective_size
            self.converged_ = scale.is_exact or worst.meets(settings.target_effective_size)
            return self.converged_ or settings.is_hopeless(n_steps, worst.effective_size)

        states, self.n_iter_ = run_until_mixed(model, settings, record_and_judge)
        self._adjustments = RunAdjustments.of(settings)
        self._set_estimates(PointEstimates(model, scale, states))
        self._posterior = DynamicPosterior.of(model, scale, states, settings.seed)
        self._warn_about_fit(settings)
        return self

    @property
    def _is_robust(self) -> bool:
        return super()._is_robust or read_skew(self.skew) is not SkewKind.NONE

    def _specify(self, X: Any, y: Any) -> tuple[DynamicModel, Standardisation]:
        design, measurements = self._lay_out(X, y)
        y = measurements.values
        self.warp_ = read_warp(self.warp, y)
        covariances = self._covariance(self.kernel, None, None)
        kernels = covariances.kernels
        if isinstance(self.skew_kernel, str):
            check_choice(self.skew_kernel, "skew_kernel, if not a kernel,", ("shared",))
            skew_kernels = None
        elif self.skew_kernel is None:
            skew_kernels = kernels
        else:
            skew_kernels = self._covariance(self.skew_kernel, None, None).kernels
        self._require_values(len(design) + kernels.size + 2)  # with the variance and the nugget
        z, log_slope = self.warp_.forward(y)
        warped = replace(measurements, values=z, errors=measurements.errors * np.exp(log_slope))
        builder = ModelBuilder(
            self, columns=self._columns, panel=self._panel, design=design, warped=warped
        )
        effects = self._estimate_effects(covariances, PanelData(self._panel, design, z))
        return builder.build(kernels, skew_kernels, effects), builder.scale

    def _estimate_effects(self, field: CovarianceFamily, data: PanelData) -> SiteEffects | None:
        """Estimate the site effects' correlation from the stations' means, for the chains."""
        self.site_kernel_ = None
        self.site_nugget_share_ = 1.0
        if self.site_effects:
            stations = self._panel.stations
            family = effect_covariances(field, self.kernel, stations, self.metric_)
            theta = correlation_of_means(family, stations, station_means(data))
            self.site_kernel_, _, self.site_nugget_share_ = family.describe(theta, total=1.0)
        return self._effects()

    def _effects(self) -> SiteEffects | None:
        if not self.site_effects:
            return None
        stations = self._panel.stations
        return SiteEffects.of(self.site_kernel_, 1.0, self.site_nugget_share_, stations)

    def _set_estimates(self, estimates: PointEstimates) -> None:
        means = {name: draws.mean(axis=(0, 1)) for name, draws in self.posterior_.items()}
        self.intercept_ = float(means["intercept"])
        self.coef_ = means.get("coef", np.empty(0))
        self.variance_ = float(means["variance"] if self.variance is None else self.variance)
        self.nugget_ = float(means["nugget"] if self.nugget is None else self.nugget)
        self.skew_ = np.zeros(len(self._panel.stations)) + means.get("skew", 0)
        self.kernel_ = estimates.kernel()
        self.skew_kernel_ = estimates.skew_kernel()
        self.smoothed_states_ = estimates.smoothed_states()
        self.variances_ = estimates.variances()
        self.covariance_ = estimates.free_form(self._panel.appearance)
        self.confidence_ = None
        if self.covariance_ is not None:
            self.confidence_ = float(self.confidence or np.median(self.posterior_["confidence"]))

    def _warn_about_fit(self, settings: RunSettings) -> None:
        fields = [(self.kernel_, self.variance_)]
        if self.skew_kernel_ is not None:
            # |η| is less correlated than η, so this errs towards silence.
            fields.append((self.skew_kernel_, HALF_NORMAL_VARIANCE * np.mean(self.skew_**2)))
        self._warn_if_flat(fields, self.nugget_)
        if not self.converged_:
            needed = settings.steps_needed(self.n_iter_, self.effective_size_)
            warn(
                f"The chains have not mixed after {self.n_iter_} steps: R-hat is {self.r_hat_:.2f} "
                f"and the effective sample size {self.effective_size_:.0f}. See summary(); raise "
                f"max_iter to {needed} or more, fix a parameter that "
                "mixes badly, or tighten its prior.",
                ConvergenceWarning,
            )

    def traces(self) -> dict[str, Array]:
        """Return the draws of each number in `posterior_`.

        Returns
        -------
        dict of ndarray of shape (n_chains, n_draws)
            By the names in :meth:`summary`, such as "nugget", "coef[height]" and "skew[3]".
        """
        check_is_fitted(self)
        return scalar_traces(self.posterior_, self._columns)

    def _estimates(self) -> dict[str, float]:
        return {name: float(draws.mean()) for name, draws in self.traces().items()}

    def summary(self) -> str:
        """List posterior means, 95% intervals, R-hats and effective sample sizes.

        Returns
        -------
        str
            Text to print.
        """
        table = trace_table(self.traces())
        n_chains = len(self.posterior_["intercept"])
        head = (
            f"SkewDynamicKriging: {self._training.n_values} rows, {n_chains} chains, "
            f"{'mixed' if self.converged_ else 'NOT mixed'} after {self.n_iter_} steps"
        )
        remarks = filter(None, [*self._adjustments.remarks(), self._remarks()])
        return Text("\n".join([head, *remarks, "", table]))

    def _distribution(
        self, rows: Rows, noise: bool, conditional: bool = True
    ) -> PredictiveDistribution:
        return predictive_distribution(
            self._posterior,
            self._panel,
            rows,
            warp=warp_of(self.warp_, self.nugget_, self._bounds, noise=noise),
            noise=noise,
            conditional=conditional,
            n_jobs=self.n_jobs,
        )

    def replicate_distribution(self, X: Any) -> PredictiveDistribution:
        """Return the law of repeated data: the same states and skews, with new fields and noise.

        At the training rows this is what an in-sample predictive loss compares the data with.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.

        Returns
        -------
        PredictiveDistribution
            One distribution per row, on the scale of `y`.
        """
        rows = self._read(X)
        latent = self._distribution(rows, noise=True, conditional=False)
        return latent.observed(self._bounds, rows.censored, rows.errors)

    def predict_skew(self, X: Any) -> Array:
        """Return the posterior mean of σ at each row's place; away from stations, of its prior.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.

        Returns
        -------
        ndarray of shape (n_rows,)
            On the warped scale.
        """
        rows = self._read(X)
        station = self._panel.find(rows.points)
        at_stations = self.skew_[np.argsort(self._panel.appearance)]
        elsewhere = np.mean(self.posterior_.get("skew_mean", self.skew_))
        return np.where(station < 0, elsewhere, at_stations[station])

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        simulator = JointSimulator(self._posterior, self._panel, rows, rng, conditional)
        return warp_of(self.warp_, self.nugget_, self._bounds, noise=noise).inverse(
            simulator.draw(count, noise)
        )

    def _check_training_data(self, X: Any, y: Any) -> NoReturn:
        raise TypeError(
            "A Bayesian fit has no maximum likelihood, so no AIC, BIC or bootstrap. Read its "
            "uncertainty from posterior_, and compare models by metrics.predictive_loss or CRPS."
        )

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> NoReturn:
        self._check_training_data(X, None)

    def _private_state(self) -> State:
        adjustments = nest("run", self._adjustments.to_state())
        return super()._private_state() | self._posterior.to_state() | adjustments

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._posterior = DynamicPosterior.from_state(
            state, n_axes=self._panel.stations.shape[1], effects=self._effects()
        )
        self._adjustments = RunAdjustments.from_state(section(state, "run"))
