"""A move that stretches η at a station and shrinks its σ alike, which leaves ``σ |η|`` as it is."""

import math

import numpy as np

from ..._runtime.compile import compiled
from ..._typing import Array
from .chain import Chain
from .model import SkewPart

_N_ATTEMPTS = 3  # at each station; they are cheap once its sums are known
# A log-stretch's width is log-uniform, from this many of 1/√(times) down by e².
_WIDEST_STEP = 2.0
_LOG_STEP_RANGE = 2.0


@compiled
def _draw_stretches(
    rng: np.random.Generator,
    field_products: Array,
    skew_precision: Array,
    skew_mean: float,
    skews: Array,
    n_times: Array,
) -> Array:
    """Return each station's stretch, and divide `skews` by it in place.

    `field_products` is the field's precision times its sums of products, entry by entry, and
    `n_times` counts the times at which a block holds each station.
    """
    stretches = np.ones(len(skews))
    for i in range(len(skews)):
        widest = _WIDEST_STEP / math.sqrt(n_times[i] + 1.0)
        square_term = field_products[i, i]
        cross_term = -square_term
        prior_slope = 0.0  # of minus the skews' log-prior, in this skew
        for j in range(len(skews)):
            cross_term += field_products[i, j] * stretches[j]
            prior_slope += skew_precision[i, j] * (skews[j] - skew_mean)
        for _ in range(_N_ATTEMPTS):
            step = widest * math.exp(-_LOG_STEP_RANGE * rng.random()) * rng.standard_normal()
            old = stretches[i]
            new = old * math.exp(step)
            skew_change = skews[i] * math.expm1(-step)
            field_cost = (new - old) * (square_term * (new + old) / 2 + cross_term)
            skew_cost = skew_change * (prior_slope + skew_precision[i, i] * skew_change / 2)
            log_jacobian = (n_times[i] - 1) * step
            if field_cost - log_jacobian + skew_cost < rng.standard_exponential():
                stretches[i] = new
                skews[i] += skew_change
                prior_slope += skew_precision[i, i] * skew_change
    return stretches


def trade_skews_with_field(skew: SkewPart, chain: Chain) -> None:
    """Make that move at each station in turn."""
    state = chain.state
    skews = state.weights.skews.copy()
    blocks = skew.family.blocks
    field = blocks.gather(state.field)
    state.field *= _draw_stretches(
        chain.rng,
        field_products=blocks.add_up(chain.spectra.field.precision * (field.mT @ field)),
        skew_precision=skew.precision(state.log_variances),
        skew_mean=skew.mean_prior.centre,
        skews=skews,
        n_times=blocks.is_held.sum(axis=0),
    )
    state.weights = state.weights._replace(skews=skews)
