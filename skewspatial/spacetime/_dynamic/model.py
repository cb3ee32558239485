"""The model as the sampler sees it: its data, its parts and their priors.

``values = design · weights + loadings · states + site effects + σ |η| + residuals``. Arrays over
the panel have times first and series last; a station has one series for each of its replicates.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._numerics import linalg
from ..._typing import Array
from .._site_effects import SiteEffects
from .blocks import Blocks
from .priors import CovariancePrior, LogVariancePrior, ScalarPrior, VectorPrior
from .spectra import BlockSpectrum, SpectralFamily
from .states import StateComponents
from .unknowns import ChainState, LinearLogVariances, LinearWeights


class InexactCells(NamedTuple):
    """By time and series: the `sides` as in `Measurements`, and the known errors' variances."""

    sides: Array
    error_variances: Array


@dataclass
class GriddedData:
    """The values and the design by time and series, and the `station` of each series.

    `inexact` is None unless some values are limits, or have known errors. The series lie in
    `blocks`, and the stations in `station_blocks` of the same times. `is_seen` and `is_gap` are
    in blocks, and both false in their padding.
    """

    values: Array
    missing: Array
    design: Array
    station: Array
    blocks: Blocks
    inexact: InexactCells | None = None

    def __post_init__(self) -> None:
        self.n_regressors, self.n_times, self.n_series = self.design.shape
        self.n_stations = int(self.station.max()) + 1
        self.is_at_station = (self.station[:, None] == np.arange(self.n_stations)).astype(float)
        self.is_drawn = self.missing
        if self.inexact:
            self.is_drawn = (
                self.missing | (self.inexact.sides != 0) | (self.inexact.error_variances > 0)
            )

        blocks = self.blocks
        self.is_seen = blocks.gather(~self.missing)
        self.is_gap = blocks.gather(self.missing)
        self.has_gaps = bool(self.is_gap.any())
        self.has_new_gaps = (self.is_gap != np.roll(self.is_gap, 1, axis=1)).any(axis=2)
        self.station_blocks = Blocks(blocks.times, blocks.is_held @ self.is_at_station > 0)
        is_own = self.station[blocks.members][:, :, None] == self.station_blocks.members[:, None]
        self.station_in_block = is_own.argmax(axis=2)


@dataclass
class MeanPart:
    """The regression, the states and any site effects, with their priors.

    `effects` is the law of the site effects at a variance of one. `variance_prior` also bounds V_σ,
    which moves together with the variances of these.
    """

    design_mean: Array
    design_precision: Array
    states: StateComponents
    initial_covariance: Array
    effects: SiteEffects | None
    variance_prior: LogVariancePrior

    @property
    def has_site_effects(self) -> bool:
        """Whether each station has a level of its own."""
        return self.effects is not None

    @cached_property
    def initial_precision(self) -> Array:
        """That of the state a step before the data."""
        return np.linalg.inv(self.initial_covariance)

    @cached_property
    def effect_precision(self) -> Array:
        """The inverse of the site effects' correlation."""
        assert self.effects is not None
        return linalg.inverse(linalg.cholesky(self.effects.covariance.matrix()))


@dataclass
class FreeFormPart:
    """An inverse-Wishart covariance of ω, about a kernel of the `family` at the stations.

    `prior` is that of packed `WishartParameters`, and ends with that of the `log_confidence`.
    """

    family: SpectralFamily
    prior: VectorPrior
    log_confidence: ScalarPrior


@dataclass
class GaussianPart:
    """The residuals ``√V_t ω + √τ ε``. Without a `volatility_prior`, V_t is constant."""

    family: SpectralFamily
    prior: CovariancePrior
    volatility_prior: ScalarPrior | None
    free_form: FreeFormPart | None


