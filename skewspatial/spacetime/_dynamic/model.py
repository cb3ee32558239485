"""The model as the sampler sees it, and one point of its posterior.

``values = design · weights + loadings · states + effects + skew |field| + residuals``. Arrays over
the panel have times first and series last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.lags import CrossLags
from ..._typing import Array
from ...kernels._family import KernelFamily
from .priors import Normal
from .states import States

JITTER = 1e-6  # added to a correlation's eigenvalues, so that smooth kernels have an inverse


class Spectrum(NamedTuple):
    """A correlation matrix's eigenvalues and eigenvectors."""

    values: Array
    basis: Array

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        """Decompose a matrix."""
        values, basis = np.linalg.eigh(matrix)
        return cls(np.maximum(values, 0) + JITTER, basis)

    def power(self, exponent: float) -> Array:
        """Return the matrix to a power."""
        return (self.basis * self.values**exponent) @ self.basis.T


@dataclass
class Process:
    """A kernel's family at some points, and the prior of its vector.

    That vector holds the kernel's free parameters, and the logarithms of a variance and a nugget.
    """

    family: KernelFamily
    points: Array
    prior: Normal

    def __post_init__(self) -> None:
        self.lags = CrossLags(self.points)

    def spectrum(self, vector: Array) -> Spectrum:
        """Decompose the correlation matrix."""
        return Spectrum.of(self.family.evaluate(vector, self.lags))


@dataclass
class Model:
    """The data and the priors.

    `n_skews` is 0, 1 for a constant skew, or the number of stations if `by_site`. The weights of
    the linear model are those of the design, the site effects, and the skews. `spreads` is the
    prior of the logarithms of the states' variances, the site effects' and the skews'.
    """

    values: Array
    missing: Array
    design: Array
    station: Array
    edges: Array
    states: States
    initial: Array
    noise: Process
    field: Process | None
    shared: bool
    by_site: bool
    site_effects: bool
    weight_precision: Array
    weight_mean: Array
    skew_mean: tuple[float, float]
    skew_rate: float
    spreads: Normal
    volatility: tuple[float, ...] | None

    def __post_init__(self) -> None:
        self.n_stations, p = int(self.station.max()) + 1, self.design.shape[1]
        self.n_skews = (self.n_stations if self.by_site else 1) * (self.field is not None)
        self.effects = slice(p, p + self.n_stations * self.site_effects)
        self.skews = slice(self.effects.stop, self.effects.stop + self.n_skews)
        self.loadings = self.states.reading @ self.design

    def skew_precision(self, spreads: Array) -> Array:
        """Return the skews' prior precision, with their mean integrated out."""
        common, size = self.skew_mean[1] ** 2, self.n_skews
        if not self.by_site:
            return np.eye(size) / common
        own = np.exp(spreads[-1])
        return (np.eye(size) - common / (own + size * common)) / own


@dataclass
class Point:
    """Everything that the sampler updates; `levels` is log V_t less its mean."""

    noise: Array
    field_vector: Array
    spreads: Array
    log_volatility: float
    weights: Array
    states: Array
    levels: Array
    field: Array
    residuals: Array

    def variances(self, spectrum: Spectrum) -> Array:
        """Return the residuals' variance at each time along each eigenvector."""
        return np.exp(self.noise[-2] + self.levels)[:, None] * spectrum.values + np.exp(
            self.noise[-1]
        )

    def log_density(self, spectrum: Spectrum) -> float:
        """Return that of the residuals, up to a constant."""
        variances = self.variances(spectrum)
        squares = np.square(self.residuals @ spectrum.basis)
        return -float(np.sum(squares / variances + np.log(variances))) / 2

    def skews(self, model: Model) -> Array:
        """Return the skew of each station."""
        return np.zeros(model.n_stations) + (self.weights[model.skews] if model.n_skews else 0)

    def folded(self, model: Model) -> Array:
        """Return ``skew |field|`` for each series."""
        return (self.skews(model) * np.abs(self.field))[:, model.station]

    def mean(self, model: Model) -> Array:
        """Return the part of the values that is neither skewed nor residual."""
        weights = self.weights[: model.effects.start] + self.states @ model.states.reading
        mean = np.einsum("tp,tps->ts", weights, model.design)
        return mean + self.weights[model.effects][model.station] if model.site_effects else mean
