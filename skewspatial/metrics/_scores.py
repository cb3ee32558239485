"""Scores of a predictive distribution against the true values.

The value of a censored row is an upper limit. An interval or a mean below it counts as right.
With several variables `y` has a column for each, and a mean is over all its values.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_consistent_length

from .._inputs.checks import check_number
from .._inputs.measurements import at_most
from .._inputs.tables import check_target
from .._inputs.targets import read_targets
from .._typing import Array
from ..distributions import MultiOutputDistribution, PredictiveDistribution

type Prediction = PredictiveDistribution | MultiOutputDistribution


def _read_values(y: Any, distribution: Prediction) -> Array:
    """Return one float for each predicted row, with NaN for a missing value."""
    if isinstance(distribution, PredictiveDistribution):
        return check_target(y, np.empty(len(distribution)))
    values, _ = read_targets(y, distribution.variables)
    check_consistent_length(values, np.empty(len(distribution)))
    return values


def _censored(distribution: Prediction) -> Array:
    """Tell which values are upper limits; among several variables, none is."""
    if isinstance(distribution, PredictiveDistribution):
        return distribution.censored
    return np.broadcast_to(False, distribution.shape)


def _heeding_limits(score: Callable[..., Array], distribution: Prediction) -> Callable[..., Array]:
    """Return a method of `distribution` that knows which rows are censored."""
    censored = _censored(distribution)
    return partial(score, censored=censored) if censored.any() else score


def _average(
    score: Callable[[Array], Array],
    y: Any,
    distribution: Prediction,
    sample_weight: Any,
) -> float:
    """Average the score of each row over the rows that have a value."""
    y = _read_values(y, distribution)
    observed = ~np.isnan(y)
    placeholder = y[observed][0]  # a score takes a value for every row
    scores = score(np.where(observed, y, placeholder))
    check_consistent_length(y, sample_weight)
    rows = np.nonzero(observed)[0]
    weights = None if sample_weight is None else np.asarray(sample_weight)[rows]
    return float(np.average(scores[observed], weights=weights))


def crps(y: Any, distribution: Prediction, *, sample_weight: Any = None) -> float:
    """Return the mean continuous ranked probability score.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The true values; rows with NaN are passed over.
    distribution : PredictiveDistribution or MultiOutputDistribution
        The prediction of each row.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        In the units of `y`; lower is better.
    """
    return _average(
        _heeding_limits(distribution.crps, distribution), y, distribution, sample_weight
    )


def log_score(y: Any, distribution: Prediction, *, sample_weight: Any = None) -> float:
    """Return minus the mean log-density.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The true values; rows with NaN are passed over.
    distribution : PredictiveDistribution or MultiOutputDistribution
        The prediction of each row.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Lower is better.
    """
    return -_average(
        _heeding_limits(distribution.logpdf, distribution), y, distribution, sample_weight
    )


def interval_score(
    y: Any,
    distribution: Prediction,
    confidence: float = 0.9,
    *,
    sample_weight: Any = None,
) -> float:
    """Return the central interval's mean width plus its penalty for misses.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The true values; rows with NaN are passed over.
    distribution : PredictiveDistribution or MultiOutputDistribution
        The prediction of each row.
    confidence : float, default=0.9
        The probability of the central interval.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        In the units of `y`; lower is better.

    References
    ----------
    Gneiting and Raftery, *Strictly Proper Scoring Rules, Prediction, and Estimation*.
    """
    lower, upper = distribution.interval(confidence)

    def score(values: Array) -> Array:
        values = at_most(values, upper, _censored(distribution))
        distance_outside = np.abs(values - np.clip(values, lower, upper))
        return upper - lower + 2 / (1 - confidence) * distance_outside

    return _average(score, y, distribution, sample_weight)


def coverage(
    y: Any,
    distribution: Prediction,
    confidence: float = 0.9,
    *,
    sample_weight: Any = None,
) -> float:
    """Return the share of values inside their central intervals.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The true values; rows with NaN are passed over.
    distribution : PredictiveDistribution or MultiOutputDistribution
        The prediction of each row.
    confidence : float, default=0.9
        The probability of the central interval.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Near `confidence` for a calibrated model.
    """
    lower, upper = distribution.interval(confidence)

    def is_inside(values: Array) -> Array:
        return (lower <= values) & (at_most(values, upper, _censored(distribution)) <= upper)

    return _average(is_inside, y, distribution, sample_weight)


def pit(y: Any, distribution: Prediction) -> Array:
    """Return the probability integral transform: each row's distribution function at its value.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The true values.
    distribution : PredictiveDistribution or MultiOutputDistribution
        The prediction of each row.

    Returns
    -------
    ndarray of shape (n_rows,)
        Uniform for a calibrated model; NaN where `y` is. A value on a bound or below a limit is
        spread over its mass, by fixed random numbers.
    """
    y = _read_values(y, distribution)
    values = np.nan_to_num(y)
    probabilities = distribution.cdf(values)
    masses = np.where(_censored(distribution), probabilities, distribution.mass(values))
    probabilities -= masses * np.random.default_rng(0).random(y.shape)
    return np.where(np.isnan(y), np.nan, probabilities)


class PredictiveLoss(NamedTuple):
    """The posterior predictive loss and its two parts, with Gelfand and Ghosh's letters.

    Attributes
    ----------
    D : float
        The loss; lower is better.
    G : float
        The sum of the squared errors, which measures the fit.
    P : float
        The sum of the predictive variances, which is the penalty.
    """

    D: float
    G: float
    P: float


def predictive_loss(y: Any, distribution: Prediction, k: float = np.inf) -> PredictiveLoss:
    """Return the posterior predictive loss ``D = P + G k / (k + 1)``.

    Schmidt's tables show half of the default D.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The true values; rows with NaN are passed over.
    distribution : PredictiveDistribution or MultiOutputDistribution
        The prediction of each row.
    k : float, default=inf
        At least zero. The larger it is, the more the fit counts beside the penalty.

    Returns
    -------
    PredictiveLoss
        The loss, and its two sums over the rows.

    References
    ----------
    Gelfand and Ghosh, *Model Choice: A Minimum Posterior Predictive Loss Approach*.
    """
    fit_weight = 1.0
    if k != np.inf:
        fit_weight = check_number(k, "k", 0, closed=True) / (k + 1)
    y = _read_values(y, distribution)
    observed = ~np.isnan(y)
    mean, variance = distribution.stats()
    fit = float(np.square(at_most(y, mean, _censored(distribution)) - mean)[observed].sum())
    penalty = float(variance[observed].sum())
    return PredictiveLoss(D=penalty + fit_weight * fit, G=fit, P=penalty)
