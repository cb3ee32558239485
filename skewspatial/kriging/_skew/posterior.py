"""Predictions of the skew-Gaussian model from one stored sample of its latent field."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._inputs.columns import Rows
from ..._numerics.floats import TINY
from ..._numerics.lags import Lags
from ..._process.covariance import Covariance
from ..._process.posterior import Posterior, Trend
from ..._typing import Array
from .half_normal import absolute_covariance, absolute_moment, folded_mean, folded_variance

FEWEST_COMPONENTS = 256
_LARGEST_BATCH = 1024
_GOLDEN_SECTION = 0.6180339887  # its multiples pair draws with quantiles evenly


@dataclass
class _Covariogram(Covariance):
    """Equation (6) as a correlation; `skew_share` is the skew part's share of the variance."""

    gaussian: Covariance
    latent: Covariance
    power: float
    skew_share: float

    def between(self, lags: Lags) -> Array:
        folded = absolute_covariance(self.latent.between(lags), self.power)
        skewed = self.skew_share / folded_variance(self.power) * folded
        return (1 - self.skew_share) * self.gaussian.between(lags) + skewed

    def variance(self, coordinates: Array) -> float:
        return 1.0

    def noise(self, coordinates: Array) -> Array | float:
        return (1 - self.skew_share) * self.gaussian.noise(coordinates)


def _without_trend(rows: Rows) -> Rows:
    return Rows(rows.points, rows.design[:0])


@dataclass
class SkewPosterior:
    """Matching draws of the trend plus W (`gaussian`), and of X (`latent`; None without skew)."""

    gaussian: Posterior
    latent: Posterior | None
    scale: float
    power: float

    @property
    def batch_size(self) -> int:
        """How many rows to predict at once."""
        return min(self.gaussian.solver.batch_size, _LARGEST_BATCH)

    @property
    def skew_mean(self) -> float:
        """The mean of the skew part, before any data."""
        return self.scale * folded_mean(self.power)

    def mean(self, rows: Rows) -> Array:
        """Return the minimum mean-square-error predictor."""
        mean = self.gaussian.means(rows).mean(axis=0)
        if self.latent is None:
            return mean
        x_means, x_variance = self.latent.predict(_without_trend(rows), noise=True)
        return mean + self.scale * absolute_moment(x_means, x_variance, self.power).mean(axis=0)

    def components(
        self, rows: Rows, noise: bool, fewest: int = FEWEST_COMPONENTS
    ) -> tuple[Array, Array]:
        """Return the means and variances of equally likely normal components of each prediction.

        They are shifted and stretched so that their mixture has the exact mean and variance.
        """
        w_means, w_variance = self.gaussian.predict(rows, noise)
        if self.latent is None:
            return w_means, w_variance
        x_means, x_variance = self.latent.predict(_without_trend(rows), noise=True)
        first = absolute_moment(x_means, x_variance, self.power)
        second = absolute_moment(x_means, x_variance, 2 * self.power)
        mean_given_draw = w_means + self.scale * first
        skew_variance = self.scale**2 * np.maximum(second - first**2, 0).mean(axis=0)
        exact_spread = mean_given_draw.var(axis=0) + skew_variance

        means, variances = self._at_quantiles(w_means, x_means, x_variance, fewest)
        means -= means.mean(axis=0)
        inflation = exact_spread / (means.var(axis=0) + variances.mean(axis=0) + TINY)
        means = mean_given_draw.mean(axis=0) + np.sqrt(inflation) * means
        return means, w_variance + inflation * variances

    def _at_quantiles(
        self, w_means: Array, x_means: Array, x_variance: Array, fewest: int
    ) -> tuple[Array, Array]:
        """Pair each draw with quantiles of X given it; return the means and X's small variances."""
        n_draws = len(w_means)
        n_components = n_draws * math.ceil(fewest / n_draws)
        draw = np.arange(n_components) % n_draws
        ranks = np.argsort(np.arange(n_components) * _GOLDEN_SECTION % 1)
        scores = ndtri((ranks[:, None] + 0.5) / n_components)
        # Each component keeps a share of X's variance, so that the mixture is smooth.
        kept_share = n_components**-0.5
        kept_variance = kept_share * x_variance
        scores *= np.sqrt((1 - kept_share) / scores.var())
        x = np.abs(x_means[draw]) + np.sqrt(x_variance) * scores
        smoothed_size = np.sqrt(x**2 + kept_variance * np.exp(-(x**2) / kept_variance))
        slope = self.scale * self.power * smoothed_size ** (self.power - 1)
        return w_means[draw] + self.scale * smoothed_size**self.power, kept_variance * slope**2

    def draw(
        self,
        rows: Rows,
        count: int,
        rng: np.random.Generator,
        *,
        conditional: bool,
        noise: bool,
        n_jobs: int | None,
    ) -> Array:
        """Return joint draws, each from one of the stored states."""
        which = rng.integers(len(self.gaussian.values), size=count)
        means, errors = self.gaussian.draw(
            rows, which, rng, conditional=conditional, noise=noise, n_jobs=n_jobs
        )
        if self.latent is None:
            return means + errors
        x_means, x_errors = self.latent.draw(
            _without_trend(rows), which, rng, conditional=conditional, noise=True, n_jobs=n_jobs
        )
        return means + errors + self.scale * np.abs(x_means + x_errors) ** self.power

    def covariogram(self) -> tuple[float, Covariance]:
        """Return the variance and the correlation of the whole process."""
        if self.latent is None:
            return self.gaussian.total, self.gaussian.covariance
        skew_variance = self.scale**2 * folded_variance(self.power)
        total = skew_variance + self.gaussian.total
        correlation = _Covariogram(
            self.gaussian.covariance, self.latent.covariance, self.power, skew_variance / total
        )
        return total, correlation

    def simple_kriging(self, values: Array) -> Posterior:
        """Return kriging of `values` less `skew_mean`, with the covariogram and a known trend."""
        total, correlation = self.covariogram()
        posterior = replace(
            self.gaussian,
            covariance=correlation,
            total=total,
            values=values[None] - self.skew_mean,
            trend=Trend.known(self.gaussian.trend.weights),
            interpolator=None,
        )
        return posterior.prepared()
