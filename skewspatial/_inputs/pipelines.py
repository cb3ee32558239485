"""Reaching the model inside a pipeline or a fitted search."""

from typing import Any

from sklearn.pipeline import Pipeline


def final_model(
    estimator: Any,
    X: Any,
    method: str = "predict_distribution",
    meaning: str = "predictive distribution",
) -> tuple[Any, Any]:
    """Unwrap `estimator` down to a model that has `method`; return it, and `X` as it sees it.

    `meaning` tells a user what is lacking if there is no such model. `X` may be None.
    """
    while not hasattr(estimator, method):
        if isinstance(estimator, Pipeline):
            has_transformers = len(estimator) > 1
            if has_transformers and X is not None:
                X = estimator[:-1].transform(X)
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                f"{type(estimator).__name__} has no {meaning}. Pass a skewspatial "
                "model, a pipeline that ends in one, or a search fitted with refit=True."
            )
    return estimator, X
