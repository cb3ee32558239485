"""The Bayesian skewed dynamic estimator."""

import warnings
from typing import Any, NoReturn, Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._estimator.report import Text, format_table
from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.columns import Rows
from ..._numerics import mixing
from ..._numerics.variates import HALF_NORMAL_VARIANCE
from ..._runtime.parallel import serial_blas
from ..._runtime.progress import progress_bar
from ..._runtime.random import root_seed, stream
from ..._typing import Array, RandomLike
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...warps._family import warp_families
from .._base import Network
from .predict import Predictor
from .run import Run, start_chains
from .specification import Scaled

_R_HAT = 1.05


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
        Of η. None is of the same kind with its own range, and "shared" is the very same kernel.
    time, coords, metric, site_effects
        As in :class:`StateSpaceKriging`.
    skew : {"site", "constant", "none"}, default="site"
        One σ per place from a common normal prior, one for all, or the Gaussian model.
    skew_correlation : float in (0, 1), default=0.9
        ρ_σ, the prior correlation of σ at two places.
    volatility : {"constant", "random-walk"}, default="constant"
        How log V_t moves. With a random walk, `variance_` is the geometric mean over time.
    trend : bool, default=False
        Give the drifting level a drifting slope.
    period : float or None, default=None
        The season's length in steps. None is a year if the times are dates that span two or more,
        and otherwise no season.
    n_harmonics : int, default=1
        The season's drifting harmonics.
    dynamic_coef : list of names or positions, or None, default=None
        The covariates whose coefficients drift, starting from `coef_`.
    warp : {None, "log", "sqrt"}, default=None
        Applied to `y`. Predictions are on the scale of `y`.
    variance, nugget : float or None, default=None
        On the warped scale.
    state_variance : float, dict or None, default=None
        Of one step of the states: for all, or by "level", "trend", "season" and "coef[name]".
    priors : dict or None, default=None
        Pairs that replace default priors, on the warped scale. "coef" and "skew_mean" take a mean
        and a standard deviation. "variance", "nugget", "state_variance", "site_variance",
        "volatility_variance", "length_scale" and "skew_length_scale" take a median and the
        standard deviation of the logarithm.
    n_chains, n_draws, n_warmup : int, default=4, 500, 500
        The chains, the draws kept from each, and the steps discarded first.
    effective_size : float, default=200
        The chains run on, thinned to `n_draws`, until every parameter has this effective sample
        size and an R-hat of at most 1.05.
    max_iter : int, default=20000
        The most steps of a chain after its warm-up.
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
    r_hat_, effective_size_ : float
        The worst over those parameters.
    intercept_, coef_, variance_, nugget_, skew_
        Posterior means; `skew_` has one value per station.
    kernel_, skew_kernel_ : kernel
        At the posterior medians of their parameters; the second is None without skew.
    smoothed_states_ : ndarray of shape (n_times, n_states)
        Posterior means of the level, any slope, the harmonics and the coefficients' changes.
    variances_ : ndarray of shape (n_times,)
        Posterior means of V_t.
    times_, warp_, n_iter_, converged_
        As in :class:`StateSpaceKriging`.
    """

    def __init__(
        self,
        kernel: Any = None,
        skew_kernel: Any = None,
        *,
        time: Any = None,
        coords: Any = None,
        metric: str = "euclidean",
        skew: str = "site",
        skew_correlation: float = 0.9,
        volatility: str = "constant",
        trend: bool = False,
        period: float | None = None,
        n_harmonics: int = 1,
        dynamic_coef: Any = None,
        site_effects: bool = False,
        warp: str | None = None,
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
        self.skew = skew
        self.skew_correlation = skew_correlation
        self.volatility = volatility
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

    def _specify(self, X: Any, y: Any) -> Scaled:
        design, y = self._lay_out(X, y)
        check_choice(self.warp, "warp", (None, "log", "sqrt"))
        if self.warp and y.min() <= 0:
            raise ValueError(
                f"warp={self.warp!r} needs positive y, but {np.sum(y <= 0)} values are not. Use "
                'warp=None, or StateSpaceKriging(warp="yeo-johnson").'
            )
        self.warp_, kernels = warp_families(self.warp, y)[0].template, [self.kernel]
        if isinstance(self.skew_kernel, str):
            check_choice(self.skew_kernel, "skew_kernel, if not a kernel,", ("shared",))
        else:
            kernels.append(self.kernel if self.skew_kernel is None else self.skew_kernel)
        families = [self._covariance(kernel, None, None).kernels for kernel in kernels]
        self._require_values(len(design) + families[0].size + 2)
        return Scaled.of(self, design, self.warp_.forward(y)[0], families)

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior from one row per station and time; NaN in `y` is a gap."""
        self._scaled = scaled = self._specify(X, y)
        seed, n_draws = root_seed(self.random_state), check_count(self.n_draws, "n_draws", 8)
        n_chains = check_count(self.n_chains, "n_chains")
        n_warmup = check_count(self.n_warmup, "n_warmup", 0)
        wanted = check_number(
            self.effective_size, "effective_size", 0, n_chains * n_draws, closed=True
        )
        most, thin = max(self.max_iter // n_draws, 1), 1
        with serial_blas(), progress_bar("sampling", None, self.verbose) as bar:
            chains = start_chains(scaled.model, n_chains, n_warmup, seed, self.n_jobs)
            bar.update(n_chains * chains[0].n_steps)
            run = Run(scaled.model, chains, self.n_jobs, bar)
            while True:
                bar.total = n_chains * (n_warmup + thin * n_draws)
                run.extend(thin * n_draws)
                self.posterior_ = scaled.name(
                    run.static(thin), self._columns, self._panel.appearance
                )
                draws = np.stack(list(self.traces().values()), axis=2)
                self.r_hat_ = float(mixing.r_hat(draws).max())
                self.effective_size_ = float(mixing.effective_size(draws).min())
                self.converged_ = scaled.exact or (
                    self.r_hat_ <= _R_HAT and self.effective_size_ >= wanted
                )
                if self.converged_ or thin == most:
                    break
                thin = min(thin + 1 + thin // 8, most)
        self.n_iter_, self._kept = thin * n_draws, run.kept()
        # Evenly spread scores, the same for every row, keep predictions free of row order.
        uniform = qmc.LatinHypercube(2, scramble=False, rng=stream(seed)).random(len(self._kept))
        self._normals = ndtri(uniform) / ndtri(uniform).std(axis=0)
        self._describe()
        # |η| is less correlated than η, so this errs towards silence.
        folded = [(self.skew_kernel_, HALF_NORMAL_VARIANCE * np.mean(self.skew_**2))]
        self._warn_if_flat(
            [(self.kernel_, self.variance_), *folded[: self.skew != "none"]], self.nugget_
        )
        if not self.converged_:
            warnings.warn(
                f"The chains have not mixed after {self.n_iter_} steps: R-hat is {self.r_hat_:.2f} "
                f"and the effective sample size {self.effective_size_:.0f}. See summary(); raise "
                "max_iter, fix a parameter that mixes badly, or tighten its prior.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _describe(self) -> None:
        model, unit, points = self._scaled.model, self._scaled.unit, self._kept.points
        means = {name: draws.mean(axis=(0, 1)) for name, draws in self.posterior_.items()}
        self.intercept_, self.coef_ = float(means["intercept"]), means.get("coef", np.empty(0))
        self.variance_, self.nugget_ = (
            float(means.get(k, getattr(self, k))) for k in ("variance", "nugget")
        )
        self.skew_ = np.zeros(model.n_stations) + means.get("skew", 0)
        self.kernel_, self.skew_kernel_ = (
            process and process.family.fitted(np.median(vectors, axis=0)[:-2])
            for process, vectors in [
                (model.noise, points.noise),
                (model.field, points.field_vector),
            ]
        )
        self.smoothed_states_ = points.states.mean(axis=0) * np.sqrt(
            unit * model.states.units[model.states.group]
        )
        self.variances_ = unit * np.exp(points.noise[:, -2:-1] + points.levels).mean(axis=0)

    def traces(self) -> dict[str, Array]:
        """Return the draws of each number that varies, with the axes chain and draw."""
        found, covariates = {}, [self._columns.names[k] for k in self._columns.covariates]
        for name, draws in self.posterior_.items():
            if draws.ndim == 2:
                found[name] = draws
                continue
            labels = covariates if name == "coef" else range(draws.shape[2])
            found |= {f"{name}[{label}]": draws[..., k] for k, label in enumerate(labels)}
        return {name: draws for name, draws in found.items() if draws.any()}

    def _estimates(self) -> dict[str, float]:
        return {name: float(draws.mean()) for name, draws in self.traces().items()}

    def summary(self) -> str:
        """List posterior means, 95% intervals, R-hats and effective sample sizes."""
        check_is_fitted(self)
        named = self.traces()
        draws = np.stack(list(named.values()), axis=2)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        table = {"parameter": named, "mean": draws.mean(axis=(0, 1)), "2.5%": lower, "97.5%": upper}
        table |= {
            "R-hat": mixing.r_hat(draws),
            "effective size": np.rint(mixing.effective_size(draws)),
        }
        head = (
            f"SkewDynamicKriging: {self._training.n_values} rows, {len(draws)} chains, "
            f"{'mixed' if self.converged_ else 'NOT mixed'} after {self.n_iter_} steps"
        )
        return Text(f"{head}\n\n{format_table({k: list(v) for k, v in table.items()})}")

    def _predictor(self, rows: Rows, conditional: bool) -> Predictor:
        return Predictor(
            self._scaled.model, self._panel, self._kept, self._normals, rows, conditional
        )

    def _distribution(
        self, rows: Rows, noise: bool, conditional: bool = True
    ) -> PredictiveDistribution:
        predictor, scaled, warp = self._predictor(rows, conditional), self._scaled, self.warp_

        def batch(part: slice) -> Mixture:
            means, variances = predictor.components(part, noise)
            loc = scaled.plain @ rows.design[:, part] + np.sqrt(scaled.unit) * means
            return Mixture(loc, np.sqrt(scaled.unit * variances), warps=[warp])

        size = 2 ** (18 if self.warp else 20) // len(self._kept)
        return PredictiveDistribution(len(rows), batch, size, self.n_jobs)

    def replicate_distribution(self, X: Any) -> PredictiveDistribution:
        """Return the law of repeated data: the same states and skews, with new fields and noise.

        At the training rows this is what an in-sample predictive loss compares the data with.
        """
        return self._distribution(self._read(X), True, conditional=False)

    def predict_skew(self, X: Any) -> Array:
        """Return the posterior mean of σ at each row's place; away from stations, of its prior."""
        station = self._panel.find(self._read(X).points)
        elsewhere = np.mean(self.posterior_.get("skew_mean", self.skew_))
        return np.append(self.skew_[np.argsort(self._panel.appearance)], elsewhere)[station]

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        draws, scaled = self._predictor(rows, conditional).draw(count, rng, noise), self._scaled
        return self.warp_.inverse(scaled.plain @ rows.design + np.sqrt(scaled.unit) * draws)

    def _check_training_data(self, X: Any, y: Any) -> NoReturn:
        raise TypeError(
            "A Bayesian fit has no maximum likelihood, so no AIC, BIC or bootstrap. Read its "
            "uncertainty from posterior_, and compare models by metrics.predictive_loss or CRPS."
        )

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> NoReturn:
        self._check_training_data(X, None)
