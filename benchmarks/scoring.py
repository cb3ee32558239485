"""Scores of predictions and of chains, for our models and for their rivals alike.

A score is an array of three rows: each prediction's squared error, CRPS and coverage.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.stats import norm

LEVELS = (np.arange(200) + 0.5) / 200  # of the quantiles that stand for a distribution


class Summary(NamedTuple):
    """Mean scores."""

    rmse: float
    crps: float
    coverage: float

    @classmethod
    def of(cls, scores: np.ndarray) -> Self:
        """Average over the predictions."""
        square, crps, coverage = map(float, scores.mean(axis=1))
        return cls(square**0.5, crps, coverage)

    def cells(self) -> list[Any]:
        """Return the three for a table."""
        return [self.rmse, self.crps, f"{self.coverage:.1%}"]

    def brief(self) -> str:
        """Return the CRPS, with the coverage in brackets."""
        return f"{self.crps:.3f} ({self.coverage:.0%})"


def scores(y: np.ndarray, distribution: Any, confidence: float = 0.9) -> np.ndarray:
    """Score one of our distributions."""
    covered = np.abs(distribution.cdf(y) - 0.5) < confidence / 2
    return np.array([(y - distribution.mean()) ** 2, distribution.crps(y), covered])


def normal_scores(
    y: np.ndarray, mean: np.ndarray, std: np.ndarray, confidence: float = 0.9
) -> np.ndarray:
    """Score normal predictions."""
    z = (y - mean) / std
    crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return np.array([(y - mean) ** 2, crps, np.abs(z) < norm.isf((1 - confidence) / 2)])


def quantile_scores(y: np.ndarray, quantiles: np.ndarray, confidence: float = 0.9) -> np.ndarray:
    """Score predictions that have a row of quantiles for each of the `LEVELS`."""
    crps = 2 * np.mean(((quantiles > y) - LEVELS[:, None]) * (quantiles - y), axis=0)
    level = np.mean(quantiles <= y, axis=0)
    covered = np.abs(level - 0.5) < confidence / 2
    return np.array([(y - quantiles.mean(axis=0)) ** 2, crps, covered])


class Scale(NamedTuple):
    """A transform that a careful user would try before a Gaussian method."""

    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]

    def scores(self, y: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        """Score predictions that are normal on this scale."""
        return quantile_scores(y, self.inverse(mean + std * norm.ppf(LEVELS)[:, None]))


def usual_scales(y: np.ndarray) -> dict[str, Scale]:
    """Return the usual scales for training values; they are shifted if any is not positive."""
    shift = 0.0 if y.min() > 0 else 0.1 * y.std() - y.min()
    return {
        "raw": Scale(lambda y: y, lambda z: z),
        "square root": Scale(lambda y: np.sqrt(y + shift), lambda z: z.clip(0) ** 2 - shift),
        "log": Scale(lambda y: np.log(y + shift), lambda z: np.exp(z) - shift),
    }


def best_of(candidates: dict[str, np.ndarray]) -> tuple[str, np.ndarray]:
    """Credit a rival with whichever of its set-ups has the least CRPS, in hindsight."""
    name = min(candidates, key=lambda name: Summary.of(candidates[name]).crps)
    return name, candidates[name]


def effective_size(draws: np.ndarray) -> np.ndarray:
    """Return each column's effective sample size, by Geyer's initial positive sequence."""
    n = len(draws)
    spectrum = np.abs(fft.rfft(draws - draws.mean(axis=0), 2 * n, axis=0)) ** 2
    covariance = fft.irfft(spectrum, axis=0)[: n - n % 2]
    pairs = (covariance[::2] + covariance[1::2]) / (covariance[0] + 1e-300)
    time_scale = 2 * np.sum(pairs * np.cumprod(pairs > 0, axis=0), axis=0) - 1
    return np.where(covariance[0] > 0, n / np.maximum(time_scale, 1), 1.0)
