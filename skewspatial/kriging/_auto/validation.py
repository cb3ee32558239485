"""Scoring candidates on training rows that they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from ..._inputs.geometry import Geometry
from ..._runtime.messages import silenced
from ..._typing import Array
from ...distributions._pool import error_products
from ...kernels._family import KernelFamily
from ...kernels._standard import kernel_or_default
from .._base import Kriging
from .holes import KEPT, cut_holes

_MOST_SCORED = 4000  # rows; more would only repeat what their holes already say


@dataclass
class Validation:
    """The mean products of the candidates' errors, as in `error_products`.

    They rest on `n_cases` independent cases, and `method` says how they were found.
    """

    products: Array
    n_cases: float
    method: str

    @property
    def crps(self) -> list[float]:
        """Each candidate's own mean CRPS."""
        return self.products.diagonal().tolist()


def leave_one_out(fitted: list[Kriging], X: Any, y: Array, *, n_jobs: int | None) -> Validation:
    """Score each value given the others, at the parameters of the fit to all.

    The kernels have seen the value. As in AIC, each free parameter then lowers the log-score by
    about 1 / n, and the CRPS by that share. So that much is added for each beyond the fewest.
    """
    values = y[~np.isnan(y)]
    distributions = [estimator.leave_one_out() for estimator in fitted]
    products = error_products(distributions, values, n_jobs).mean(axis=-1)
    sizes = np.array([_kernel_size(estimator, X) for estimator in fitted])
    optimism = products.diagonal() * (sizes - sizes.min()) / len(values)
    method = "leaving out one row at a time"
    if optimism.any():
        method += ", plus an allowance for larger kernels"
    return Validation(products + (optimism[:, None] + optimism) / 2, len(values), method)


def _kernel_size(estimator: Kriging, X: Any) -> int:
    """Count the kernel's free parameters; a candidate may have coordinates of its own."""
    with silenced():  # the table has been read once
        coordinates = estimator.coordinates(X)
    points = Geometry.fit(coordinates, estimator.metric_).embed(coordinates)
    return KernelFamily(kernel_or_default(estimator.kernel), points, estimator.metric_).size


def in_holes(
    fit_each: Callable[[Array], list[Kriging]],
    X: Any,
    y: Array,
    *,
    points: Array,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Validation:
    """Fit without the rows in holes of many sizes, and score on those.

    In a dense sample a row's neighbours nearly give its value away, so leaving out single rows
    would reward the shortest scale alone. A map must also bridge gaps.
    """
    observed = np.flatnonzero(~np.isnan(y))
    observed = observed[np.lexsort([y[observed], *points[observed].T])]
    holes = cut_holes(points[observed], rng)
    held_out = np.flatnonzero(holes != KEPT)
    remaining = y.copy()
    remaining[observed[held_out]] = np.nan
    fitted = fit_each(remaining)

    scored = rng.permutation(held_out)[:_MOST_SCORED]
    table = _safe_indexing(X, observed[scored])
    with silenced():
        distributions = [estimator.predict_distribution(table) for estimator in fitted]
    products = error_products(distributions, y[observed[scored]], n_jobs)

    # Kish's effective number, since the rows of one hole err together.
    _, sizes = np.unique(holes[scored], return_counts=True)
    n_cases = sizes.sum() ** 2 / np.square(sizes).sum()
    method = f"holding out {len(held_out)} rows in holes of many sizes"
    return Validation(products.mean(axis=-1), float(n_cases), method)
