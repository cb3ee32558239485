"""Any density estimator as the generator's innovation model."""

import copy
import inspect
from typing import Any

import numpy as np
from scipy.special import ndtr
from sklearn.base import clone

from ..._runtime.parallel import parallel_map
from ..._typing import Array
from .._base import FieldModel
from .._sites import column_blocks, columns, order_statistics, series

# Bins of equal width in normal scores, whose means stand for a distribution in an average.
_EDGES = np.concatenate([[0], ndtr(np.linspace(-2.8, 2.8, 15)), [1]])
NODE_WEIGHTS = np.diff(_EDGES)


def configure(model: Any, sites: Any, metric: str, **defaults: Any) -> Any:
    """Return a clone that has the generator's geometry, and its settings where it has none."""
    if not all(hasattr(model, method) for method in ("get_params", "fit", "sample")):
        raise ValueError(
            "innovations must be an estimator with fit and sample (and score_samples to score), "
            f"such as MultiResolutionSkewT(); got {model!r}."
        )
    own = model.get_params(deep=False)
    settings = {name: value for name, value in defaults.items() if own.get(name, 1) in (None, 0)}
    if "random_state" in own and own["random_state"] is not None:
        settings.pop("random_state", None)
    if sites is not None and "sites" in own:
        settings |= {"sites": sites, "metric": metric}
    return clone(model).set_params(**settings)


def _usable(model: Any, innovations: Array, active: Array) -> tuple[Array, Array]:
    """Return the rows that hold data, and what the model may see of them."""
    rows = ~np.isnan(np.fmax.reduce(innovations, axis=1))
    values = innovations if rows.all() else innovations[rows]
    return rows, values if isinstance(model, FieldModel) else columns(values, active)


def fit(model: Any, innovations: Array, active: Array) -> Any:
    """Fit `model` and return it."""
    return model.fit(_usable(model, innovations, active)[1])


def log_density(model: Any, innovations: Array, active: Array) -> Array:
    """Return each row's log-density, which is zero for a row without data."""
    (rows, values), result = _usable(model, innovations, active), np.zeros(len(innovations))
    if rows.any():
        result[rows] = model.score_samples(values)
    return result


def draw(model: Any, n_rows: int, active: Array, rng: np.random.Generator) -> Array:
    """Draw independent rows at the active sites."""
    seed = int(rng.integers(2**32))
    if isinstance(model, FieldModel):
        rows = model.sample(n_rows, random_state=seed)
        return rows if rows.shape[1] == len(active) else rows.take(active, axis=1)
    if "random_state" in inspect.signature(model.sample).parameters:
        rows = model.sample(n_rows, random_state=seed)
    else:
        model = copy.copy(model)
        model.random_state = seed
        rows = model.sample(n_rows)
    # A mixture returns its labels too, and sorts the rows by them.
    return rng.permutation(np.array(rows[0] if isinstance(rows, tuple) else rows, np.float64))


def _block_nodes(innovations: Array, sites: Array) -> Array:
    result = np.empty((len(sites), len(NODE_WEIGHTS)))
    for rows, ordered in order_statistics(series(innovations, sites)):
        cuts = np.linspace(0, 1, ordered.shape[1] + 1)[:, None]
        overlap = np.diff(np.clip(cuts, _EDGES[:-1], _EDGES[1:]), axis=0)
        result[rows] = ordered @ overlap / NODE_WEIGHTS
    return result


def nodes(innovations: Array, active: Array, n_jobs: int | None) -> Array:
    """Return the mean of each site's innovations in each bin, shape ``(n_bins, n_active)``."""
    tasks = [(innovations, active[part]) for part in column_blocks(len(innovations), len(active))]
    return np.concatenate(parallel_map(_block_nodes, tasks, n_jobs)).T
