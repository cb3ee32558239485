"""Gibbs sampling of a folded field, one site at a time."""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.variates import normal_tail, positive_normal
from ..._runtime.compile import compiled, inlined
from ..._typing import Array
from .model import LARGEST_LOG_ODDS, Folded, add_column, column_dot, raised

_ABOVE_LOG_2 = 0.7
# A slice's first interval, in rough standard deviations. Any width is valid; a wide one costs a
# few more trials, and a narrow one mixes slowly.
_SLICE_WIDTH = 5.0
_DATA_SHARE_OF_WIDTH = 0.2  # near zero, |x|^power is flat, and the data say less about x
_MOST_SHRINKAGES = 200  # reached only with NaN


class SiteConditional(NamedTuple):
    """One site's law given all others.

    With ``u = |x|^power``, its log-density is, up to a constant,
    ``prior_slope x − prior_precision x²/2 + data_slope u − data_precision u²/2``.
    """

    prior_precision: float
    prior_slope: float
    data_precision: float
    data_slope: float


@inlined
def _draw_exactly(rng: np.random.Generator, law: SiteConditional) -> float:
    """Draw for a power of one, where the law is a truncated normal on each side of zero."""
    prior_precision, prior_slope, data_precision, data_slope = law
    std = 1.0 / math.sqrt(prior_precision + data_precision)
    # The standardised means of |x| on the side that the prior favours, and on the other.
    likelier_mean = (data_slope + abs(prior_slope)) * std
    other_mean = (data_slope - abs(prior_slope)) * std
    likelier_sign = math.copysign(1.0, prior_slope)
    log_uniform = -rng.standard_exponential()

    # A side's mass is Φ(mean) exp(mean²/2), and Φ exceeds 1/2 for a positive mean. That bounds
    # the other side's log-probability, and mostly spares the error functions.
    bound = 0.0
    if likelier_mean > 0.0:
        bound = 0.5 * (max(other_mean, 0.0) ** 2 - likelier_mean**2) + _ABOVE_LOG_2
    if log_uniform < bound:
        log_odds = normal_tail(other_mean)[0] - normal_tail(likelier_mean)[0]
        if log_uniform < log_odds - math.log1p(math.exp(log_odds)):
            return -likelier_sign * std * positive_normal(rng, other_mean)
    return likelier_sign * std * positive_normal(rng, likelier_mean)


@inlined
def _draw_by_shrinkage(
    rng: np.random.Generator, law: SiteConditional, x: float, power: float
) -> float:
    """Move from `x` for any power, by the shrinkage procedure in Neal's *Slice Sampling*."""
    prior_precision, prior_slope, data_precision, data_slope = law
    u = abs(x) ** power
    width = _SLICE_WIDTH / math.sqrt(prior_precision + _DATA_SHARE_OF_WIDTH * data_precision)
    log_prior = x * (prior_slope - 0.5 * prior_precision * x)
    level = log_prior + u * (data_slope - 0.5 * data_precision * u)
    level -= rng.standard_exponential()
    low = x - width * rng.random()
    high = low + width
    for _ in range(_MOST_SHRINKAGES):
        trial = low + (high - low) * rng.random()
        u = abs(trial) ** power
        log_prior = trial * (prior_slope - 0.5 * prior_precision * trial)
        if log_prior + u * (data_slope - 0.5 * data_precision * u) >= level:
            x = trial
            break
        if trial < x:
            low = trial
        else:
            high = trial

    # The slice seldom crosses zero, so redraw the sign. Only the prior has a say in it.
    uniform = rng.random()
    odds_against_flip = math.exp(min(2.0 * prior_slope * x, LARGEST_LOG_ODDS))
    return -x if uniform * (1.0 + odds_against_flip) < 1.0 else x


@compiled
def gibbs_sweep(
    rng: np.random.Generator,
    model: Folded,
    x: Array,
    white_x: Array,
    white_w: Array,
    inverse_temperature: float,
) -> None:
    """Redraw every site, with the likelihood raised to the power `inverse_temperature`."""
    field, noise, scales, power, _ = model
    for i in range(len(x)):
        prior_precision = field.squares[i]
        scale = scales[i]
        folded = raised(abs(x[i]), power)
        prior_slope = prior_precision * x[i] - column_dot(field, i, white_x)
        data_precision = inverse_temperature * noise.squares[i] * scale**2
        data_slope = data_precision * folded
        data_slope += inverse_temperature * scale * column_dot(noise, i, white_w)
        law = SiteConditional(prior_precision, prior_slope, data_precision, data_slope)
        new = _draw_exactly(rng, law) if power == 1.0 else _draw_by_shrinkage(rng, law, x[i], power)
        add_column(field, i, new - x[i], white_x)
        add_column(noise, i, scale * (folded - raised(abs(new), power)), white_w)
        x[i] = new
