"""One step of Monte Carlo EM for the skew-Gaussian model ``y = trend + scale |X|^power + W``."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ..._numerics.floats import TINY
from ..._numerics.scoring import box, scoring_direction
from ..._process.families import CovarianceFamily
from ..._process.likelihood import Evaluation, Likelihood
from ..._process.posterior import Posterior
from ..._process.search import thinned
from ..._typing import Array
from .chains import Chains, LatentLaw
from .half_normal import folded_mean, folded_skewness, folded_variance
from .model import SkewModel

# The prior of log(power). Powers below one would make the skew smaller, which a smaller scale does.
_LOG_POWER_MEAN = np.log(1.5)
_LOG_POWER_STD = 0.4
_POWER_BOUNDS = (0.7, 4.0)
_WIDEST_LOG = np.log(1e9)
_VARIANCE_PENALTY = 3.0  # degrees of freedom that keep W from vanishing
_STARTING_SKEW_SHARES = (0.2, 0.8)  # of the variance
_PROBE_NUGGET_SHARE = 0.1
_N_PROBE_LENGTHS = 7
_REFINING_NUGGET_SHARES = (1e-4, 0.9)
_N_REFINING_STEPS = 6
_LOG_UNFOLDING = np.log(2) / 2  # |X| has about the square of X's correlation, so a shorter range
_LONGEST_M_STEP = 0.5  # in a covariance's vector; the draws are few and noisy


@dataclass
class SkewParameters:
    """The model's parts. `total` is W's variance, and each theta a covariance's vector."""

    trend_weights: Array
    scale: float
    power: float
    total: float
    latent_theta: Array
    gaussian_theta: Array


