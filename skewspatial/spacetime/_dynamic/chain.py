"""One Markov chain, and where it starts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.variates import HALF_NORMAL_MEAN
from ..._typing import Array
from .model import DynamicModel
from .priors import CovariancePrior, VectorPrior
from .spectra import BlockSpectrum
from .spectrum import Spectrum
from .unknowns import (
    ChainState,
    CovarianceParameters,
    FreeForm,
    LinearLogVariances,
    WishartParameters,
)

_TARGET_ACCEPTANCE = 0.4  # about the best for a random walk in one or two dimensions
# A log-width adapts by gain / √(step + delay): fast enough for a warm-up of a hundred steps.
_ADAPTATION_GAIN = 3
_ADAPTATION_DELAY = 10
_N_CLIMBING_STEPS = 20  # at the start of the warm-up; scoring is near the mode by then
_FEWEST_OBSERVED = 20  # values of the warm-up, before their centre and spread are trusted
_JUMP_CHANCE = 0.75  # the other proposals are local, and serve where those two are wrong
_JUMP_DF = 4  # heavy tails, so that a chain far from the centre can return
# A jump's spread, in widths of the walk. It has a floor, in case the warm-up hardly moved. Above
# the ceiling the other unknowns hold the value too tightly for jumps to succeed.
_LEAST_SPREAD = 0.2
_MOST_SPREAD = 1.0
_OVERRELAXATION = -0.7  # nearer to -1 a draw's distance from the mean would change too slowly
_LONG_RANGE = 3  # prior widths above a scattered start
_STARTING_SKEWS = (0.5, 1.5)  # the range of their size, in reference standard deviations


class Spectra(NamedTuple):
    """The current kernels, decomposed. Without skew, that of the `field` is never read."""

    gaussian: BlockSpectrum
    field: BlockSpectrum


@dataclass
class RandomWalk:
    """The width of a Metropolis proposal."""

    width: float = 1.0


@dataclass
class JumpingWalk(RandomWalk):
    """After the warm-up, it mostly jumps anywhere among the values that were seen in it."""

    n_observed: int = 0
    centre: float = 0.0
    variance: float = 0.0

    def propose(
        self, value: float, rng: np.random.Generator, is_warming_up: bool
    ) -> tuple[float, float]:
        """Return a new value, and Hastings's correction of its log-odds."""
        if is_warming_up:
            self._observe(value)
        spread = max(math.sqrt(self.variance), _LEAST_SPREAD * self.width)
        can_jump = self.n_observed >= _FEWEST_OBSERVED and spread < _MOST_SPREAD * self.width
        if can_jump and not is_warming_up and rng.random() < _JUMP_CHANCE:
            old = (value - self.centre) / spread
            new = rng.standard_t(_JUMP_DF)
            log_ratio = math.log((_JUMP_DF + new**2) / (_JUMP_DF + old**2))
            return self.centre + spread * new, (_JUMP_DF + 1) / 2 * log_ratio
        return value + self.width * rng.standard_normal(), 0.0

    def _observe(self, value: float) -> None:
        """Update the moments, with weights that grow as the square of a value's number."""
        self.n_observed += 1
        gain = 3 / (self.n_observed + 2)
        deviation = value - self.centre
        self.centre += gain * deviation
        self.variance = (1 - gain) * (self.variance + gain * deviation**2)


@dataclass
class Chain:
    """A state and what moves it. It holds no model, so it is light to send to a worker."""

    state: ChainState
    spectra: Spectra
    rng: np.random.Generator
    n_warmup: int
    variance_walks: list[JumpingWalk]
    kernel_walks: list[JumpingWalk]
    skew_kernel_walks: list[JumpingWalk]
    nugget_walk: RandomWalk
    n_steps: int = 0
    has_broad_field: bool = False

    @property
    def is_warming_up(self) -> bool:
        """Whether the current step belongs to the warm-up."""
        return self.n_steps <= self.n_warmup

    @property
    def is_climbing(self) -> bool:
        """Whether the current step still heads for the mode, from what may be a poor start."""
        return self.is_warming_up and self.n_steps <= _N_CLIMBING_STEPS

    def walk_one(self, vector: Array, walks: list[JumpingWalk], entry: int) -> tuple[Array, float]:
        """Return a copy with a new value in one entry, and Hastings's correction."""
        proposed = vector.copy()
        walk = walks[entry]
        proposed[entry], log_correction = walk.propose(vector[entry], self.rng, self.is_warming_up)
        return proposed, log_correction

    def overrelax(self, scores: Array) -> Array:
        """Return new standard normal scores, on the far side of zero from the old ones.

        Two blocks that are drawn in turn then cross their joint law sooner (Adler's method).
        """
        noise = self.rng.standard_normal(scores.shape)
        if self.is_climbing:  # a poor start is best forgotten
            return noise
        return _OVERRELAXATION * scores + np.sqrt(1 - _OVERRELAXATION**2) * noise

    def accepts(self, log_odds: float, walk: RandomWalk) -> bool:
        """Decide a random walk's proposal, and adapt its width during the warm-up."""
        is_accepted = -self.rng.standard_exponential() < log_odds
        if self.is_warming_up:
            excess = float(is_accepted) - _TARGET_ACCEPTANCE
            damping = np.sqrt(self.n_steps + _ADAPTATION_DELAY)
            walk.width *= np.exp(_ADAPTATION_GAIN * excess / damping)
        return is_accepted


