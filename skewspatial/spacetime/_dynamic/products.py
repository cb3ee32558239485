"""Inner products of the values and the regressors, under the residuals' precision."""

from typing import NamedTuple

import numpy as np

from ..._process.spectrum import Spectrum
from ..._runtime.compile import compiled, inlined
from ..._typing import Array
from .model import DynamicModel
from .unknowns import ChainState


class InnerProducts(NamedTuple):
    """What the data say about the linear part. The vectors are the values, then the regressors.

    At each time, `of_loadings` is the smoother's J, and `with_loadings` its h: each vector's
    products with the states' loadings. `gram` is among the vectors, summed over time.
    """

    of_loadings: Array
    with_loadings: Array
    gram: Array


@inlined
def _add_dense(products: InnerProducts, t: int, vectors: Array, solved: Array) -> None:
    """Add time t's products among `vectors`, of which the first are the states' loadings."""
    n_states = products.of_loadings.shape[1]
    n_vectors, n_series = vectors.shape
    for a in range(n_vectors):
        for b in range(n_states if a < n_states else n_vectors):
            product = 0.0
            for i in range(n_series):
                product += solved[a, i] * vectors[b, i]
            if a < n_states:
                products.of_loadings[t, a, b] = product
            elif b < n_states:
                products.with_loadings[t, a - n_states, b] = product
            else:
                products.gram[a - n_states, b - n_states] += product


@inlined
def _add_by_station(
    products: InnerProducts,
    t: int,
    by_station: Array,
    station: Array,
    solved: Array,
    precision: Array,
) -> None:
    """Add time t's products of the regressors that are zero outside a station, below the diagonal.

    Each row of `by_station` stands for one such regressor per station. Writing them out would cost
    the cube of the stations, not the square.
    """
    n_states = products.of_loadings.shape[1]
    n_dense = len(solved) - n_states
    for kind in range(len(by_station)):
        n_stations = (len(products.gram) - n_dense) // len(by_station)
        for i in range(len(station)):
            row = n_dense + kind * n_stations + station[i]
            entry = by_station[kind, i]
            for b in range(n_states):
                products.with_loadings[t, row, b] += entry * solved[b, i]
            for b in range(n_dense):
                products.gram[row, b] += entry * solved[n_states + b, i]
            for other_kind in range(kind + 1):
                block = products.gram[row, n_dense + other_kind * n_stations :]
                others = by_station[other_kind]
                for j in range(len(station)):
                    # An unsigned index spares the test for a negative one.
                    block[np.uint64(station[j])] += entry * precision[i, j] * others[j]


@compiled
def _accumulate(
    products: InnerProducts,
    dense: Array,
    by_station: Array,
    station: Array,
    eigenvectors: Array,
    precisions: Array,
) -> None:
    """Fill `products`, from the residuals' `precisions` along the eigenvectors at each time."""
    n_series = len(station)
    precision = np.empty((n_series, n_series))
    scaled = np.empty((n_series, n_series))
    for t in range(len(dense)):
        # Without volatility the first time's precision matrix serves for all.
        if t == 0 or precisions[t, -1] != precisions[t - 1, -1]:
            for i in range(n_series):
                for k in range(n_series):
                    scaled[i, k] = eigenvectors[i, k] * precisions[t, k]
            precision = np.dot(scaled, eigenvectors.T)
        solved = np.dot(dense[t], precision)
        _add_dense(products, t, dense[t], solved)
        _add_by_station(products, t, by_station[t], station, solved, precision)
    for a in range(len(products.gram)):
        for b in range(a):
            products.gram[b, a] = products.gram[a, b]


def inner_products(
    model: DynamicModel, state: ChainState, spectrum: Spectrum, values: Array
) -> InnerProducts:
    """Return the products for complete `values`, with the regressors in their weights' order."""
    data = model.data
    dense = [model.loadings, values[:, None], data.design]
    by_station = [np.empty((data.n_times, 0, data.n_series))]
    if model.mean.has_site_effects:
        by_station.append(np.ones((data.n_times, 1, data.n_series)))
    if model.skew:
        folded = np.abs(state.field[:, None, data.station])
        if model.skew.is_by_site:
            by_station.append(folded)
        else:
            dense.append(folded)

    n_states = len(model.equation.groups)
    n_vectors = 1 + model.n_weights
    products = InnerProducts(
        of_loadings=np.empty((data.n_times, n_states, n_states)),
        with_loadings=np.zeros((data.n_times, n_vectors, n_states)),
        gram=np.zeros((n_vectors, n_vectors)),
    )
    _accumulate(
        products,
        np.ascontiguousarray(np.concatenate(dense, axis=1)),
        np.ascontiguousarray(np.concatenate(by_station, axis=1)),
        data.station,
        spectrum.eigenvectors,
        1 / state.residual_covariance(spectrum).eigenvalues(),
    )
    if model.mean.has_site_effects and model.skew and not model.skew.is_by_site:
        # A constant skew's regressor is dense, so it came before the site effects.
        return _with_vector_last(products, 1 + data.n_regressors)
    return products


def _with_vector_last(products: InnerProducts, position: int) -> InnerProducts:
    order = np.r_[:position, position + 1 : len(products.gram), position]
    return products._replace(
        with_loadings=products.with_loadings[:, order], gram=products.gram[np.ix_(order, order)]
    )