@dataclass
class SkewPart:
    """The term ``σ |η|``; `edges` joins next-door stations in each block.

    If `is_by_site`, each station's σ is N(μ_σ, V_σ), where V_σ is exponential with `variance_rate`.
    Otherwise σ is μ_σ everywhere.
    """

    family: SpectralFamily
    prior: CovariancePrior
    shares_kernel: bool
    edges: Array
    is_by_site: bool
    mean_prior: ScalarPrior
    variance_rate: float

    @property
    def n_skews(self) -> int:
        """The number of distinct σ."""
        return len(self.family.lags.first) if self.is_by_site else 1

    def precision(self, log_variances: LinearLogVariances) -> Array:
        """Return the prior precision of the skews, with μ_σ integrated out."""
        size = self.n_skews
        common_variance = self.mean_prior.width**2
        if not self.is_by_site:
            return np.eye(size) / common_variance
        variance = np.exp(log_variances.skews)
        return (np.eye(size) - common_variance / (variance + size * common_variance)) / variance

    def log_determinant(self, log_variances: LinearLogVariances) -> float:
        """Return that of the skews' prior covariance, up to a constant."""
        if not self.is_by_site:
            return 0.0
        along_ones = math.exp(log_variances.skews) + self.n_skews * self.mean_prior.width**2
        return (self.n_skews - 1) * log_variances.skews + math.log(along_ones)


@dataclass
class DynamicModel:
    """The data and the priors. The slices say where each part lies among the linear weights."""

    data: GriddedData
    mean: MeanPart
    gaussian: GaussianPart
    skew: SkewPart | None

    def __post_init__(self) -> None:
        n_effects = self.data.n_stations if self.mean.has_site_effects else 0
        n_skews = self.skew.n_skews if self.skew else 0
        self.n_weights = self.data.n_regressors + n_effects + n_skews
        self.design_entries = slice(0, self.data.n_regressors)
        self.effect_entries = slice(self.data.n_regressors, self.n_weights - n_skews)
        self.skew_entries = slice(self.n_weights - n_skews, self.n_weights)
        self.equation = self.mean.states.equation

    def unpack_weights(self, vector: Array) -> LinearWeights:
        """Name the parts of a vector of linear weights."""
        return LinearWeights(
            design=vector[self.design_entries],
            site_effects=vector[self.effect_entries],
            skews=vector[self.skew_entries],
        )

    def station_skews(self, state: ChainState) -> Array:
        """Return σ at each station of a skewed model."""
        return np.zeros(self.data.n_stations) + state.weights.skews

    def skew_term(self, state: ChainState) -> Array | float:
        """Return ``σ |η|`` for each series."""
        if not self.skew:
            return 0.0
        return (state.weights.skews * np.abs(state.field)).take(self.data.station, axis=1)

    def mean_term(self, state: ChainState) -> Array:
        """Return the part of the values that is neither skewed nor residual."""
        weights = state.weights.design + state.states @ self.equation.reading
        mean = np.einsum("tp,pts->ts", weights, self.data.design)
        if self.mean.has_site_effects:
            mean += state.weights.site_effects[self.data.station]
        return mean

    def completed_values(self, state: ChainState) -> Array:
        """Return the values, with the state's draws in the gaps and the inexact cells."""
        if not (self.data.has_gaps or self.data.inexact):
            return self.data.values
        drawn = self.mean_term(state) + self.skew_term(state) + state.residuals
        return np.where(self.data.is_drawn, drawn, self.data.values)

    def made_exact(self, state: ChainState) -> Self:
        """Return the model that takes the state's draws in the inexact cells for data."""
        model = copy.copy(self)
        model.data = copy.copy(self.data)
        model.data.values = self.completed_values(state)
        model.data.is_drawn = self.data.missing
        model.data.inexact = None
        return model

    def residuals_of(self, values: Array, state: ChainState) -> Array:
        """Return what the state's mean and skew leave of `values`."""
        return np.ascontiguousarray(values - self.mean_term(state) - self.skew_term(state))

    def free_form_spectrum(self, matrix: Array, derivatives: Array | None = None) -> BlockSpectrum:
        """Decompose a free-form `matrix` of the stations among the series.

        Its prior mean holds the jitter already, and any more would spoil the conjugate update.
        """
        rows, columns = np.ix_(self.data.station, self.data.station)
        changes = () if derivatives is None else derivatives[:, rows, columns]
        return BlockSpectrum(self.data.blocks, matrix[rows, columns], changes, jitter=0.0)

    def variance_log_prior(self, log_variances: LinearLogVariances) -> float:
        """Return their log-density. V_σ is exponential, and the others are log-normal."""
        value = self.mean.variance_prior.log_density(log_variances.pack())
        if self.skew and self.skew.is_by_site:
            value += log_variances.skews - self.skew.variance_rate * np.exp(log_variances.skews)
        return value
