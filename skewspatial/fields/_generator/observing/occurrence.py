"""How the chance of lying on a bound follows the season and the hour: a probit for each site."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...._numerics.variates import LOG_2PI
from ...._runtime.parallel import parallel_map
from ...._typing import Array
from .censoring import LARGEST_PROBIT

# Nights are always dark, so their probit has no finite best fit. A weak ridge lets it grow until
# no run can reach it.
_RIDGE = 0.02
# A site's seasons are drawn to the network's by this precision, times its squared share of gaps.
_RIDGE_OF_GAPS = 30.0
_MOST_STEPS = 50
_TOLERANCE = 1e-2  # of the gain in log-likelihood that a further step promises
_MOST_HALVINGS = 20
# Where the clock takes a site from one certainty to the other, a value off the bound at a time
# that is certain to be on it is a stray, such as a sensor's blip at night. A few would spread
# sunshine over all nights.
_CERTAIN_PROBIT = 2.5  # a chance of 99.4%
_STRAY_PROBIT = 1.9  # 97%; lower, because the strays have pulled the fit towards them
_MOST_REFITS = 3


class Occurrence(NamedTuple):
    """The `coefficients` of each site, and the times at which `strays` count as on the bound."""

    coefficients: Array
    strays: Array


def _fit_probit(
    design: Array, hits: Array, misses: Array, *, start: Array, centre: Array, ridge: Array
) -> Array:
    """Maximise the likelihood of counts at each time, with a ridge about `centre`, by Newton."""
    has_hits = hits > 0
    has_misses = misses > 0
    # A miss is a hit of the opposite regressors.
    signed = np.hstack([design[:, has_hits], -design[:, has_misses]])
    counts = np.concatenate([hits[has_hits], misses[has_misses]])

    def evaluate(coefficients: Array) -> tuple[float, Array, Array]:
        probits = coefficients @ signed
        log_chances = log_ndtr(probits)
        penalty = ridge @ (coefficients - centre) ** 2 / 2
        return counts @ log_chances - penalty, probits, log_chances

    coefficients = start
    objective, probits, log_chances = evaluate(coefficients)
    for _ in range(_MOST_STEPS):
        mills_ratios = np.exp(-(probits**2 + LOG_2PI) / 2 - log_chances)
        gradient = signed @ (counts * mills_ratios) - ridge * (coefficients - centre)
        curvatures = counts * mills_ratios * (mills_ratios + probits)
        step = np.linalg.solve((signed * curvatures) @ signed.T + np.diag(ridge), gradient)
        if gradient @ step < _TOLERANCE:
            break
        previous = objective
        for _ in range(_MOST_HALVINGS):
            objective, probits, log_chances = evaluate(coefficients + step)
            if objective >= previous:
                break
            step /= 2
        coefficients = coefficients + step
    return coefficients


def _fit_site(design: Array, hits: Array, misses: Array, pooled: Array) -> Occurrence:
    strays = np.zeros(len(hits), bool)
    if not hits.any():
        never = np.zeros(len(design))
        never[0] = -LARGEST_PROBIT
        return Occurrence(never, strays)
    is_seen = hits | misses
    ridge = np.full(len(design), _RIDGE)
    ridge[1:] += _RIDGE_OF_GAPS * np.mean(~is_seen) ** 2
    coefficients = _fit_probit(design, hits, misses, start=pooled, centre=pooled, ridge=ridge)
    for _ in range(_MOST_REFITS):
        probits = coefficients @ design
        new_strays = misses & ~strays & (probits > _STRAY_PROBIT)
        if probits[is_seen].min() > -_CERTAIN_PROBIT or not new_strays.any():
            break
        strays |= new_strays
        coefficients = _fit_probit(
            design, hits | strays, misses & ~strays, start=coefficients, centre=pooled, ridge=ridge
        )
    return Occurrence(coefficients, strays)


def fit_occurrence(hits: Array, misses: Array, design: Array, n_jobs: int | None) -> Occurrence:
    """Fit times × sites flags of the values on and off a bound; the strays have that shape too.

    A site that never reached the bound gets no chance of it.
    """
    pooled = np.zeros(len(design))
    if hits.any():
        shares = (hits.mean(axis=1), misses.mean(axis=1))
        ridge = np.full(len(design), _RIDGE)
        pooled = _fit_probit(design, *shares, start=pooled, centre=pooled, ridge=ridge)
    tasks = [(design, *flags, pooled) for flags in zip(hits.T, misses.T, strict=True)]
    coefficients, strays = zip(*parallel_map(_fit_site, tasks, n_jobs), strict=True)
    return Occurrence(np.array(coefficients), np.array(strays).T)
