"""The parametric bootstrap."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from ._estimator.report import format_table
from ._figures import panels
from ._inputs.checks import check_count, check_number
from ._inputs.pipelines import final_model
from ._runtime.duration import LongRunWarning, Pace
from ._runtime.interrupts import interruptible
from ._runtime.messages import silenced, warn
from ._runtime.parallel import Shared, parallel_imap
from ._runtime.progress import progress_bar
from ._runtime.random import root_seed, stream
from ._typing import Array, RandomLike

_MOST_POOL_FAILURES = 3  # in a row, without a result between them
_N_TASKS = 50  # enough to share out evenly and to show progress, and a lost one costs little
_RAMP = 4  # a task holds at most one in so many of the replicates that its worker has done
_ROUNDING = 1e-12  # replicates that differ by less than this share are of a fixed parameter
_ACCURACY_INTERVAL = (0.025, 0.975)  # as in Fassò and Cameletti, whatever the confidence
_N_DEFAULT_PANELS = 12  # as many as fit on a page


class _SamplingSummary(NamedTuple):
    """One parameter's row of the table; NaN where the replicates cannot tell."""

    standard_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    normality_p: float = np.nan
    accuracy: float = np.nan


def _summarise(replicates: Array, confidence: float) -> _SamplingSummary:
    """Describe the replicates of one parameter."""
    values = replicates[~np.isnan(replicates)]
    if len(values) < 2:
        return _SamplingSummary()
    tail = (1 - confidence) / 2
    lower, upper = np.quantile(values, [tail, 1 - tail])
    varies = np.ptp(values) > _ROUNDING * np.abs(values).max()
    if not varies:
        return _SamplingSummary(standard_error=0.0, lower=lower, upper=upper, accuracy=0.0)

    standard_error = values.std(ddof=1)
    # For normal replicates, the true standard error lies between these multiples of its estimate.
    df = len(values) - 1
    multiples = np.sqrt(df / stats.chi2.ppf(_ACCURACY_INTERVAL, df))
    return _SamplingSummary(
        standard_error=standard_error,
        lower=lower,
        upper=upper,
        normality_p=stats.jarque_bera((values - values.mean()) / standard_error).pvalue,
        accuracy=standard_error * np.ptp(multiples),
    )


def _describe_load(values: Array) -> tuple[float, float, float]:
    """Return the mean, the 75th percentile and the largest; NaN without any values."""
    if not values.size:
        return np.nan, np.nan, np.nan
    return float(values.mean()), float(np.quantile(values, 0.75)), float(values.max())


def _no_refits() -> Array:
    return np.empty(0)


