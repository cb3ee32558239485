"""Any density estimator as the generator's innovation model.

The package's own field models see all sites, so that their `sites` and `regions` keep their
meaning. Any other estimator sees only the active ones.
"""

import copy
import inspect
from typing import Any

import numpy as np
from scipy.special import ndtr
from sklearn.base import clone
from sklearn.utils import get_tags

from ..._inputs.pipelines import thawed
from ..._runtime.messages import warn
from ..._runtime.parallel import parallel_map
from ..._typing import Array, RandomLike
from .._base import FieldModel
from .._sites import column_blocks, columns, order_statistics, rows_with_values, series

# The means of sixteen bins stand for a distribution in an average. The bins have equal widths in
# normal scores, which resolves the tails, where a warp is steepest.
_BIN_EDGES = np.concatenate([[0], ndtr(np.linspace(-2.8, 2.8, 15)), [1]])
BIN_PROBABILITIES = np.diff(_BIN_EDGES)
_SEED_LIMIT = 2**32  # scikit-learn takes no larger seed


def _are_same_sites(first: Any, second: Any) -> bool:
    """Tell whether two tables hold the same coordinates, to single precision."""
    if first is second:
        return True
    first = np.asarray(first, np.float32)
    second = np.asarray(second, np.float32)
    return np.array_equal(first, second, equal_nan=True)


def shared_geometry(template: Any, sites: Any, metric: str) -> tuple[Any, str]:
    """Return the generator's sites and metric; those given only to its model serve both."""
    own_sites = getattr(template, "sites", None)
    if sites is None:
        sites = own_sites
    # "euclidean" is only the default, whereas "lonlat" was chosen, and for these places.
    prefers_degrees = metric == "euclidean" and getattr(template, "metric", None) == "lonlat"
    if sites is None or not prefers_degrees:
        return sites, metric
    has_these_sites = own_sites is None or _are_same_sites(own_sites, sites)
    return sites, "lonlat" if has_these_sites else metric


def _model_sites(model: Any, sites: Any, active: Array) -> Any:
    """Return the places of the columns that `_model_input` gives the model."""
    if isinstance(model, FieldModel) or len(active) == len(sites):
        return sites
    return sites.iloc[active] if hasattr(sites, "iloc") else np.asarray(sites)[active]


def configure_model(
    template: Any,
    *,
    sites: Any,
    metric: str,
    active: Array,
    n_variables: int,
    n_jobs: int | None,
    verbose: int,
    random_state: RandomLike,
) -> Any:
    """Return a clone that has the generator's geometry, and its settings where it has none."""
    if not all(hasattr(template, method) for method in ("get_params", "fit", "sample")):
        raise ValueError(
            "innovations must be an estimator with fit and sample (and score_samples to score), "
            f"such as MultiResolutionSkewT(); got {template!r}."
        )
    current = template.get_params(deep=False)
    changes: dict[str, Any] = {}
    for name, value in {"n_jobs": n_jobs, "verbose": verbose}.items():
        if name in current and current[name] in (None, 0):
            changes[name] = value
    if "random_state" in current and current["random_state"] is None:
        changes["random_state"] = random_state
    if "n_variables" in current:
        changes["n_variables"] = n_variables
    elif "sites" in current and n_variables > 1:
        raise ValueError(
            f"{type(template).__name__} takes one column for each site, so it cannot tell "
            f"{n_variables} variables apart. Use innovations=None, which is SkewTCopulaField, or "
            "a model without sites, or fit one variable at a time."
        )
    if "sites" in current and sites is not None:
        if current["sites"] is not None and not _are_same_sites(current["sites"], sites):
            warn(
                "The innovation model has other sites than the generator, whose sites and metric "
                "replace them. Give the places once."
            )
        changes["sites"] = sites if n_variables > 1 else _model_sites(template, sites, active)
        if "metric" in current:
            changes["metric"] = metric
    model = clone(template)
    model.set_params(**changes)  # a FrozenEstimator's returns nothing
    return model


def _model_input(model: Any, innovations: Array, rows: Array, active: Array) -> Array:
    """Return what the model may see of the marked rows, with no needless copy."""
    values = innovations if rows.all() else innovations[rows]
    return values if isinstance(thawed(model), FieldModel) else columns(values, active)


def fit_model(model: Any, innovations: Array, active: Array) -> Any:
    """Fit `model` to the rows that hold any value, and return it."""
    if thawed(model) is not model:  # its fit does nothing, but demands a y
        return model
    rows = rows_with_values(innovations)
    return model.fit(_model_input(model, innovations, rows, active))


def takes_gaps(model: Any) -> bool:
    """Tell whether the model can score a row with NaN in it."""
    model = thawed(model)
    return hasattr(model, "__sklearn_tags__") and get_tags(model).input_tags.allow_nan


def score_innovations(model: Any, innovations: Array, active: Array) -> Array:
    """Return each row's log-density, which is zero for a row without values."""
    rows = rows_with_values(innovations)
    log_density = np.zeros(len(innovations))
    if rows.any():
        log_density[rows] = model.score_samples(_model_input(model, innovations, rows, active))
    return log_density


def draw_innovations(model: Any, n_rows: int, active: Array, rng: np.random.Generator) -> Array:
    """Draw independent rows at the active sites."""
    seed = int(rng.integers(_SEED_LIMIT))
    model = thawed(model)
    if isinstance(model, FieldModel):
        rows = model.sample(n_rows, random_state=seed)
        return rows if rows.shape[1] == len(active) else rows.take(active, axis=1)

    if "random_state" in inspect.signature(model.sample).parameters:
        rows = model.sample(n_rows, random_state=seed)
    else:
        model = copy.copy(model)  # other threads share the original
        model.random_state = seed
        rows = model.sample(n_rows)
    # A mixture returns its labels too, and sorts the rows by them.
    if isinstance(rows, tuple):
        rows = rows[0]
    return rng.permutation(np.array(rows, np.float64))


def _block_bin_means(innovations: Array, sites: Array) -> Array:
    means = np.empty((len(sites), len(BIN_PROBABILITIES)))
    for rows, ordered in order_statistics(series(innovations, sites)):
        # Each order statistic has an equal interval of probability, which bins may share.
        cuts = np.linspace(0, 1, ordered.shape[1] + 1)[:, None]
        overlaps = np.diff(np.clip(cuts, _BIN_EDGES[:-1], _BIN_EDGES[1:]), axis=0)
        means[rows] = ordered @ overlaps / BIN_PROBABILITIES
    return means


def bin_means(innovations: Array, active: Array, n_jobs: int | None) -> Array:
    """Return the mean of each site's innovations in each bin, shape ``(n_bins, n_active)``."""
    blocks = column_blocks(len(innovations), len(active))
    tasks = [(innovations, active[block]) for block in blocks]
    return np.concatenate(parallel_map(_block_bin_means, tasks, n_jobs)).T