@dataclass
class SkewProblem:
    """The model with its data. `gaussian` is the likelihood of W, and `latent` X's covariances.

    EM's momentum works on one vector, in which the parameters are nearly independent and have no
    units: the mean's weights and the skew part's signed standard deviation, both over `unit`; the
    logarithms of the power and of W's standard deviation; and the two covariances' vectors.
    `constant_weights` are the trend's weights that make it one everywhere. The parameters of X's
    and W's kernels that are named in `shared` stand twice in the vector, and always move together.
    """

    gaussian: Likelihood
    latent: CovarianceFamily
    fixed_scale: float | None
    fixed_power: float | None
    unit: float
    constant_weights: Array
    chains: Chains
    shared: tuple[str, ...] = ()

    def restricted_to(self, rows: Array, block: int) -> Self:
        """Return the problem on some rows, with the same vector and chains of its own."""
        sample = self.gaussian.observations[rows]
        solver = self.gaussian.solver.restricted_to(rows)
        gaussian = replace(self.gaussian, solver=solver, observations=sample)
        return replace(self, gaussian=gaussian, chains=self.chains.at(sample.points, block))

    @property
    def _design(self) -> Array:
        return self.gaussian.observations.design

    @property
    def n_skew_parameters(self) -> int:
        """The number of free parameters beyond those of the Gaussian model."""
        n_in_kernel = self.latent.size - len(self.shared)
        return n_in_kernel + [self.fixed_scale, self.fixed_power].count(None)

    def _shared_in(self, family: CovarianceFamily) -> list[int]:
        """Return the positions of the shared parameters in a covariance's vector."""
        return [family.kernels.names.index(name) for name in self.shared]

    @property
    def has_free_parameters(self) -> bool:
        """Whether anything is to be estimated."""
        family = self.gaussian.covariances
        return any([self.n_skew_parameters, len(self._design), family.size, family.has_free_total])

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        linear = box(-np.inf, np.inf, len(self._design) + 1)
        wide = box(-_WIDEST_LOG, _WIDEST_LOG)
        log_power = box(*np.log(_POWER_BOUNDS)) if self.fixed_power is None else wide
        covariances = [self.latent.bounds, self.gaussian.covariances.bounds]
        return np.hstack([linear, log_power, wide, *covariances])

    def _weights_of_skew_mean(self, scale: float, power: float) -> Array:
        """Return the trend's weights that the skew part's mean stands for."""
        return scale * folded_mean(power) * self.constant_weights

    def pack(self, given: SkewParameters) -> Array:
        """Return the vector of `given`."""
        mean_weights = given.trend_weights + self._weights_of_skew_mean(given.scale, given.power)
        skew_std = given.scale * np.sqrt(folded_variance(given.power))
        numbers = [
            skew_std / self.unit,
            np.log(given.power),
            np.log(np.sqrt(given.total) / self.unit),
        ]
        parts = [mean_weights / self.unit, numbers, given.latent_theta, given.gaussian_theta]
        return np.concatenate(parts)

    def unpack(self, theta: Array) -> SkewParameters:
        """Undo `pack`, and impose the fixed values."""
        sizes = [len(self._design), 3, self.latent.size]
        mean_weights, numbers, latent_theta, gaussian_theta = np.split(theta, np.cumsum(sizes))
        skew_std, log_power, log_std = numbers
        power = self.fixed_power or float(np.exp(log_power))
        scale = self.fixed_scale or float(self.unit * skew_std / np.sqrt(folded_variance(power)))
        family = self.gaussian.covariances
        if family.has_free_total:
            total = float((self.unit * np.exp(log_std)) ** 2)
        else:
            total, _ = family.implied_total(gaussian_theta)
        weights = self.unit * mean_weights - self._weights_of_skew_mean(scale, power)
        return SkewParameters(weights, scale, power, total, latent_theta, gaussian_theta)

    def model(self, given: SkewParameters) -> SkewModel:
        """Return the model at `given`."""
        return SkewModel(
            latent=self.latent.at(given.latent_theta),
            gaussian=self.gaussian.covariances.at(given.gaussian_theta),
            total=given.total,
            trend_weights=given.trend_weights,
            scale=given.scale,
            power=given.power,
        )

    def latent_law(self, given: SkewParameters) -> LatentLaw:
        """Return the law of X given the data."""
        return self.model(given).latent_law(self.gaussian.solver, self.gaussian.observations)

    def start(self, plain: Posterior, gaussian_theta: Array, *, on_subset: bool) -> Array:
        """Split the Gaussian fit's variance by the skewness of its residuals.

        A subset says little about the skew, and EM never brings back one that it has lost. So for
        a start `on_subset`, the skew is large and X's kernel is fitted with more care.
        """
        (residuals,) = plain.residuals
        power = self.fixed_power or np.exp(_LOG_POWER_MEAN)
        skewness = np.mean((residuals - residuals.mean()) ** 3) / residuals.std() ** 3
        skew_share = np.abs(skewness / folded_skewness(power)) ** (2 / 3)
        skew_share = np.clip(skew_share, *_STARTING_SKEW_SHARES)
        latent_theta = self._latent_start(residuals)
        if on_subset:
            skew_share = max(_STARTING_SKEW_SHARES)
            nugget_share = self.gaussian.covariances.nugget_share(gaussian_theta)
            latent_theta = self._refined(latent_theta, residuals, nugget_share)
        shared_values = gaussian_theta[self._shared_in(self.gaussian.covariances)]
        latent_theta[self._shared_in(self.latent)] = shared_values
        size = np.sqrt(skew_share * residuals.var() / folded_variance(power))
        scale = self.fixed_scale or np.copysign(size, skewness)
        mean_weights = plain.trend.weights + residuals.mean() * self.constant_weights
        start = SkewParameters(
            trend_weights=mean_weights - self._weights_of_skew_mean(scale, power),
            scale=scale,
            power=power,
            total=(1 - skew_share) * residuals.var(),
            latent_theta=latent_theta,
            gaussian_theta=gaussian_theta,
        )
        return np.clip(self.pack(start), *self.bounds)

    def _probe(self, residuals: Array, nugget_share: float) -> Likelihood:
        """Return the likelihood of the residuals themselves under X's kernel."""
        probe = replace(
            self.gaussian,
            observations=self.gaussian.observations.replaced_by(residuals[None]),
            covariances=self.latent.with_free_total(nugget_share),
        )
        return thinned(probe)

    def _latent_start(self, residuals: Array) -> Array:
        """Return the best of a few kernels of X."""
        probe = self._probe(residuals, _PROBE_NUGGET_SHARE)
        return max(self.latent.kernels.starts(_N_PROBE_LENGTHS), key=probe.value)

    def _refined(self, latent_theta: Array, residuals: Array, nugget_share: float) -> Array:
        """Fit X's kernel to the residuals, and lengthen it by what folding takes away."""
        if not self.latent.size:
            return latent_theta
        share = float(np.clip(nugget_share, *_REFINING_NUGGET_SHARES))
        probe = replace(self._probe(residuals, share), penalised=True)
        for _ in range(_N_REFINING_STEPS):
            here = probe.evaluate(latent_theta)
            latent_theta = latent_theta + _scoring_step(
                latent_theta, here.gradient, here.information, probe.bounds
            )
        return self.latent.kernels.rescaled(latent_theta, _LOG_UNFOLDING)

    def step(self, theta: Array, n_draws: int, thinning: int) -> Array:
        """Draw X, then improve the regression, and after it the covariances."""
        given = self.unpack(theta)
        law = self.latent_law(given)
        x = self.chains.draw(law, n_draws, thinning)
        new = self._regress(given, law, x)

        observations = self.gaussian.observations
        trend = new.trend_weights @ self._design
        w = observations.values - trend - new.scale * np.abs(x) ** new.power
        of_w = replace(
            self.gaussian,
            observations=observations.replaced_by(w),
            penalised=True,
            variance_penalty=min(_VARIANCE_PENALTY, len(observations) / 3),
        )

        # Parameter expansion: X's variance is freed, and then moved into the scale.
        is_expanded = self.fixed_scale is None
        of_x = replace(
            self.gaussian,
            observations=observations.replaced_by(x),
            covariances=self.latent.with_free_total() if is_expanded else self.latent,
            penalised=True,
        )
        at_w = of_w.evaluate(given.gaussian_theta)
        at_x = of_x.evaluate(given.latent_theta)
        w_step, x_step = self._covariance_steps(given, at_w, at_x)
        new.gaussian_theta = given.gaussian_theta + w_step
        new.latent_theta = given.latent_theta + x_step
        new.total = _total_after(w_step, at_w)
        if is_expanded:
            x_variance = _total_after(x_step, at_x)
            new.scale *= x_variance ** (new.power / 2)
            self.chains.states = self.chains.states / np.sqrt(x_variance)
        return self.pack(new)

    def _covariance_steps(
        self, given: SkewParameters, at_w: Evaluation, at_x: Evaluation
    ) -> tuple[Array, Array]:
        """Return scoring steps in W's and X's vectors; a shared parameter answers to both."""
        family = self.gaussian.covariances
        theta = np.append(given.gaussian_theta, given.latent_theta)
        bounds = np.hstack([family.bounds, self.latent.bounds])
        source = np.arange(len(theta))  # the entry whose value each one takes
        source[family.size :][self._shared_in(self.latent)] = self._shared_in(family)
        distinct = np.unique(source)
        copies = (source[:, None] == distinct).astype(float)
        gradient = np.append(at_w.gradient, at_x.gradient) @ copies
        information = copies.T @ block_diag(at_w.information, at_x.information) @ copies
        step = copies @ _scoring_step(theta[distinct], gradient, information, bounds[:, distinct])
        return step[: family.size], step[family.size :]

    def _regress(self, given: SkewParameters, law: LatentLaw, x: Array) -> SkewParameters:
        """Take a Gauss-Newton step in the trend, the scale and log(power)."""
        folded = (np.abs(x) + TINY) ** given.power
        slopes = {}  # of the skew part, for each draw
        if self.fixed_scale is None:
            slopes["scale"] = folded
        if self.fixed_power is None:
            slopes["log_power"] = given.scale * folded * np.log(folded)
        position = {name: len(self._design) + k for k, name in enumerate(slopes)}

        gram = _mean_gram(law, self._design, [*slopes.values(), law.gaussian_part(x)])
        information = gram[:-1, :-1]
        gradient = gram[:-1, -1]
        if self.fixed_power is None:
            k = position["log_power"]
            information[k, k] += _LOG_POWER_STD**-2
            gradient[k] -= (np.log(given.power) - _LOG_POWER_MEAN) / _LOG_POWER_STD**2
        change = np.linalg.solve(information, gradient)

        new = replace(given, trend_weights=given.trend_weights + change[: len(self._design)])
        if self.fixed_scale is None:
            new.scale += change[position["scale"]]
        if self.fixed_power is None:
            power = given.power * np.exp(change[position["log_power"]])
            new.power = float(np.clip(power, *_POWER_BOUNDS))
        return new


def _mean_gram(law: LatentLaw, design: Array, per_draw: list[Array]) -> Array:
    """Return inner products under W's precision, averaged over the draws; the design is first."""
    white_design = law.gaussian.whiten(design)
    white = np.array([law.gaussian.whiten(rows) for rows in per_draw])
    n_vectors, n_draws, _ = white.shape
    flat = white.reshape(n_vectors, -1)
    cross = white_design @ white.mean(axis=1).T
    blocks = [[white_design @ white_design.T, cross], [cross.T, flat @ flat.T / n_draws]]
    return np.block(blocks) / law.total


def _scoring_step(theta: Array, gradient: Array, information: Array, bounds: Array) -> Array:
    """Return a short scoring step that stays within the bounds."""
    step = scoring_direction(theta, gradient, information, bounds)
    step = np.clip(step, -_LONGEST_M_STEP, _LONGEST_M_STEP)
    return np.clip(theta + step, *bounds) - theta


def _total_after(step: Array, here: Evaluation) -> float:
    """Return the total variance that goes with a step from `here`."""
    return here.total * float(np.exp(here.total_gradient @ step))
