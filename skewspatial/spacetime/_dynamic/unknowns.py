"""What the sampler draws, on its own scale, where the values' reference variance is one."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .spectra import BlockCovariance, BlockSpectrum


class CovarianceParameters(NamedTuple):
    """A kernel's free parameters, as its family orders them, with a variance and a nugget."""

    kernel: Array
    log_variance: float
    log_nugget: float

    def pack(self) -> Array:
        """Return one vector, in the order of :meth:`BlockCovariance.scoring`."""
        return np.concatenate([self.kernel, (self.log_variance, self.log_nugget)])

    @classmethod
    def unpack(cls, vector: Array) -> CovarianceParameters:
        """Undo `pack`."""
        log_variance, log_nugget = vector[-2:]
        return cls(vector[:-2], log_variance, log_nugget)

    @property
    def kernel_entries(self) -> slice:
        """Where the kernel's parameters lie in that vector."""
        return slice(len(self.kernel))

    @property
    def variance_entry(self) -> int:
        """Where the log-variance lies in it."""
        return len(self.kernel)

    def covariance(
        self, spectrum: BlockSpectrum, volatility: Array | None = None
    ) -> BlockCovariance:
        """Return the covariance, given the kernel's spectrum and any change in log-variance."""
        nugget = math.exp(self.log_nugget)
        if volatility is None or not np.count_nonzero(volatility):
            return BlockCovariance(spectrum, math.exp(self.log_variance), nugget)
        return BlockCovariance(spectrum, np.exp(self.log_variance + volatility), nugget)


class WishartParameters(NamedTuple):
    """Those of the prior of a free-form covariance, whose mean is the variance times the kernel."""

    kernel: Array
    log_variance: float
    log_confidence: float

    def pack(self) -> Array:
        """Return one vector."""
        return np.concatenate([self.kernel, (self.log_variance, self.log_confidence)])

    @classmethod
    def unpack(cls, vector: Array) -> WishartParameters:
        """Undo `pack`."""
        log_variance, log_confidence = vector[-2:]
        return cls(vector[:-2], log_variance, log_confidence)


class FreeForm(NamedTuple):
    """The covariance of ω among the stations, Σ / V, and the confidence of its prior."""

    matrix: Array
    log_confidence: float


class LinearLogVariances(NamedTuple):
    """Log-variances of the steps of each group of states, of the site effects, and of σ (V_σ)."""

    states: Array
    site_effects: float
    skews: float

    def pack(self) -> Array:
        """Return one vector."""
        return np.concatenate([self.states, (self.site_effects, self.skews)])

    @classmethod
    def unpack(cls, vector: Array) -> LinearLogVariances:
        """Undo `pack`."""
        site_effects, skews = vector[-2:]
        return cls(vector[:-2], site_effects, skews)


class LinearWeights(NamedTuple):
    """The weights of the design, the site effects, and σ; a part that the model lacks is empty."""

    design: Array
    site_effects: Array
    skews: Array


@dataclass
class ChainState:
    """Everything that the sampler updates. Arrays over the panel have times first.

    The `residuals` are ``√V_t ω + √τ ε`` for each series, and `gaussian` holds the parameters of
    their covariance. `volatility` is log V_t less its mean. `field` is η at each station. The
    other steps integrate out `skew_mean`, μ_σ, so it is drawn only for the record. Any
    `free_form` takes the place of the kernel's matrix in that covariance. The field and the
    residuals mean nothing outside the blocks, until `gaps.completed_state` draws them there.
    """

    gaussian: CovarianceParameters
    skew_kernel: Array
    log_variances: LinearLogVariances
    log_volatility_variance: float
    weights: LinearWeights
    skew_mean: float
    states: Array
    volatility: Array
    field: Array
    residuals: Array
    free_form: FreeForm | None = None

    def snapshot(self) -> ChainState:
        """Return a copy that later steps leave alone; they alter only two arrays in place."""
        return replace(self, field=self.field.copy(), residuals=self.residuals.copy())

    def residual_covariance(self, spectrum: BlockSpectrum) -> BlockCovariance:
        """Return the residuals' covariance at each time."""
        return self.gaussian.covariance(spectrum, self.volatility)


class StaticDraws(NamedTuple):
    """The parts of a state that do not change with time, with leading axes for several draws."""

    kernel: Array
    log_variance: Array
    log_nugget: Array
    skew_kernel: Array
    log_state_variances: Array
    log_site_variance: Array
    log_skew_variance: Array
    log_volatility_variance: Array
    design_weights: Array
    site_effects: Array
    skews: Array
    skew_mean: Array
    log_confidence: Array
    free_form_diagonal: Array

    @classmethod
    def of(cls, state: ChainState) -> StaticDraws:
        """Take one draw. No move alters these arrays in place, so they need no copies."""
        free_form = state.free_form
        return cls(
            kernel=state.gaussian.kernel,
            log_variance=np.asarray(state.gaussian.log_variance),
            log_nugget=np.asarray(state.gaussian.log_nugget),
            skew_kernel=state.skew_kernel,
            log_state_variances=state.log_variances.states,
            log_site_variance=np.asarray(state.log_variances.site_effects),
            log_skew_variance=np.asarray(state.log_variances.skews),
            log_volatility_variance=np.asarray(state.log_volatility_variance),
            design_weights=state.weights.design,
            site_effects=state.weights.site_effects,
            skews=state.weights.skews,
            skew_mean=np.asarray(state.skew_mean),
            log_confidence=np.asarray(free_form.log_confidence if free_form else 0.0),
            # A view would keep every step's matrix alive.
            free_form_diagonal=free_form.matrix.diagonal().copy() if free_form else np.empty(0),
        )

    @classmethod
    def stack(cls, draws: list[StaticDraws]) -> StaticDraws:
        """Join draws along a new first axis."""
        return cls(*map(np.array, zip(*draws, strict=True)))

    @classmethod
    def concatenate(cls, runs: list[StaticDraws]) -> StaticDraws:
        """Join runs of draws along their first axis."""
        return cls(*map(np.concatenate, zip(*runs, strict=True)))

    def thinned(self, thinning: int) -> StaticDraws:
        """Return the last of every `thinning` draws."""
        return StaticDraws(*(values[thinning - 1 :: thinning] for values in self))
