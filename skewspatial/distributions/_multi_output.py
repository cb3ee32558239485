"""The predictive distributions of several variables at the same rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._typing import Array
from ._predictive import PredictiveDistribution


class MultiOutputDistribution:
    """One distribution for each row and variable; ``distribution[name]`` selects a variable.

    It has the methods of :class:`PredictiveDistribution`. Their arguments broadcast against the
    shape (n_rows, n_variables). These are marginal laws: the estimator's ``sample`` draws jointly.

    Parameters
    ----------
    distributions : dict of PredictiveDistribution
        By each variable's name or position.

    Attributes
    ----------
    variables : list
        The keys of `distributions`.
    shape : pair of int
        The numbers of rows and of variables.

    Examples
    --------
    >>> from skewspatial import CoKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse(as_frame=True).frame[::3]
    >>> model = CoKriging().fit(meuse[["x", "y"]], meuse[["lead", "zinc"]])
    >>> metals = model.predict_distribution(meuse[["x", "y"]][:10] + 50)
    >>> metals.sf([200, 500]).shape
    (10, 2)
    >>> metals["zinc"].ppf([[0.1], [0.5], [0.9]]).shape
    (3, 10)
    """

    def __init__(self, distributions: Mapping[Any, PredictiveDistribution]) -> None:
        self._distributions = list(distributions.values())
        self.variables = list(distributions)
        self.shape = len(self._distributions[0]), len(self.variables)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, variable: Any) -> PredictiveDistribution:
        if variable in self.variables:
            return self._distributions[self.variables.index(variable)]
        if isinstance(variable, int | np.integer):
            return self._distributions[variable]
        raise KeyError(f"There is no variable {variable!r} among {self.variables}.")

    def _collect(self, method: Callable[[PredictiveDistribution], Any]) -> Array:
        return np.stack([method(one) for one in self._distributions], axis=-1)

    def _evaluate(self, method: Callable[..., Array], values: Any) -> Array:
        names = list(getattr(values, "columns", self.variables))
        if names != self.variables and set(names) == set(self.variables):
            raise ValueError(f"Expected the columns in the order {self.variables}; got {names}.")
        values = np.asarray(values, np.float64)
        try:
            values = np.broadcast_to(values, (*values.shape[:-2], *self.shape))
        except ValueError:
            raise ValueError(
                f"Expected values that broadcast against {self.shape}, the rows and the variables; "
                f"got shape {values.shape}. For several values everywhere, pass values[:, None, "
                "None]. For one variable, select it first: distribution[name]."
            ) from None
        results = [method(one, values[..., k]) for k, one in enumerate(self._distributions)]
        return np.stack(results, axis=-1)

    def stats(self) -> tuple[Array, Array]:
        """Return the means and the variances, for the cost of one.

        Returns
        -------
        mean, variance : ndarray of shape (n_rows, n_variables)
            On each variable's scale.
        """
        mean, variance = self._collect(PredictiveDistribution.stats)
        return mean, variance

    def interval(self, confidence: float = 0.9) -> tuple[Array, Array]:
        """Return the intervals that leave the same probability on either side.

        Parameters
        ----------
        confidence : float in (0, 1), default=0.9
            The probability inside each interval.

        Returns
        -------
        low, high : ndarray of shape (n_rows, n_variables)
            The ends.
        """
        low, high = self._collect(lambda one: one.interval(confidence))
        return low, high

    def mean(self) -> Array:
        """Return the means.

        Returns
        -------
        ndarray of shape (n_rows, n_variables)
            On each variable's scale.
        """
        return self._collect(PredictiveDistribution.mean)

    def var(self) -> Array:
        """Return the variances.

        Returns
        -------
        ndarray of shape (n_rows, n_variables)
            On each variable's scale.
        """
        return self._collect(PredictiveDistribution.var)

    def std(self) -> Array:
        """Return the standard deviations.

        Returns
        -------
        ndarray of shape (n_rows, n_variables)
            On each variable's scale.
        """
        return self._collect(PredictiveDistribution.std)

    def median(self) -> Array:
        """Return the medians.

        Returns
        -------
        ndarray of shape (n_rows, n_variables)
            On each variable's scale.
        """
        return self._collect(PredictiveDistribution.median)

    def cdf(self, y: Any) -> Array:
        """Return the distribution functions.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows, n_variables)
            Values of the variables.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            The probabilities of at most `y`.
        """
        return self._evaluate(PredictiveDistribution.cdf, y)

    def sf(self, y: Any) -> Array:
        """Return the survival functions.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows, n_variables)
            Values of the variables.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            The probabilities of exceeding `y`.
        """
        return self._evaluate(PredictiveDistribution.sf, y)

    def mass(self, y: Any) -> Array:
        """Return the probabilities of exactly `y`.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows, n_variables)
            Values of the variables.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            Zero except on a bound.
        """
        return self._evaluate(PredictiveDistribution.mass, y)

    def logpdf(self, y: Any) -> Array:
        """Return the log-densities; on a bound, the log-probabilities.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows, n_variables)
            Values of the variables.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            On each variable's scale.
        """
        return self._evaluate(PredictiveDistribution.logpdf, y)

    def pdf(self, y: Any) -> Array:
        """Return the densities.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows, n_variables)
            Values of the variables.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            Per unit of each variable.
        """
        return self._evaluate(PredictiveDistribution.pdf, y)

    def ppf(self, q: Any) -> Array:
        """Return the quantiles.

        Parameters
        ----------
        q : float or array-like of shape (..., n_rows, n_variables)
            Probabilities.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            In each variable's units.
        """
        return self._evaluate(PredictiveDistribution.ppf, q)

    def crps(self, y: Any) -> Array:
        """Return the continuous ranked probability scores.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows, n_variables)
            Values of the variables.

        Returns
        -------
        ndarray of shape (..., n_rows, n_variables)
            In each variable's units; lower is better.
        """
        return self._evaluate(PredictiveDistribution.crps, y)


def one_variable(
    distribution: PredictiveDistribution | MultiOutputDistribution, variable: Any
) -> PredictiveDistribution:
    """Select the `variable` that a caller names, which it must if and only if there are several."""
    if isinstance(distribution, PredictiveDistribution):
        if variable is not None:
            raise ValueError(f"The model has one variable only; leave out variable={variable!r}.")
        return distribution
    if variable is None and len(distribution.variables) > 1:
        raise ValueError(f"Choose one of {distribution.variables} with variable=.")
    return distribution[0 if variable is None else variable]
