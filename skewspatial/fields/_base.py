"""What all density models of a field share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin

from .._core import report
from .._core.random import root_seed
from .._core.typing import Array, RandomLike
from ._sites import check_field


class FieldModel(DensityMixin, BaseEstimator, ABC):
    """A model with one log-density per row of a times × sites table."""

    n_parameters_: float
    random_state: RandomLike

    @abstractmethod
    def score_samples(self, X: Any) -> Array:
        """Return the log-density of the observed values in each row."""

    @abstractmethod
    def sample(self, n_samples: int = 1, *args: Any, **kwargs: Any) -> Any:
        """Draw from the fitted model."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-density per row."""
        return float(np.average(np.ravel(self.score_samples(X)), weights=sample_weight))

    def aic(self, X: Any) -> float:
        """Return Akaike's information criterion on `X`; lower is better."""
        return report.aic(float(np.sum(self.score_samples(X))), self.n_parameters_)

    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion on `X`, counting rows; lower is better."""
        scores = self.score_samples(X)
        return report.bic(float(np.sum(scores)), self.n_parameters_, scores.size)

    def _frozen(self) -> dict[str, Any]:
        """Return the parameters that keep a refit's estimates comparable."""
        return {}

    def _replicate(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        """Return the arguments of a fit to simulated data with the gaps of `X`."""
        values = check_field(self, X, reset=False)
        return (np.where(np.isnan(values), np.nan, self.sample(len(values), random_state=rng)),)

    def _indexed(self, *names: str) -> dict[str, float]:
        """Name the entries of some fitted vectors."""
        vectors = {name: enumerate(getattr(self, f"{name}_")) for name in names}
        return {
            f"{name}[{k}]": v for name, pairs in vectors.items() for k, v in pairs if np.isfinite(v)
        }

    def _seed(self, random_state: RandomLike) -> int:
        return root_seed(self.random_state if random_state is None else random_state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