@dataclass(repr=False)
class BootstrapResult:
    """The estimates of many refits to simulated data; prints as a table.

    Attributes
    ----------
    names : list of str
        The parameters.
    estimates : ndarray of shape (n_parameters,)
        From the data.
    replicates : ndarray of shape (n_succeeded, n_parameters)
        NaN where a refit has no such parameter.
    failures : dict
        How often each reason for a failure occurred.
    n_iter : ndarray of shape (n_succeeded,)
        The ``n_iter_`` of each refit in `replicates`.
    simulation_seconds, fit_seconds : ndarray of shape (n_succeeded,)
        The time that passed in its worker while its data were simulated, and while it was fitted.
        Only these differ between runs with one seed, so they are not printed.
    """

    names: list[str]
    estimates: Array
    replicates: Array
    failures: dict[str, int]
    n_iter: Array = field(default_factory=_no_refits)
    simulation_seconds: Array = field(default_factory=_no_refits)
    fit_seconds: Array = field(default_factory=_no_refits)

    @property
    def n_failed(self) -> int:
        """The number of refits that raised an error or did not converge."""
        return sum(self.failures.values())

    @property
    def failed_share(self) -> float:
        """The share of all refits that raised an error or did not converge."""
        return self.n_failed / max(self.n_failed + len(self.replicates), 1)

    def table(self, confidence: float = 0.95) -> dict[str, Any]:
        """Return the columns of Table 1 in Fassò and Cameletti's paper.

        Parameters
        ----------
        confidence : float, default=0.95
            The probability of the percentile intervals.

        Returns
        -------
        dict
            Columns with one entry per parameter: "parameter", "estimate", "standard error", the
            interval's "lower" and "upper" ends, the "Jarque-Bera p" of a test of normality, and
            "accuracy". That is their δ: the length of the 95% interval for the standard error
            itself.
        """
        confidence = check_number(confidence, "confidence", 0, 1)
        rows = [_summarise(replicates, confidence) for replicates in self.replicates.T]
        return {
            "parameter": self.names,
            "estimate": self.estimates,
            "standard error": np.array([row.standard_error for row in rows]),
            "lower": np.array([row.lower for row in rows]),
            "upper": np.array([row.upper for row in rows]),
            "Jarque-Bera p": np.array([row.normality_p for row in rows]),
            "accuracy": np.array([row.accuracy for row in rows]),
        }

    def cost_table(self) -> dict[str, Any]:
        """Return the iterations and the times of Table 2 in Fassò and Cameletti's paper.

        Returns
        -------
        dict
            The columns "quantity", "mean", "75th percentile" and "max", over the refits that
            succeeded. The quantities are "iterations", "simulation seconds", "fit seconds" and
            "seconds per iteration", which is the whole fit's time over its iterations, or over
            one if it needed none.
        """
        quantities = {
            "iterations": self.n_iter,
            "simulation seconds": self.simulation_seconds,
            "fit seconds": self.fit_seconds,
            "seconds per iteration": self.fit_seconds / np.maximum(self.n_iter, 1),
        }
        mean, quartile, largest = np.transpose([*map(_describe_load, quantities.values())])
        return {
            "quantity": list(quantities),
            "mean": mean,
            "75th percentile": quartile,
            "max": largest,
        }

    def __repr__(self) -> str:
        counts = f"{len(self.replicates)} replicates, {self.n_failed} failed"
        if self.n_iter.size:
            mean, quartile, largest = _describe_load(self.n_iter)
            counts += (
                f"\niterations: mean {mean:.4g}, 75th percentile {quartile:g}, max {largest:g}"
            )
        return f"{format_table(self.table())}\n\n{counts}"

    def plot(self, names: list[str] | None = None) -> Any:
        """Draw a normal-probability plot of each parameter's replicates.

        Parameters
        ----------
        names : list of str or None, default=None
            The parameters. None takes the first twelve that vary.

        Returns
        -------
        matplotlib Figure
            With one panel per parameter.
        """
        if not names:
            errors = self.table()["standard error"]
            varying = [name for name, error in zip(self.names, errors, strict=True) if error > 0]
            names = varying[:_N_DEFAULT_PANELS]
        figure, axes = panels(len(names), n_columns=4, size=(3, 2.6))
        for ax, name in zip(axes, names, strict=True):
            values = self.replicates[:, self.names.index(name)]
            (quantiles, ordered), (slope, intercept, _) = stats.probplot(values[~np.isnan(values)])
            ax.set(xlabel="normal quantile", ylabel=name)
            ax.plot(quantiles, ordered, ".", ms=3)
            ax.plot(quantiles, intercept + slope * quantiles, color="black", lw=0.8)
        return figure


@dataclass
class _Refit:
    """One replicate's estimates and their cost, or the reason that it has none."""

    estimates: dict[str, float] = field(default_factory=dict)
    n_iter: int = 0
    simulation_seconds: float = np.nan
    fit_seconds: float = np.nan
    failure: str | None = None


def _refit(model: Any, X: Any, rng: np.random.Generator) -> _Refit:
    """Simulate one data set from `model`, and fit a copy of the model to it."""
    replica = model.clone_for_refit()
    if "random_state" in replica.get_params(deep=False):
        replica.set_params(random_state=int(rng.integers(2**32)))
    try:
        # The user's own fit has given the warnings about X, and `converged_` tells the rest.
        with silenced(), interruptible():
            fit = partial(model.replay, replica) if hasattr(model, "replay") else replica.fit
            started = time.perf_counter()
            data = model.simulate_training_data(X, rng)
            simulated = time.perf_counter()
            replica = fit(*data)
            fitted = time.perf_counter()
            if not replica.converged_:
                return _Refit(failure="did not converge")
            return _Refit(
                estimates=replica.estimates(),
                n_iter=replica.n_iter_,
                simulation_seconds=simulated - started,
                fit_seconds=fitted - simulated,
            )
    except Exception as error:  # one replicate must not lose the others
        return _Refit(failure=f"{type(error).__name__}: {error}")


def _refit_block(model: Any, X: Any, seed: int, numbers: slice) -> list[_Refit]:
    """Run consecutive replicates, each with the random stream of its number."""
    return [_refit(model, X, stream(seed, number)) for number in range(numbers.start, numbers.stop)]


