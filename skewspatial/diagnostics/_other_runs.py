"""Comparing runs from any source with the data."""

import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator

from .._inputs.records import read_layout, read_record
from .._inputs.variables import is_dataset
from .._runtime.parallel import parallel_map
from .._typing import Array
from ..fields._generator.domain import DAYS_PER_YEAR, FieldDomain
from ._joint_judge import appoint_judge
from ._record import GriddedRecord


def compare_runs(
    X: Any,
    runs: Iterable[Any],
    *,
    sites: Any = None,
    metric: str = "euclidean",
    period: float | None = None,
    regions: Any = None,
    n_jobs: int | None = None,
) -> Any:
    """Make the report of :func:`fidelity` for runs from any source.

    Parameters
    ----------
    X : array-like of shape (n_times, n_sites), DataFrame, DataArray or Dataset
        The record; NaN marks a gap.
    runs : iterable
        Each run is an array, or of the type of `X`, with its rows and its sites in the same order.
        A run's own times are ignored. An array with the runs along its first axis serves, as does
        xarray data with a dimension "run", or an iterator, which is read one run at a time.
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
    Fidelity or JointFidelity
        The statistics of both; it prints as a table, and can plot itself. A Dataset gets a report
        for each variable and for each pair.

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
    source = _RunSource(X, sites=sites, metric=metric, period=period)
    judge = appoint_judge(source.record, regions=regions)
    if "run" in getattr(runs, "dims", ()) and "run" not in getattr(X, "dims", ()):
        runs = _along_run_dimension(runs)
    return judge.report(_map_runs(lambda run: judge.summarise(source.place(run)), runs, n_jobs))


def _along_run_dimension(runs: Any) -> Iterator[Any]:
    for number in range(runs.sizes["run"]):
        yield runs.isel(run=number)


class _RecordReader(BaseEstimator):
    """Remembers the columns of a record, as an estimator would, to check its runs against them."""


class _RunSource:
    """A `record`, and the reading of runs that should have its form."""

    def __init__(self, X: Any, *, sites: Any, metric: str, period: float | None) -> None:
        if period is not None and not (isinstance(period, numbers.Real) and 0 < period < np.inf):
            raise ValueError(f"period must be a positive number of steps, or None; got {period!r}.")
        self._X = X
        self._reader = _RecordReader()
        layout = read_layout(X)
        given = read_record(self._reader, X, layout, reset=True)
        domain = FieldDomain.of(given, layout, sites=sites, metric=metric)
        period = domain.axis.steps_per_year or period or DAYS_PER_YEAR
        self.record = GriddedRecord.of(given, domain.placement, domain, period)

    def _to_table(self, run: Any) -> Array:
        layout = self.record.layout
        if self.record.is_dataset and not is_dataset(run):
            raise ValueError(
                f"X is a Dataset, but a run is a {type(run).__name__}. Give a list of Datasets, or "
                "one with a dimension 'run'."
            )
        if layout is not None and not hasattr(run, "dims") and np.shape(run) == self._X.shape:
            run = self._X.copy(data=run)
        if layout is not None and hasattr(run, "dims"):
            table, _, _ = layout.flatten(run)
            return table
        if hasattr(run, "columns") and hasattr(self._X, "columns"):
            return read_record(self._reader, run, None, reset=False).values
        return np.asarray(run)

    def place(self, run: Any) -> Array:
        """Return a copy of a run, laid out like the record's values."""
        record = self.record
        table = self._to_table(run)
        shape = record.placement.n_rows, record.values.shape[1]
        if table.shape != shape:
            raise ValueError(
                f"A run has the shape {table.shape}, but X has {shape[0]} rows of {shape[1]} "
                "sites. Give each run the rows and the sites of X, and put a single run in a list."
            )
        grid = record.placement.to_grid(np.array(table, np.float64, order="C"))
        n_lacking = np.count_nonzero(~np.isfinite(grid) & ~np.isnan(record.values))
        if n_lacking:
            raise ValueError(
                f"A run is NaN or infinite at {n_lacking:,} places where X has a value. Fill "
                "them, or make them gaps in X too."
            )
        return grid


def _map_runs[T](
    function: Callable[[Any], T], runs: Iterable[Any], n_jobs: int | None
) -> Iterator[T]:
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
