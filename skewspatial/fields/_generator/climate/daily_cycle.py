"""Choosing the harmonics of the day, and how each of them changes through the year.

Weather has far less variance at a period of four hours than at one of a day, so no single penalty
suits all harmonics. Cross-validation needs none: a term stays if it predicts days that were held
out. That also holds where the hours are seen unevenly, as sunshine's are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from .season import RIDGE, Cycles, fit_mean, resolvable_harmonics, scale_responses

MOST_SITES_FOR_DAY = 8  # each costs a cross-validation of up to 200 regressors
_N_FOLDS = 5
# The folds take turns by spells that are longer than most weather, if the record allows.
_DAYS_PER_SPELL = 5
_FEWEST_SPELLS = 4 * _N_FOLDS
# A term must gain this many times the mean squared error for each of its regressors, beyond what
# it costs in the folds. Otherwise chance would decide among the many that hardly matter.
_LEAST_GAIN = 0.5
_MOST_MISSES = 2  # useless harmonics in a row end the search


class DailyLimits(NamedTuple):
    """The most harmonics of the day, and the most of the year that may modulate each."""

    n_harmonics: int
    n_modulating: int


class _Folds:
    """The sums of products from which any subset of the regressors can be cross-validated."""

    def __init__(self, responses: Array, design: Array, folds: Array) -> None:
        observed = ~np.isnan(responses)
        standard = responses - np.nanmean(responses, axis=1, keepdims=True)
        standard = np.where(observed, standard, 0.0)
        shape = (_N_FOLDS, len(responses), len(design))
        self._grams = np.empty((*shape, len(design)))
        self._products = np.empty(shape)
        for fold in range(_N_FOLDS):
            is_held_out = folds == fold
            held_out = design[:, is_held_out]
            self._products[fold] = standard[:, is_held_out] @ held_out.T
            self._grams[fold] = held_out @ held_out.T
            for site, is_seen in enumerate(observed[:, is_held_out]):
                at_gaps = held_out[:, ~is_seen]
                self._grams[fold, site] -= at_gaps @ at_gaps.T
        self._squares = np.square(standard).sum()
        self._n_values = observed.sum() / len(responses)

    def loss(self, kept: Array) -> float:
        """Return the held-out deviance of a typical site, with a small charge per regressor."""
        grams = self._grams[:, :, kept[:, None], kept]
        products = self._products[:, :, kept, None]
        # The constant needs a ridge too, since a fold may hold all of a site's values.
        ridge = RIDGE * np.eye(len(kept))
        coefficients = np.linalg.solve(
            grams.sum(axis=0) - grams + ridge, products.sum(axis=0) - products
        )
        errors = self._squares - np.sum(coefficients * (2 * products - grams @ coefficients))
        return self._n_values * np.log(max(errors, np.finfo(float).tiny)) + _LEAST_GAIN * len(kept)


def _assign_folds(steps: Array, steps_per_day: float) -> Array:
    days = ((steps - steps.min()) / steps_per_day).astype(np.intp)
    days_per_spell = np.clip(days.max() // _FEWEST_SPELLS, 1, _DAYS_PER_SPELL)
    return days // days_per_spell % _N_FOLDS


def with_best_day(cycles: Cycles, responses: Array, steps: Array, limits: DailyLimits) -> Cycles:
    """Return the cycles whose day best predicts some sites' series, one in each row.

    The harmonics are taken in turn. The first is always kept, since every day has a cycle.
    """
    if cycles.steps_per_day is None:
        return cycles
    n_harmonics = min(limits.n_harmonics, resolvable_harmonics(cycles.steps_per_day))
    fullest = replace(cycles, daily=(limits.n_modulating,) * n_harmonics)
    folds = _Folds(responses, fullest.design(steps), _assign_folds(steps, cycles.steps_per_day))

    best = cycles
    least_loss = np.inf
    for harmonic in range(n_harmonics):
        earlier = (*best.daily, *[0] * _MOST_MISSES)[:harmonic]
        for n_modulating in range(limits.n_modulating + 1):
            candidate = replace(cycles, daily=(*earlier, n_modulating))
            loss = folds.loss(candidate.rows_in(fullest))
            if loss < least_loss:
                best = candidate
                least_loss = loss
        if harmonic + 1 - len(best.daily) == _MOST_MISSES:
            break
    return best


def with_best_days(
    cycles: Cycles, scores: Array, steps: Array, limits: DailyLimits
) -> tuple[Cycles, Cycles]:
    """Return the best cycles for the mean of some sites' scores, and those for their scale."""
    if cycles.steps_per_day is None:
        return cycles, cycles.without_trend()
    of_mean = with_best_day(cycles, scores, steps, limits)
    observed = ~np.isnan(scores)
    _, residuals = fit_mean(scores, of_mean.design(steps), observed)
    spreads = scale_responses(residuals, observed)
    return of_mean, with_best_day(cycles.without_trend(), spreads, steps, limits)