def new_chain(
    model: DynamicModel, rng: np.random.Generator, n_warmup: int, number: int = 0
) -> Chain:
    """Start a chain; four `number`s in a row cover both signs of σ, at a short and a long range."""
    state = _starting_state(model, rng, number)
    gaussian = model.gaussian.family.decompose(state.gaussian.kernel)
    if state.free_form:
        gaussian = model.free_form_spectrum(state.free_form.matrix)
    field = model.skew.family.decompose(state.skew_kernel) if model.skew else gaussian
    return Chain(
        state,
        Spectra(gaussian, field),
        rng,
        n_warmup,
        variance_walks=[JumpingWalk() for _ in state.log_variances.pack()],
        kernel_walks=[JumpingWalk() for _ in state.gaussian.kernel],
        skew_kernel_walks=[JumpingWalk() for _ in state.skew_kernel],
        nugget_walk=RandomWalk(),
    )


def _scattered(prior: VectorPrior, rng: np.random.Generator) -> Array:
    """Return a vector within one width of the prior's centre, and within one unit."""
    offsets = np.minimum(prior.width, 1) * rng.uniform(-1, 1, len(prior.width))
    return np.clip(prior.centre + offsets, prior.low, prior.high)


def _long_range_kernel(start: CovarianceParameters, prior: CovariancePrior) -> Array:
    raised = np.minimum(start.pack() + _LONG_RANGE * prior.width, prior.high)
    return CovarianceParameters.unpack(raised).kernel


def _starting_state(model: DynamicModel, rng: np.random.Generator, number: int) -> ChainState:
    data = model.data
    skew = model.skew
    # A Gaussian model draws the skew's start too; leaving it out would change what a seed gives.
    field_prior = skew.prior if skew else model.gaussian.prior
    gaussian = CovarianceParameters.unpack(_scattered(model.gaussian.prior, rng))
    of_field = CovarianceParameters.unpack(_scattered(field_prior, rng))
    log_variances = LinearLogVariances.unpack(_scattered(model.mean.variance_prior, rng))
    starting_skew = rng.uniform(*_STARTING_SKEWS) * (-1) ** number
    white_field = rng.standard_normal((data.n_times, data.n_stations))

    weights = model.unpack_weights(np.zeros(model.n_weights))
    skew_kernel = np.empty(0)
    field = np.empty((data.n_times, 0))
    if skew:
        is_long_range = number % 4 >= 2
        if skew.shares_kernel:
            if is_long_range:
                kernel = _long_range_kernel(gaussian, model.gaussian.prior)
                gaussian = gaussian._replace(kernel=kernel)
            skew_kernel = gaussian.kernel
        elif is_long_range:
            skew_kernel = _long_range_kernel(of_field, skew.prior)
        else:
            skew_kernel = of_field.kernel
        field = white_field @ Spectrum.of(skew.family.decompose(skew_kernel).matrix).power(0.5)
        weights.skews[:] = starting_skew
        weights.design[0] = -HALF_NORMAL_MEAN * starting_skew  # the intercept offsets E σ|η|

    volatility_prior = model.gaussian.volatility_prior
    state = ChainState(
        gaussian=gaussian,
        skew_kernel=skew_kernel,
        log_variances=log_variances,
        log_volatility_variance=volatility_prior.centre if volatility_prior else 0.0,
        weights=weights,
        skew_mean=0.0,
        states=np.zeros((data.n_times, len(model.equation.groups))),
        volatility=np.zeros(data.n_times),
        field=field,
        residuals=np.zeros_like(data.values),
    )
    if part := model.gaussian.free_form:
        scattered = WishartParameters.unpack(_scattered(part.prior, rng))
        prior_mean = Spectrum.of(part.family.decompose(gaussian.kernel).matrix).power(1)
        state.free_form = FreeForm(prior_mean, scattered.log_confidence)
    state.residuals = np.where(data.missing, 0.0, model.residuals_of(data.values, state))
    return state
