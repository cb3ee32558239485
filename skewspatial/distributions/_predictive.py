"""The predictive distributions that every regression model returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.checks import check_number
from .._runtime.parallel import blocks, parallel_map
from .._typing import Array
from ._mixture import Mixture

_MOST_KEPT = 2**22  # components times rows


class PredictiveDistribution:
    """One distribution per row, in the manner of a frozen SciPy distribution.

    Arguments broadcast against the rows, which are the last axis. Estimators make these through
    ``predict_distribution``. Large ones are worked out batch by batch at each call.
    """

    def __init__(
        self,
        n_rows: int,
        batch: Callable[[slice], Mixture],
        batch_size: int,
        n_jobs: int | None = None,
    ) -> None:
        self._batch, self._parts, self._n_jobs = batch, blocks(n_rows, batch_size), n_jobs
        self._n_rows = n_rows
        self._kept: dict[int, Mixture] = {}

    def __len__(self) -> int:
        return self._n_rows

    def _each(self, work: Callable[[Mixture, slice], Array]) -> Array:
        def run(part: slice) -> Array:
            mixture = self._kept.get(part.start) or self._batch(part)
            if len(mixture.loc) * self._n_rows <= _MOST_KEPT:
                self._kept[part.start] = mixture
            return work(mixture, part)

        results = parallel_map(run, [(part,) for part in self._parts], self._n_jobs)
        return np.concatenate(results, axis=-1)

    def _at(self, method: Callable[[Mixture, Array], Array], values: Any) -> Array:
        values = np.asarray(values, np.float64)
        if values.shape[-1:] not in [(), (1,), (self._n_rows,)]:
            raise ValueError(
                f"Expected a number or one value for each of the {self._n_rows} rows; got shape "
                f"{values.shape}. For several values at every row, pass a column: values[:, None]."
            )
        shape = (*values.shape[:-1], self._n_rows)
        table = np.broadcast_to(values, shape).reshape(-1, self._n_rows)
        return self._each(
            lambda m, part: np.array([method(m, row[part]) for row in table])
        ).reshape(shape)

    def stats(self) -> tuple[Array, Array]:
        """Return the means and the variances, for the cost of one."""
        mean, variance = self._each(lambda mixture, _: mixture.moments())
        return mean, variance

    def mean(self) -> Array:
        """Return the means."""
        return self.stats()[0]

    def var(self) -> Array:
        """Return the variances."""
        return self.stats()[1]

    def std(self) -> Array:
        """Return the standard deviations."""
        return np.sqrt(self.var())

    def median(self) -> Array:
        """Return the medians."""
        return self.ppf(0.5)

    def cdf(self, y: Any) -> Array:
        """Return the probabilities of at most `y`."""
        return self._at(Mixture.cdf, y)

    def sf(self, y: Any) -> Array:
        """Return the probabilities of exceeding `y`."""
        return self._at(Mixture.sf, y)

    def logpdf(self, y: Any) -> Array:
        """Return the log-densities at `y`."""
        return self._at(Mixture.logpdf, y)

    def pdf(self, y: Any) -> Array:
        """Return the densities at `y`."""
        return np.exp(self.logpdf(y))

    def ppf(self, q: Any) -> Array:
        """Return the quantiles at the probability `q`."""
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise ValueError(f"q must be a probability between 0 and 1; got {q!r}.")
        return self._at(Mixture.ppf, q)

    def interval(self, confidence: float = 0.9) -> tuple[Array, Array]:
        """Return the lower and upper ends of the central intervals."""
        tail = (1 - check_number(confidence, "confidence", 0, 1)) / 2
        low, high = self.ppf([[tail], [1 - tail]])
        return low, high

    def crps(self, y: Any) -> Array:
        """Return the continuous ranked probability scores of `y`, in its units; lower is better."""
        return self._at(Mixture.crps, y)
