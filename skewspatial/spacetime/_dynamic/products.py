"""Inner products of the values and the regressors, under the residuals' precision."""

from typing import NamedTuple

import numpy as np

from ..._runtime import parallel
from ..._typing import Array
from .model import DynamicModel
from .spectra import BlockCovariance
from .unknowns import ChainState

_MOST_ENTRIES = 2**18  # of the times' precision matrices that are held at once, under volatility


class InnerProducts(NamedTuple):
    """What the data say about the linear part. The vectors are the values, then the regressors.

    `of_loadings` is among the states' loadings, at each time. `with_loadings` has each vector's
    products with those, by vector and time. `gram` is among the vectors, summed over time.
    """

    of_loadings: Array
    with_loadings: Array
    gram: Array


class _LocalRegressors(NamedTuple):
    """Regressors that share one panel of `values`; a series has its value in one of them.

    Writing them out would cost the cube of the stations, not the square.
    """

    values: Array
    is_own: Array
    weights: slice


def _local_regressors(model: DynamicModel, state: ChainState) -> list[_LocalRegressors]:
    data = model.data
    kinds = []
    if model.mean.has_site_effects:
        ones = np.ones(data.values.shape)
        kinds.append(_LocalRegressors(ones, data.is_at_station, model.effect_entries))
    if model.skew:
        is_own = data.is_at_station if model.skew.is_by_site else np.ones((data.n_series, 1))
        folded = np.abs(state.field).take(data.station, axis=1)
        kinds.append(_LocalRegressors(folded, is_own, model.skew_entries))
    return kinds


def _among_series(covariance: BlockCovariance, first: Array, second: Array) -> Array:
    """Return the sum over time of ``first[i] · precision[i, j] · second[j]``."""
    blocks = covariance.spectrum.blocks
    eigenvectors = covariance.spectrum.eigenvectors
    eigenvalues = covariance.eigenvalues
    first = blocks.gather(first)
    second = blocks.gather(second)
    if eigenvalues.shape[1] == 1:
        precision = (eigenvectors / eigenvalues) @ eigenvectors.mT
        return blocks.add_up(precision * (first.mT @ second))
    total = np.zeros(eigenvectors.shape)
    for times in parallel.blocks(eigenvalues.shape[1], _MOST_ENTRIES // eigenvectors.size):
        scaled = eigenvectors[:, None] / eigenvalues[:, times, None]
        precisions = scaled @ eigenvectors[:, None].mT
        total += np.einsum("bti,btij,btj->bij", first[:, times], precisions, second[:, times])
    return blocks.add_up(total)


def inner_products(
    model: DynamicModel, state: ChainState, covariance: BlockCovariance, values: Array
) -> InnerProducts:
    """Return the products for `values` that fill the blocks, in the order of the weights."""
    data = model.data
    dense = np.concatenate([values[None], data.design])
    solved = covariance.solve(dense)
    n_dense = len(dense)
    n_vectors = 1 + model.n_weights
    gram = np.empty((n_vectors, n_vectors))
    gram[:n_dense, :n_dense] = dense.reshape(n_dense, -1) @ solved.reshape(n_dense, -1).T
    # The loadings are combinations of the design.
    with_design = np.empty((n_vectors, data.n_times, data.n_regressors))
    with_design[:n_dense] = np.vecdot(dense[:, :, None], solved[1:].swapaxes(0, 1))

    among_regressors = gram[1:, 1:]
    kinds = _local_regressors(model, state)
    for number, kind in enumerate(kinds):
        with_dense = (solved * kind.values) @ kind.is_own
        with_design[1:][kind.weights] = with_dense[1:].T
        sums = np.ones(data.n_times) @ with_dense  # far quicker than a sum along a middle axis
        gram[:n_dense, 1:][:, kind.weights] = sums
        gram[1:, :n_dense][kind.weights] = sums.T
        for other in kinds[: number + 1]:
            block = (
                kind.is_own.T @ _among_series(covariance, kind.values, other.values) @ other.is_own
            )
            among_regressors[kind.weights, other.weights] = block
            among_regressors[other.weights, kind.weights] = block.T

    reading = model.equation.reading
    with_loadings = with_design.reshape(-1, data.n_regressors) @ reading.T
    with_loadings = with_loadings.reshape(n_vectors, data.n_times, -1)
    of_loadings = reading @ with_loadings[1:n_dense].swapaxes(0, 1)
    return InnerProducts(of_loadings, with_loadings, gram)