def _growing_blocks(count: int, n_workers: int) -> Iterator[slice]:
    """Cut the replicates into tasks. The first are single ones, which soon show the pace."""
    start = 0
    while start < count:
        size = min(start // (_RAMP * n_workers), count // _N_TASKS)
        stop = min(start + max(size, 1), count)
        yield slice(start, stop)
        start = stop


def _refit_all(
    model: Any, X: Any, *, count: int, seed: int, n_jobs: int | None, verbose: int
) -> list[_Refit]:
    """Run all refits. After the loss of a worker, go on from the first block not yet returned."""
    shared = Shared(model), Shared(X)
    parts = _growing_blocks(count, effective_n_jobs(n_jobs))
    pending = deque((*shared, seed, numbers) for numbers in parts)
    pace = Pace(count, f"A bootstrap of {count:,} refits", "Lower n_replicates, or raise n_jobs.")
    refits: list[_Refit] = []
    n_pool_failures = 0
    with progress_bar("bootstrap", count, verbose) as bar:
        while pending:
            try:
                with interruptible():
                    for block in parallel_imap(_refit_block, list(pending), n_jobs, "processes"):
                        refits += block
                        pending.popleft()
                        n_pool_failures = 0
                        bar.update(len(block))
                        pace.advance(len(block))
            except LongRunWarning:  # the user has made it an error
                raise
            except Exception:  # refits catch their own errors, so this is the pool's
                if n_pool_failures > _MOST_POOL_FAILURES:
                    raise  # it failed here too, so no worker is at fault
                n_pool_failures += 1
                if n_pool_failures > _MOST_POOL_FAILURES:
                    warn("Workers keep failing, so the rest runs here.")
                    n_jobs = 1
    return refits


def _collect(estimates: dict[str, float], refits: list[_Refit]) -> BootstrapResult:
    """Arrange the refits by the parameters of the original fit."""
    names = list(estimates)
    succeeded = [refit for refit in refits if refit.failure is None]
    replicates = np.empty((len(succeeded), len(names)))
    for row, refit in enumerate(succeeded):
        replicates[row] = [refit.estimates.get(name, np.nan) for name in names]
    failures = Counter(refit.failure for refit in refits if refit.failure is not None)
    return BootstrapResult(
        names=names,
        estimates=np.array(list(estimates.values())),
        replicates=replicates,
        failures=dict(failures),
        n_iter=np.array([refit.n_iter for refit in succeeded], dtype=int),
        simulation_seconds=np.array([refit.simulation_seconds for refit in succeeded]),
        fit_seconds=np.array([refit.fit_seconds for refit in succeeded]),
    )


def parametric_bootstrap(
    estimator: Any,
    X: Any,
    n_replicates: int = 500,
    n_jobs: int | None = None,
    random_state: RandomLike = None,
    *,
    verbose: int = 0,
) -> BootstrapResult:
    """Refit a model to data simulated from it, with the gaps of its training data.

    Loadings, regions and the family of a warp stay as fitted.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        For a generator, the parameters are those of its innovation model.
    X : array-like
        The training rows.
    n_replicates : int, default=500
        The number of refits.
    n_jobs : int or None, default=None
        Worker processes. Results do not depend on it, but for the times.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the simulations.
    verbose : int, default=0
        Show progress.

    Returns
    -------
    BootstrapResult
        The refits' estimates, iterations and times. A refit that fails is counted there, and gives
        a warning.

    Examples
    --------
    >>> from skewspatial import GaussianKriging, parametric_bootstrap
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = GaussianKriging().fit(meuse.data[:, :2], meuse.target)
    >>> parametric_bootstrap(model, meuse.data[:, :2], 10, random_state=0).replicates.shape
    (10, 4)
    """
    check_is_fitted(estimator)
    model, X = final_model(
        estimator, X, method="simulate_training_data", meaning="likelihood to simulate from"
    )
    count = check_count(n_replicates, "n_replicates", 2)
    seed = root_seed(random_state)
    # An unsuitable model or wrong rows are an error, not a failed replicate.
    model.clone_for_refit()
    model.simulate_training_data(X, stream(seed))

    refits = _refit_all(model, X, count=count, seed=seed, n_jobs=n_jobs, verbose=verbose)
    result = _collect(model.estimates(), refits)
    if result.failures:
        commonest = max(result.failures, key=lambda reason: result.failures[reason])
        warn(f"{result.n_failed} of {count} replicates failed, most with: {commonest}")
    return result
