"""Comparing runs from any source with the data."""

import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs

from .._inputs.labelled import is_labelled
from .._inputs.records import read_record
from .._runtime.parallel import parallel_map
from .._typing import Array
from ._calendar import DAYS_PER_YEAR
from ._fidelity import Fidelity
from ._judge import Judge
from ._record import GriddedRecord, RecordReader

T = TypeVar("T")


def compare_runs(
    X: Any,
    runs: Iterable[Any],
    *,
    sites: Any = None,
    metric: str = "euclidean",
    period: float | None = None,
    regions: Any = None,
    n_jobs: int | None = None,
) -> Fidelity:
    """Make the report of :func:`fidelity` for runs from any source.

    Parameters
    ----------
    X : array-like of shape (n_times, n_sites), DataFrame or DataArray
        The record; NaN marks a gap.
    runs : iterable
        Each run is an array, a data frame or a DataArray with the rows and the sites of `X`, in the
        same order. Its own times are not read. An array or a DataArray with the runs along its
        first dimension serves, and so does an iterator, which is read one run at a time.
    sites : array-like of shape (n_sites, n_dimensions) or None, default=None
        The places, which decide who is a neighbour. None takes those of a DataArray, or else
        counts sites with similar series as near.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        How to read `sites`.
    period : float or None, default=None
        The steps in a year, if `X` has no dates. None takes its rows for days.
    regions : int, array-like of shape (n_sites,) or None, default=None
        Where the borders of :meth:`Fidelity.table` lie. None takes Ward's.
    n_jobs : int or None, default=None
        Workers, which describe a run each. Results do not depend on it.

    Returns
    -------
    Fidelity
        The statistics of both; it prints as a table, and can plot itself.

    Examples
    --------
    Shuffled days keep the margins, and lose all memory:

    >>> import numpy as np
    >>> from skewspatial.datasets import load_irish_wind
    >>> from skewspatial.diagnostics import compare_runs
    >>> wind = load_irish_wind(as_frame=True).data
    >>> rng = np.random.default_rng(0)
    >>> report = compare_runs(wind, (rng.permutation(wind) for _ in range(5)))
    >>> report.checks["skewness"].verdict, report.checks["calm spell length"].verdict
    ('matches', 'runs too low')
    """
    source = RunSource(X, sites=sites, metric=metric, period=period)
    judge = Judge(source.record, regions=regions)
    return judge.report(map_runs(lambda run: judge.summarise(source.place(run)), runs, n_jobs))


class RunSource:
    """A `record`, and the reading of runs that should have its form."""

    def __init__(self, X: Any, *, sites: Any, metric: str, period: float | None) -> None:
        if period is not None and not (isinstance(period, numbers.Real) and 0 < period < np.inf):
            raise ValueError(f"period must be a positive number of steps, or None; got {period!r}.")
        self._X = X
        self._reader = RecordReader()
        self.record = GriddedRecord.read(
            self._reader, X, sites=sites, metric=metric, period=period or DAYS_PER_YEAR
        )
        self.record.period = self.record.axis.steps_per_year or self.record.period

    def _to_table(self, run: Any) -> Array:
        layout = self.record.layout
        if layout is not None and not is_labelled(run) and np.shape(run) == self._X.shape:
            run = self._X.copy(data=run)
        if layout is not None and is_labelled(run):
            table, _, _ = layout.flatten(run)
            return table
        if hasattr(run, "columns") and hasattr(self._X, "columns"):
            return read_record(self._reader, run, None, reset=False).values
        return np.asarray(run)

    def place(self, run: Any) -> Array:
        """Return a copy of a run, laid out like the record's values."""
        record = self.record
        table = np.array(self._to_table(run), np.float64, order="C")
        shape = record.placement.n_rows, record.values.shape[1]
        if table.shape != shape:
            raise ValueError(
                f"A run has the shape {table.shape}, but X has {shape[0]} rows of {shape[1]} "
                "sites. Give each run the rows and the sites of X, and put a single run in a list."
            )
        grid = record.placement.to_grid(table)
        n_lacking = np.count_nonzero(~np.isfinite(grid) & ~np.isnan(record.values))
        if n_lacking:
            raise ValueError(
                f"A run is NaN or infinite at {n_lacking:,} places where X has a value. Fill "
                "them, or make them gaps in X too."
            )
        return grid


def map_runs(function: Callable[[Any], T], runs: Iterable[Any], n_jobs: int | None) -> Iterator[T]:
    """Apply `function` to each run, and take no more of them at once than there are workers."""
    if not isinstance(runs, Iterable):
        raise TypeError(
            f"runs must be a sequence or an iterator of runs; got a {type(runs).__name__}. For a "
            "StochasticGenerator, call fidelity."
        )
    remaining = iter(runs)
    is_empty = True
    while tasks := [(run,) for run in itertools.islice(remaining, effective_n_jobs(n_jobs))]:
        is_empty = False
        yield from parallel_map(function, tasks, n_jobs)
    if is_empty:
        raise ValueError("runs is empty. Give at least one run; an iterator can be read only once.")
