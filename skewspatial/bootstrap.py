"""The parametric bootstrap."""

import warnings
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ._estimator.report import format_table
from ._figures import panels
from ._inputs.checks import check_count, check_number
from ._inputs.pipelines import final_model
from ._runtime.parallel import Shared, blocks, parallel_imap
from ._runtime.progress import progress_bar
from ._runtime.random import root_seed, stream
from ._typing import Array, RandomLike

_MOST_LOSSES = 3  # in a row, without a result between them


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
    """

    names: list[str]
    estimates: Array
    replicates: Array
    failures: dict[str, int]

    @property
    def n_failed(self) -> int:
        """The number of refits that raised an error or did not converge."""
        return sum(self.failures.values())

    def table(self, confidence: float = 0.95) -> dict[str, Any]:
        """Return the columns of Table 1 in Fassò and Cameletti's paper.

        "accuracy" is their δ: the length of the 95% interval for the standard error itself.
        """
        tail, rows = (1 - check_number(confidence, "confidence", 0, 1)) / 2, []
        for column in self.replicates.T:
            values = column[~np.isnan(column)]
            if len(values) < 2:
                rows.append([np.nan] * 5)
                continue
            varies = np.ptp(values) > 1e-12 * np.abs(values).max()
            error = values.std(ddof=1) * varies
            factors = np.sqrt((len(values) - 1) / stats.chi2.ppf([0.025, 0.975], len(values) - 1))
            normal = (
                stats.jarque_bera((values - values.mean()) / error).pvalue if varies else np.nan
            )
            rows.append(
                [error, *np.quantile(values, [tail, 1 - tail]), normal, error * np.ptp(factors)]
            )
        header = ["standard error", "lower", "upper", "Jarque-Bera p", "accuracy"]
        return {
            "parameter": self.names,
            "estimate": self.estimates,
            **dict(zip(header, np.transpose(rows), strict=True)),
        }

    def __repr__(self) -> str:
        counts = f"{len(self.replicates)} replicates, {self.n_failed} failed"
        return f"{format_table(self.table())}\n\n{counts}"

    def plot(self, names: list[str] | None = None) -> Any:
        """Draw normal-probability plots, by default of the first twelve that vary."""
        errors = self.table()["standard error"]
        names = (
            names
            or [name for name, error in zip(self.names, errors, strict=True) if error > 0][:12]
        )
        figure, grid = panels(len(names), 4, (3, 2.6))
        for axes, name in zip(grid, names, strict=True):
            values = self.replicates[:, self.names.index(name)]
            (scores, ordered), (slope, level, _) = stats.probplot(values[~np.isnan(values)])
            axes.set(xlabel="normal quantile", ylabel=name)
            axes.plot(scores, ordered, ".", ms=3)
            axes.plot(scores, level + slope * scores, color="black", lw=0.8)
        return figure


def _refit(model: Any, X: Any, seed: int, numbers: slice) -> list[dict[str, float] | str]:
    """Return each replicate's estimates, or the reason that it failed."""
    results: list[dict[str, float] | str] = []
    for number in range(numbers.start, numbers.stop):
        own, template = stream(seed, number), model.clone_for_refit()
        if "random_state" in template.get_params(deep=False):
            template.set_params(random_state=int(own.integers(2**32)))
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                refit = template.fit(*model.simulate_training_data(X, own))
            results.append(refit.estimates() if refit.converged_ else "did not converge")
        except Exception as error:  # one replicate must not lose the others
            results.append(f"{type(error).__name__}: {error}")
    return results


def _replicates(
    model: Shared, X: Shared, seed: int, count: int, n_jobs: int | None, verbose: int
) -> list[dict[str, float] | str]:
    """Run all refits. After the loss of a worker, go on from the first block not yet returned."""
    results: list[dict[str, float] | str] = []
    left, losses = deque(blocks(count, count // 50)), 0
    with progress_bar("bootstrap", count, verbose) as bar:
        while left:
            tasks = [(model, X, seed, part) for part in left]
            try:
                for part in parallel_imap(_refit, tasks, n_jobs, "processes"):
                    results, losses = results + part, 0
                    left.popleft()
                    bar.update(len(part))
            except Exception:  # refits catch their own errors, so this is the pool's
                losses += 1
                if losses > _MOST_LOSSES + 1:  # it failed here too, so no worker is at fault
                    raise
                if losses > _MOST_LOSSES:
                    warnings.warn("Workers keep failing, so the rest runs here.", stacklevel=3)
                    n_jobs = 1
    return results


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
        Worker processes. Results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the simulations.
    verbose : int, default=0
        Show progress.

    Returns
    -------
    BootstrapResult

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
    model, X = final_model(estimator, X, "simulate_training_data", "likelihood to simulate from")
    count, seed = check_count(n_replicates, "n_replicates", 2), root_seed(random_state)
    # An unsuitable model or wrong rows are an error, not a failed replicate.
    model.clone_for_refit()
    model.simulate_training_data(X, stream(seed))
    results = _replicates(Shared(model), Shared(X), seed, count, n_jobs, verbose)
    estimates, failures = model.estimates(), Counter(r for r in results if isinstance(r, str))
    rows = [[r.get(name, np.nan) for name in estimates] for r in results if not isinstance(r, str)]
    if failures:
        reason = failures.most_common(1)[0][0]
        message = f"{failures.total()} of {count} replicates failed, most with: {reason}"
        warnings.warn(message, stacklevel=2)
    replicates = np.reshape(rows, (len(rows), len(estimates)))
    return BootstrapResult(
        list(estimates), np.array(list(estimates.values())), replicates, dict(failures)
    )
