"""The base of every estimator: a fit that starts afresh, and a state that can be saved."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, cast

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._runtime.interrupts import interruptible
from .._state import State


def is_fitted_attribute(name: str) -> bool:
    """Tell whether `name` is that of a public fitted attribute, such as ``kernel_``."""
    return name.endswith("_") and not name.startswith("_")


def _forget_fit(estimator: Any) -> None:
    for name in [name for name in vars(estimator) if is_fitted_attribute(name)]:
        delattr(estimator, name)


def fresh_fit[Method: Callable[..., Any]](fit: Method) -> Method:
    """Make `fit` forget any earlier fit, and leave the estimator unfitted if it fails."""

    @functools.wraps(fit)
    def fit_afresh(estimator: Any, *arguments: Any, **options: Any) -> Any:
        _forget_fit(estimator)
        try:
            with interruptible():  # else a search would count Ctrl-C as a failed fit
                return fit(estimator, *arguments, **options)
        except BaseException:
            _forget_fit(estimator)
            raise

    return cast(Method, fit_afresh)


class Estimator(BaseEstimator, ABC):
    """An estimator that its parameters and its state describe completely."""

    @abstractmethod
    def _private_state(self) -> State:
        """Return what predictions need beyond the public fitted attributes, without caches."""

    @abstractmethod
    def _restore(self, state: State) -> None:
        """Undo `_private_state` and rebuild the caches; the public attributes are already set."""

    def get_state(self) -> State:
        """Return all that the fit has learnt, as :func:`skewspatial.save` writes it.

        Returns
        -------
        dict
            The fitted attributes, and further named arrays and numbers. The names belong to the
            release's :doc:`saved format </saving>`, and the arrays are not copies.
        """
        check_is_fitted(self)
        public = {name: value for name, value in vars(self).items() if is_fitted_attribute(name)}
        return public | self._private_state()

    @fresh_fit
    def set_state(self, state: State) -> Self:
        """Become a fitted estimator without fitting.

        Parameters
        ----------
        state : dict
            From :meth:`get_state` of an estimator with the same parameters, in the same release.

        Returns
        -------
        self
            The fitted estimator.
        """
        for name, value in state.items():
            if is_fitted_attribute(name):
                setattr(self, name, value)
        self._restore(state)
        return self
