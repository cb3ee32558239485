"""The predictive distributions that every regression model returns."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._inputs.bounds import Bounds
from .._inputs.checks import check_number
from .._runtime.batches import predict_in_batches
from .._runtime.parallel import blocks
from .._typing import Array
from ._measured import Law, MeasuredLaw
from ._mixture import Mixture

_MOST_CACHED = 2**22  # components times rows, which is 64 MB of locations and scales
_BATCH_WITH_ERRORS = 64  # rows; an error multiplies the components


class PredictiveDistribution:
    """One distribution per row, in the manner of a frozen SciPy distribution.

    Estimators make these through ``predict_distribution``. The methods' arguments broadcast against
    the rows, which are the last axis. Large ones are worked out batch by batch at each call.

    Parameters
    ----------
    n_rows : int
        The number of distributions.
    batch : callable
        The estimator's function from a slice of rows to their distributions, in a private form.
    batch_size : int
        The most rows in a slice.
    n_jobs : int or None, default=None
        Workers for the batches.

    Attributes
    ----------
    censored : ndarray of shape (n_rows,)
        The rows that the table marked as censored. The :mod:`~skewspatial.metrics` take their `y`
        as an upper limit.

    Examples
    --------
    >>> from skewspatial import GaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = GaussianKriging().fit(meuse.data[:, :2], meuse.target)
    >>> zinc = model.predict_distribution(meuse.grid[:100, :2])
    >>> zinc.sf(500).shape
    (100,)
    >>> zinc.ppf([[0.1], [0.5], [0.9]]).shape
    (3, 100)
    """

    def __init__(
        self,
        n_rows: int,
        batch: Callable[[slice], Mixture | Law],
        batch_size: int,
        n_jobs: int | None = None,
    ) -> None:
        self._n_rows = n_rows
        self._make_batch = batch
        self.batch_size = batch_size
        self._n_jobs = n_jobs
        self._cache: dict[int, Law] = {}  # by each batch's first row
        self._bounds = Bounds()
        self._errors: Array | None = None
        self.censored = np.broadcast_to(False, n_rows)

    def observed(self, bounds: Bounds, censored: Array | None, errors: Array | None) -> Self:
        """Return the distributions of what is seen of these values; estimators call this.

        Parameters
        ----------
        bounds : Bounds
            Values beyond them are seen on them.
        censored : ndarray of shape (n_rows,) or None
            The new `censored`.
        errors : ndarray of shape (n_rows,) or None
            The standard deviations of normal errors, which are added first.

        Returns
        -------
        PredictiveDistribution
            A copy.
        """
        observed = copy.copy(self)
        vars(observed).update(_cache={}, _bounds=bounds, _errors=errors)
        if errors is not None and errors.any():
            observed.batch_size = _BATCH_WITH_ERRORS
        if censored is not None:
            observed.censored = censored
        return observed

    def __len__(self) -> int:
        return self._n_rows

    def law(self, rows: slice) -> Law:
        """Work out the distributions of one batch; a pool of distributions calls this.

        Parameters
        ----------
        rows : slice
            At most `batch_size` rows.

        Returns
        -------
        object
            The distributions, in a private form.
        """
        batch = self._make_batch(rows)
        if not isinstance(batch, Mixture):  # a pool, whose members have their bounds and errors
            return batch
        errors = None if self._errors is None else self._errors[rows]
        return MeasuredLaw.of(batch, self._bounds, errors)

    def _cached_law(self, rows: slice) -> Law:
        if rows.start in self._cache:
            return self._cache[rows.start]
        law = self.law(rows)
        if law.n_components * self._n_rows <= _MOST_CACHED:
            self._cache[rows.start] = law
        return law

    def _map_batches(self, work: Callable[[slice], Array]) -> Array:
        return predict_in_batches(work, self._n_rows, self.batch_size, self._n_jobs)

    def _evaluate(self, method: Callable[[Law, Array, Array], Array], values: Any) -> Array:
        """Call `method` with each batch's law, its part of the broadcast `values`, and its rows."""
        values = np.asarray(values, np.float64)
        if values.shape[-1:] not in [(), (1,), (self._n_rows,)]:
            raise ValueError(
                f"Expected a number or one value for each of the {self._n_rows} rows; got shape "
                f"{values.shape}. For several values at every row, pass a column: values[:, None]."
            )
        shape = (*values.shape[:-1], self._n_rows)
        vectors = np.broadcast_to(values, shape).reshape(-1, self._n_rows)

        def evaluate_batch(rows: slice) -> Array:
            law = self._cached_law(rows)
            width = rows.stop - rows.start
            results = np.empty((len(vectors), width))
            # Many values at few rows, as for a curve, fill a batch with repeats of those rows.
            for group in blocks(len(vectors), self.batch_size // width):
                table = vectors[group, rows]
                repeats = np.tile(np.arange(width), len(table))
                repeated = law if len(table) == 1 else law.select(repeats)
                found = method(repeated, table.ravel(), rows.start + repeats)
                results[group] = found.reshape(table.shape)
            return results

        return self._map_batches(evaluate_batch).reshape(shape)

    def stats(self) -> tuple[Array, Array]:
        """Return the means and the variances, for the cost of one.

        Returns
        -------
        mean, variance : ndarray of shape (n_rows,)
            On the scale of the target.
        """
        mean, variance = self._map_batches(lambda rows: self._cached_law(rows).call("moments"))
        return mean, variance

    def mean(self) -> Array:
        """Return the means.

        Returns
        -------
        ndarray of shape (n_rows,)
            As the estimator's ``predict`` gives them.
        """
        mean, _ = self.stats()
        return mean

    def var(self) -> Array:
        """Return the variances.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the target's units, squared.
        """
        _, variance = self.stats()
        return variance

    def std(self) -> Array:
        """Return the standard deviations.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the target's units.
        """
        return np.sqrt(self.var())

    def median(self) -> Array:
        """Return the medians.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the target's units.
        """
        return self.ppf(0.5)

    def cdf(self, y: Any) -> Array:
        """Return the distribution functions.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows) or (..., 1)
            Values of the target.

        Returns
        -------
        ndarray of shape (..., n_rows)
            The probabilities of at most `y`.
        """
        return self._evaluate(lambda law, values, _: law.call("cdf", values), y)

    def sf(self, y: Any) -> Array:
        """Return the survival functions, which stay accurate in the upper tail.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows) or (..., 1)
            Values of the target.

        Returns
        -------
        ndarray of shape (..., n_rows)
            The probabilities of exceeding `y`.
        """
        return self._evaluate(lambda law, values, _: law.call("sf", values), y)

    def mass(self, y: Any) -> Array:
        """Return the probabilities of exactly `y`, which are zero except on a bound.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows) or (..., 1)
            Values of the target.

        Returns
        -------
        ndarray of shape (..., n_rows)
            Such as the chance of a dry day.
        """
        return self._evaluate(lambda law, values, _: law.call("mass", values), y)

    def logpdf(self, y: Any, *, censored: Any = False) -> Array:
        """Return the log-densities; on a bound or below a limit, the log-probabilities.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows) or (..., 1)
            Values of the target.
        censored : bool or array-like of shape (n_rows,), default=False
            Where `y` is only an upper limit.

        Returns
        -------
        ndarray of shape (..., n_rows)
            On the scale of the target, so with any warp's Jacobian.
        """
        is_censored = np.broadcast_to(np.asarray(censored, bool), self._n_rows)

        def logpdf(law: Law, values: Array, rows: Array) -> Array:
            if not is_censored[rows].any():
                return law.call("logpdf", values)
            return np.where(
                is_censored[rows], law.call("logcdf", values), law.call("logpdf", values)
            )

        return self._evaluate(logpdf, y)

    def pdf(self, y: Any) -> Array:
        """Return the densities.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows) or (..., 1)
            Values of the target.

        Returns
        -------
        ndarray of shape (..., n_rows)
            Per unit of the target.
        """
        return np.exp(self.logpdf(y))

    def ppf(self, q: Any) -> Array:
        """Return the quantiles.

        Parameters
        ----------
        q : float or array-like of shape (..., n_rows) or (..., 1)
            Probabilities. A column gives several quantiles of every row.

        Returns
        -------
        ndarray of shape (..., n_rows)
            In the target's units.
        """
        probabilities = np.asarray(q)
        if not np.all((probabilities >= 0) & (probabilities <= 1)):
            raise ValueError(f"q must be a probability between 0 and 1; got {q!r}.")
        return self._evaluate(lambda law, values, _: law.call("ppf", values), probabilities)

    def interval(self, confidence: float = 0.9) -> tuple[Array, Array]:
        """Return the intervals that leave the same probability on either side.

        Parameters
        ----------
        confidence : float in (0, 1), default=0.9
            The probability inside each interval.

        Returns
        -------
        low, high : ndarray of shape (n_rows,)
            The ends.
        """
        tail = (1 - check_number(confidence, "confidence", 0, 1)) / 2
        low, high = self.ppf([[tail], [1 - tail]])
        return low, high

    def crps(self, y: Any, *, censored: Any = False) -> Array:
        """Return the continuous ranked probability scores.

        Parameters
        ----------
        y : float or array-like of shape (..., n_rows) or (..., 1)
            The observations.
        censored : bool or array-like of shape (n_rows,), default=False
            Where `y` is only an upper limit. The score then counts only what lies above it.

        Returns
        -------
        ndarray of shape (..., n_rows)
            In the target's units; lower is better.
        """
        is_censored = np.broadcast_to(np.asarray(censored, bool), self._n_rows)

        def crps(law: Law, values: Array, rows: Array) -> Array:
            return law.call("crps", values, np.where(is_censored[rows], values, -np.inf))

        return self._evaluate(crps, y)
