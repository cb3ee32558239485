"""Reaching the model inside a pipeline, a fitted search or a frozen estimator."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def thawed(estimator: Any) -> Any:
    """Return what a `FrozenEstimator` holds, or any other `estimator` itself."""
    while isinstance(estimator, FrozenEstimator):
        estimator = estimator.estimator
    return estimator


def _transformed(X: Any, steps: list[tuple[str, Any]]) -> Any:
    """Pass `X` through some steps. A slice of a pipeline is "unfitted" if it ends statelessly."""
    for _, step in steps:
        is_skipped = step is None or isinstance(step, str)  # "passthrough"
        is_sampler = hasattr(step, "fit_resample")  # imbalanced-learn's act only in a fit
        if isinstance(thawed(step), Pipeline):
            X = _transformed(X, thawed(step).steps)
        elif not (is_skipped or is_sampler):
            X = step.transform(X)
    return X


def final_model(
    estimator: Any,
    X: Any,
    method: str = "predict_distribution",
    meaning: str = "predictive distribution",
) -> tuple[Any, Any]:
    """Unwrap `estimator` down to a model that has `method`; return it, and `X` as it sees it.

    `meaning` tells a user what is lacking if there is no such model. `X` may be None.
    """
    estimator = thawed(estimator)
    if hasattr(estimator, method):
        return estimator, X
    if isinstance(estimator, Pipeline):
        if X is not None:
            X = _transformed(X, estimator.steps[:-1])
        return final_model(estimator[-1], X, method, meaning)
    if hasattr(estimator, "best_estimator_"):
        return final_model(estimator.best_estimator_, X, method, meaning)
    raise TypeError(
        f"{type(estimator).__name__} has no {meaning}. Pass a skewspatial "
        "model, a pipeline that ends in one, or a search fitted with refit=True."
    )
