"""Comparing a generator's runs with the data."""

from typing import Any

from .._inputs.checks import check_count
from .._runtime.parallel import parallel_imap
from .._runtime.random import root_seed, stream
from .._typing import RandomLike
from ..fields import StochasticGenerator
from ._aligned import AlignedField
from ._joint_judge import appoint_judge


def fidelity(
    generator: StochasticGenerator,
    X: Any,
    n_samples: int = 20,
    *,
    regions: Any = None,
    random_state: RandomLike = None,
    n_jobs: int | None = None,
) -> Any:
    """Compare a fitted generator's runs with `X`, at the same times and with the same gaps.

    Each statistic of `X` stands against the spread of the runs, with a verdict. :doc:`/fidelity`
    defines them. :func:`compare_runs` judges runs that something else has made.

    Parameters
    ----------
    generator : StochasticGenerator
        Fitted.
    X : array-like, DataFrame, DataArray or Dataset
        The training data, or held-out data.
    n_samples : int, default=20
        The number of runs; each worker holds one in memory at a time. Even a perfect generator's
        range misses a statistic with a chance of ``2 / (n_samples + 1)``.
    regions : int, array-like of shape (n_sites,) or None, default=None
        Where the borders lie. None takes the innovation model's regions, or else Ward's.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the runs.
    n_jobs : int or None, default=None
        Workers, which draw and describe a run each. Results do not depend on it.

    Returns
    -------
    Fidelity or JointFidelity
        The statistics of both; it prints as a table, and can plot itself. A generator that was
        fitted to a Dataset gets a report for each variable and for each pair.
    """
    data = AlignedField(generator, X)
    n_samples = check_count(n_samples, "n_samples")
    seed = root_seed(random_state)
    if regions is None and not data.record.is_dataset:
        regions = getattr(generator.innovations_, "regions_", None)
    judge = appoint_judge(
        data.record, regions=regions, is_fitted=data.is_fitted, bounds=data.bounds_with_mass
    )

    def summarise(number: int) -> Any:
        return judge.summarise(data.draw(stream(seed, number)))

    tasks = [(number,) for number in range(n_samples)]
    return judge.report(parallel_imap(summarise, tasks, n_jobs))
