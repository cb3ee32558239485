"""What every model of data can do: name its estimates, and be refitted to its own simulations."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._runtime.random import root_seed
from .._typing import RandomLike
from .base import Estimator


class GenerativeModel(Estimator):
    """An estimator with a probability law of its data."""

    @abstractmethod
    def _estimates(self) -> dict[str, float]:
        """Return the fitted values by name."""

    @abstractmethod
    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        """Return the arguments of a fit to simulated data."""

    def _refit_parameters(self) -> dict[str, Any]:
        """Return the parameters that keep a refit's estimates comparable."""
        return {}

    def _seed(self, random_state: RandomLike) -> int:
        """Return the seed of a call, which without `random_state` is the estimator's own."""
        if random_state is None:
            random_state = getattr(self, "random_state", None)
        return root_seed(random_state)

    def estimates(self) -> dict[str, float]:
        """Return the fitted numbers by name.

        Returns
        -------
        dict of float
            With the names that :func:`skewspatial.parametric_bootstrap` uses.
        """
        check_is_fitted(self)
        return self._estimates()

    def clone_for_refit(self) -> Self:
        """Return an unfitted copy whose estimates mean the same as this fit's.

        Returns
        -------
        estimator
            A clone, with what the data chose fixed: regions, loadings, the family of a warp.
        """
        check_is_fitted(self)
        return clone(self).set_params(**self._refit_parameters())

    def simulate_training_data(self, X: Any, random_state: RandomLike = None) -> tuple[Any, ...]:
        """Simulate the training data anew from the fitted model, with the same gaps.

        Parameters
        ----------
        X : array-like
            The training rows.
        random_state : int, RandomState, Generator or None, default=None
            None uses the estimator's own, if it has one.

        Returns
        -------
        tuple
            The arguments of ``fit``.
        """
        check_is_fitted(self)
        if not isinstance(random_state, np.random.Generator):
            random_state = np.random.default_rng(self._seed(random_state))
        return self._simulate_training_data(X, random_state)
