"""Given the folded field the model is linear, so states, weights and skews are drawn together."""

import numpy as np

from ..._numerics import linalg
from ..._numerics.kalman import Smoother
from ..._runtime.compile import compiled
from ..._typing import Array
from .model import Model, Point, Spectrum


@compiled
def _products(
    vectors: Array, marks: Array, station: Array, basis: Array, weights: Array, n_states: int
) -> tuple[Array, Array, Array]:
    """Return inner products under each time's precision ``basis · weights · basis'``.

    The first vectors are the states' loadings. Each of the `marks` stands for one more vector per
    station, which is zero elsewhere. Returns the smoother's J and h, and the others' sum over time.
    """
    n_times, count, size = vectors.shape
    n_stations, first = station.max() + 1, count - n_states
    total = first + marks.shape[1] * n_stations
    J, h = np.empty((n_times, n_states, n_states)), np.zeros((n_times, total, n_states))
    gram, precision, scaled = np.zeros((total, total)), np.empty((size, size)), basis.copy()
    for t in range(n_times):
        if t == 0 or weights[t, -1] != weights[t - 1, -1]:
            for i in range(size):
                for k in range(size):
                    scaled[i, k] = basis[i, k] * weights[t, k]
            precision = np.dot(scaled, basis.T)
        solved = np.dot(vectors[t], precision)
        for a in range(count):
            for b in range(count if a >= n_states else n_states):
                product = 0.0
                for i in range(size):
                    product += solved[a, i] * vectors[t, b, i]
                if a < n_states:
                    J[t, a, b] = product
                elif b < n_states:
                    h[t, a - n_states, b] = product
                else:
                    gram[a - n_states, b - n_states] += product
        for c in range(marks.shape[1]):
            for i in range(size):
                row, mark = first + c * n_stations + station[i], marks[t, c, i]
                for b in range(n_states):
                    h[t, row, b] += mark * solved[b, i]
                for b in range(first):
                    gram[row, b] += mark * solved[n_states + b, i]
                for d in range(c + 1):
                    own, others = gram[row, first + d * n_stations :], marks[t, d]
                    for j in range(size):
                        own[np.uint64(station[j])] += mark * precision[i, j] * others[j]
    for a in range(total):
        for b in range(a):
            gram[b, a] = gram[a, b]
    return J, h, gram


class Products:
    """What the completed values say about the linear part. The values are the first vector."""

    def __init__(self, model: Model, point: Point, spectrum: Spectrum, values: Array) -> None:
        folded = np.abs(point.field[:, None, model.station])
        marks = [folded[:, :0], *[np.ones_like(folded)] * model.site_effects]
        vectors = [model.loadings, values[:, None], model.design]
        if model.n_skews:
            (marks if model.by_site else vectors).append(folded)
        self.J, self.h, gram = _products(
            np.ascontiguousarray(np.concatenate(vectors, axis=1)),
            np.ascontiguousarray(np.concatenate(marks, axis=1)),
            model.station,
            spectrum.basis,
            1 / point.variances(spectrum),
            len(model.initial),
        )
        if model.site_effects and model.n_skews and not model.by_site:
            p = model.effects.start + 1
            order = np.r_[:p, p + 1 : len(gram), p]
            self.h, gram = self.h[:, order], gram[np.ix_(order, order)]
        self.gram = gram


class Linear:
    """The posterior of the linear part, and the `value` of the `spreads` with it integrated out."""

    def __init__(self, model: Model, products: Products, spreads: Array) -> None:
        states, size = model.states, model.skews.stop
        steps = np.diag(np.exp(spreads[states.group]))
        self.h = products.h
        self.smoother = Smoother(products.J, states.transition, steps, model.initial)
        gram = products.gram - self.smoother.explained(products.h)
        prior, mean, p = np.zeros((size, size)), np.zeros(size), model.effects.start
        prior[:p, :p], mean[:p] = model.weight_precision, model.weight_mean
        np.fill_diagonal(prior[model.effects, model.effects], np.exp(-spreads[-2]))
        prior[model.skews, model.skews] = model.skew_precision(spreads)
        mean[model.skews] = model.skew_mean[0]
        self.factor = linalg.cholesky(gram[1:, 1:] + prior, overwrite=True)
        self.score = linalg.whiten(self.factor, gram[0, 1:] + prior @ mean)
        log_det = self.smoother.log_det + linalg.log_determinant(self.factor)
        log_det -= linalg.log_determinant(linalg.cholesky(prior))
        misfit = gram[0, 0] + mean @ prior @ mean - self.score @ self.score
        self.value = -(log_det + misfit) / 2

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the weights and the states."""
        weights = (self.score + rng.standard_normal(len(self.score)))[None]
        linalg.apply_factor(self.factor, weights, True, True)
        pull = self.h[:, :1] - weights @ self.h[:, 1:]
        return weights[0], self.smoother.draw(pull, rng)[1:, 0]
