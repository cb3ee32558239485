"""The scores in the form that scikit-learn's ``scoring=`` takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .._inputs.pipelines import final_model
from ..distributions import PredictiveDistribution
from ._scores import coverage, crps, interval_score, log_score, pit

_CONFIDENCE = 0.9  # of the intervals; a scorer takes no options


def _requests_weights[Scorer: Callable[..., float]](scorer: Scorer) -> Scorer:
    """Have metadata routing hand `scorer` any `sample_weight`, which it would drop or refuse."""

    def get_metadata_routing() -> MetadataRequest:
        request = MetadataRequest(owner=scorer.__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    scorer.get_metadata_routing = get_metadata_routing  # type: ignore[attr-defined]
    return scorer


def predict_distribution(estimator: Any, X: Any, *, noise: bool = True) -> PredictiveDistribution:
    """Return the predictive distribution of a model, a pipeline or a fitted search.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        It must lead to a model with ``predict_distribution``.
    X : array-like of shape (n_rows, n_features)
        The rows to predict, before any of a pipeline's transformers.
    noise : bool, default=True
        Predict a new observation. False predicts the signal, without the nugget.

    Returns
    -------
    PredictiveDistribution
        One distribution per row, on the scale of `y`.
    """
    model, X = final_model(estimator, X)
    return model.predict_distribution(X, noise=noise)


@_requests_weights
def crps_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the CRPS.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        It must lead to a model with ``predict_distribution``.
    X : array-like of shape (n_rows, n_features)
        The test rows.
    y : array-like of shape (n_rows,)
        Their true values; rows with NaN are passed over.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Greater is better.
    """
    distribution = predict_distribution(estimator, X)
    return -crps(y, distribution, sample_weight=sample_weight)


@_requests_weights
def log_score_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return the mean log-density.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        It must lead to a model with ``predict_distribution``.
    X : array-like of shape (n_rows, n_features)
        The test rows.
    y : array-like of shape (n_rows,)
        Their true values; rows with NaN are passed over.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Greater is better.
    """
    distribution = predict_distribution(estimator, X)
    return -log_score(y, distribution, sample_weight=sample_weight)


@_requests_weights
def interval_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the interval score at 90%.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        It must lead to a model with ``predict_distribution``.
    X : array-like of shape (n_rows, n_features)
        The test rows.
    y : array-like of shape (n_rows,)
        Their true values; rows with NaN are passed over.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Greater is better.
    """
    distribution = predict_distribution(estimator, X)
    return -interval_score(y, distribution, _CONFIDENCE, sample_weight=sample_weight)


@_requests_weights
def coverage_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the distance of the 90% intervals' coverage from 0.9.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        It must lead to a model with ``predict_distribution``.
    X : array-like of shape (n_rows, n_features)
        The test rows.
    y : array-like of shape (n_rows,)
        Their true values; rows with NaN are passed over.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Greater is better, and zero is best.
    """
    distribution = predict_distribution(estimator, X)
    covered = coverage(y, distribution, _CONFIDENCE, sample_weight=sample_weight)
    return -abs(covered - _CONFIDENCE)


@_requests_weights
def pit_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the Kolmogorov-Smirnov distance of the PIT values from uniform.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        It must lead to a model with ``predict_distribution``.
    X : array-like of shape (n_rows, n_features)
        The test rows.
    y : array-like of shape (n_rows,)
        Their true values; rows with NaN are passed over.
    sample_weight : array-like of shape (n_rows,) or None, default=None
        The rows' weights.

    Returns
    -------
    float
        Greater is better, and zero is best.
    """
    values = pit(y, predict_distribution(estimator, X))
    n_variables = values.size // len(values)
    values = values.ravel()
    n_observed = np.count_nonzero(~np.isnan(values))
    order = np.argsort(values)[:n_observed]  # NaN sorts last
    rows = order // n_variables
    weights = np.ones(n_observed) if sample_weight is None else np.asarray(sample_weight)[rows]
    # The empirical distribution function is farthest from uniform on one side of a jump.
    empirical = np.append(0, weights.cumsum()) / weights.sum()
    shortfall_before = values[order] - empirical[:-1]
    excess_after = empirical[1:] - values[order]
    return -float(np.maximum(shortfall_before, excess_after).max())
