"""Fitting the modulation's coefficients: first each class's shift, then its scale."""

import inspect
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from ..._local import spread_sites
from .modulation import LARGEST_LOG_SCALE, Modulation, Term, feature, scale_terms, shift_terms
from .modulation_graph import class_shares
from .pooling import PooledFit, Pooling
from .situations import Situations
from .waves import evaluate_waves, list_waves

_MOST_VALUES = 2**20  # of a variable, which the coefficients are fitted to
_LARGEST_SQUARE = 36.0  # six standard deviations, so that no single storm steers the scale
_SMALLEST_VARIANCE = 1e-30  # of a class whose shift leaves nothing
_N_SCORING_STEPS = 4
_FALSE_ALARMS = 1e-3  # the chance that noise passes for a modulation

# In log-likelihood per value. Less comes from the mere noise in the fitted warps and seasons.
_LEAST_GAIN = 0.003
_LEAST_COVERAGE = 0.02  # even times give a quarter or a half
# Uncompiled, the same formulas take arrays.
_feature = inspect.unwrap(feature)
_shift_terms = inspect.unwrap(shift_terms)
_scale_terms = inspect.unwrap(scale_terms)


class _ClassSample(NamedTuple):
    """One class's standardised residuals; the terms and the waves have a row for each."""

    residual: Array
    of_shift: Array
    of_scale: Array
    waves: Array


def _sample_class(
    modulation: Modulation, situations: Situations, waves: Array, members: Array
) -> _ClassSample:
    """Take the class at these positions of the situations; `waves` has a row for each step."""
    positions, times = np.nonzero(~np.isnan(situations.residual[members]))
    chosen = spread_sites(len(times), _MOST_VALUES * len(members) // len(situations.sites))
    cells = (members[positions[chosen]], times[chosen])
    of_residual, of_error, of_contrast, of_anomaly = modulation.units[situations.sites[cells[0]]].T
    background = situations.background[cells]
    surge = situations.surge[cells]
    level = _feature(background + surge + situations.news[cells], of_anomaly)
    news = _feature(situations.news[cells], of_error)
    of_shift = _shift_terms(
        level,
        _feature(background, of_anomaly),
        _feature(surge, of_anomaly),
        news,
        _feature(situations.contrast[cells], of_contrast),
    )
    of_scale = _scale_terms(level, news)
    return _ClassSample(
        residual=situations.residual[cells] / of_residual,
        of_shift=np.column_stack(np.broadcast_arrays(*of_shift)),
        of_scale=np.column_stack(np.broadcast_arrays(*of_scale)),
        waves=waves[cells[1]],
    )


def _gram(terms: Array, waves: Array) -> Array:
    """Return X'X of the design that has each term times each wave."""
    size = terms.shape[1] * waves.shape[1]
    design = (terms[:, :, None] * waves[:, None, :]).reshape(-1, size)
    return design.T @ design


def _products(terms: Array, waves: Array, response: Array) -> Array:
    """Return X'y for that design."""
    return ((terms * response[:, None]).T @ waves).ravel()


def _fitted(terms: Array, waves: Array, coefficients: Array) -> Array:
    """Return Xb for that design."""
    return np.einsum("vt,vt->v", terms, waves @ coefficients.reshape(terms.shape[1], -1).T)


def _groups(n_terms: int, periods: Array) -> Array:
    """Number the coefficients, so that a cosine and its sine are kept or pruned together."""
    harmonics = [wave.harmonics for wave in list_waves(periods)]
    of_waves = np.unique(harmonics, axis=0, return_inverse=True)[1].ravel()
    return np.add.outer(np.arange(n_terms) * (of_waves.max() + 1), of_waves).ravel()


def _variances(responses: list[Array]) -> Array:
    """Return each class's mean square, drawn a little towards one."""
    return np.array([(response @ response + 1) / (len(response) + 1) for response in responses])


def _fit_shift(samples: list[_ClassSample], pooling: Pooling) -> PooledFit:
    """Use least squares without weights, which keeps the covariances of the data."""
    grams = np.array([_gram(sample.of_shift, sample.waves) for sample in samples])
    products = [_products(sample.of_shift, sample.waves, sample.residual) for sample in samples]
    variances = _variances([sample.residual for sample in samples])
    return pooling.fit(grams / variances[:, None, None], products / variances[:, None])


def _fit_scale(samples: list[_ClassSample], shifts: Array, pooling: Pooling) -> PooledFit:
    """Maximise the normal likelihood by Fisher scoring; the p-value is that of the score test."""
    grams = np.array([_gram(sample.of_scale, sample.waves) for sample in samples])
    squares = []
    coefficients = np.zeros(grams.shape[:2])
    for sample, shift in zip(samples, shifts, strict=True):
        squares.append((sample.residual - _fitted(sample.of_shift, sample.waves, shift)) ** 2)
    # Each class keeps its variance, so that the terms only move it between situations.
    squares = [own / (own.mean() + _SMALLEST_VARIANCE) if len(own) else own for own in squares]
    fits = []
    for _ in range(_N_SCORING_STEPS):
        responses = []
        for sample, own, current in zip(samples, squares, coefficients, strict=True):
            log_scale = _fitted(sample.of_scale, sample.waves, current)
            ratios = own * np.exp(-2 * log_scale.clip(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))
            responses.append((np.minimum(ratios, _LARGEST_SQUARE) - 1) / 2)
        products = np.einsum("cij,cj->ci", grams, coefficients) + [
            _products(sample.of_scale, sample.waves, response)
            for sample, response in zip(samples, responses, strict=True)
        ]
        variances = _variances(responses)
        fits.append(pooling.fit(grams / variances[:, None, None], products / variances[:, None]))
        coefficients = fits[-1].coefficients
    return fits[-1]._replace(p_value=fits[0].p_value)


def _sees_all_waves(situations: Situations, waves: Array) -> Array:
    """Tell for each site whether its times can tell the waves apart."""
    grams = [waves[is_seen].T @ waves[is_seen] for is_seen in ~np.isnan(situations.residual)]
    variances = np.linalg.eigvalsh(grams)
    return variances[:, 0] > _LEAST_COVERAGE * variances[:, -1]


def fit_coefficients(modulation: Modulation, situations: Situations, block: slice) -> float:
    """Write one variable's coefficients, if it needs any, and return their effective number."""
    sites = situations.sites
    is_own = (sites >= block.start) & (sites < block.stop)
    numbers, shares = class_shares(modulation, sites[is_own])
    waves = evaluate_waves(modulation.periods, situations.steps)
    # What a site shows in part of the year would be stretched to the rest. It takes the others'.
    is_own &= _sees_all_waves(situations, waves)
    members = [np.flatnonzero(is_own & (modulation.classes[sites] == k)) for k in numbers]
    samples = [_sample_class(modulation, situations, waves, own) for own in members]

    def pooling(terms: Array) -> Pooling:
        return Pooling(covariate=shares, groups=_groups(terms.shape[1], modulation.periods))

    shift = _fit_shift(samples, pooling(samples[0].of_shift))
    scale = _fit_scale(samples, shift.coefficients, pooling(samples[0].of_scale))
    gain = (shift.gain + scale.gain) / max(sum(len(sample.residual) for sample in samples), 1)
    if min(shift.p_value, scale.p_value) > _FALSE_ALARMS / 2 or gain < _LEAST_GAIN:
        return 0.0
    joined = np.hstack([shift.coefficients, scale.coefficients])
    modulation.coefficients[numbers, : Term.TAIL] = joined.reshape(len(numbers), Term.TAIL, -1)
    return shift.n_parameters + scale.n_parameters
