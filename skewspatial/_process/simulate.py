"""Draws of a latent field without its noise, freely or given observations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.lags import CrossLags, Lags
from .._numerics.points import distinct
from .._runtime.parallel import blocks, parallel_map
from .._typing import Array
from .coregionalisation import NO_SAMPLE, Coregionalisation, split_marks
from .covariance import Covariance, KernelWithNugget
from .products import InnerProduct, Product, SameLabel, SumOfProducts
from .solvers.base import Interpolator, Solver
from .solvers.dense import DenseFactor
from .solvers.sizes import MOST_DENSE_DRAWN, USUAL_NEIGHBORS
from .solvers.vecchia import Vecchia

_MOST_CELLS_PER_POINT = 8  # of a grid that is drawn whole
_JITTER = 1e-8  # the share of noise that lets a smooth field factorise


@dataclass
class _WithoutNoise(Covariance):
    covariance: Covariance

    def between(self, lags: Lags) -> Array:
        return self.covariance.between(lags) * (1 - _JITTER)

    def variance(self, coordinates: Array) -> Array | float:
        return self.covariance.variance(coordinates) - self.covariance.noise(coordinates)

    def noise(self, coordinates: Array) -> Array | float:
        return _JITTER * self.variance(coordinates)


def draw_field(
    covariance: Covariance,
    points: Array,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> Array:
    """Return joint draws of the field at `points`, one in each row.

    Any covariance can be drawn whole; two kinds are drawn by their independent parts. That is no
    method of theirs, since drawing needs the solvers, which import the covariances.
    """
    if isinstance(covariance, Coregionalisation):
        return _draw_variables(covariance, points, n_draws, rng, n_jobs)
    if isinstance(covariance, SumOfProducts):
        return _draw_sum(covariance, points, n_draws, rng, n_jobs)
    points, place = distinct(points)
    normal = rng.standard_normal((len(points), n_draws)).T
    return _colour(covariance, points, normal, n_jobs)[:, place]


def _colour(covariance: Covariance, points: Array, normal: Array, n_jobs: int | None) -> Array:
    """Turn rows of independent normal values into draws of the field at distinct `points`."""
    signal = _WithoutNoise(covariance)
    if not np.any(signal.variance(points.T)):  # all is nugget
        return np.zeros_like(normal)
    if len(points) <= MOST_DENSE_DRAWN:
        return DenseFactor(signal.matrix(CrossLags(points))).colour(normal)
    solver = Vecchia(points, USUAL_NEIGHBORS, n_jobs, covariance.stretch(points.shape[1]))
    return solver.factor(signal).colour(normal)


def _draw_sum(
    covariance: SumOfProducts,
    points: Array,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Array:
    """Add independent draws of the products."""
    draws = np.zeros((n_draws, len(points)))
    for name in covariance.products:
        draws += _draw_product(covariance.only([name]), points, n_draws, rng, n_jobs)
    return draws


def _draw_product(
    covariance: SumOfProducts,
    points: Array,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Array:
    """Draw one product; where the points nearly fill a grid, along one factor after another."""
    ((name, product),) = covariance.products.items()

    def of(factors: list[str], weight: float = 1.0) -> SumOfProducts:
        return replace(covariance, products={name: Product(tuple(factors), weight)}).only([name])

    for key, factor in covariance.correlations.items():
        if isinstance(factor, InnerProduct):  # each feature has a coefficient of its own
            rest = of([other for other in product.factors if other != key], product.weight)
            draws = np.zeros((n_draws, len(points)))
            for feature in points.T[factor.axes.columns]:
                draws += feature * _draw_product(rest, points, n_draws, rng, n_jobs)
            return draws

    if not product.factors:
        return np.sqrt(product.weight) * rng.standard_normal((n_draws, 1)) * np.ones(len(points))

    parts = [of([key]) for key in product.factors]
    grid = [_distinct_for(part, points) for part in parts]
    if math.prod(len(levels) for levels, _ in grid) > _MOST_CELLS_PER_POINT * len(points):
        parts = [of(list(product.factors))]
        grid = [_distinct_for(parts[0], points)]
    draws = rng.standard_normal((n_draws, *(len(levels) for levels, _ in grid)))
    for axis, (part, (levels, _)) in enumerate(zip(parts, grid, strict=True), start=1):
        if not all(isinstance(one, SameLabel) for one in part.correlations.values()):
            normal = np.moveaxis(draws, axis, -1)
            rows = normal.reshape(-1, len(levels))
            coloured = _colour(part, levels, rows, n_jobs)
            draws = np.moveaxis(coloured.reshape(normal.shape), -1, axis)
    cells = np.ravel_multi_index([level for _, level in grid], draws.shape[1:])
    return np.sqrt(product.weight) * draws.reshape(n_draws, -1)[:, cells]


def _distinct_for(covariance: SumOfProducts, points: Array) -> tuple[Array, Array]:
    """Return the points that the covariance tells apart, and each point's number among them."""
    seen = np.zeros_like(points)
    for correlation in covariance.correlations.values():
        seen[:, correlation.axes.columns] = points[:, correlation.axes.columns]
    return distinct(seen)


def _draw_variables(
    covariance: Coregionalisation,
    points: Array,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Array:
    """Mix draws of the independent fields and noises, which beats one draw of all the points."""
    places, variables, samples = split_marks(points)
    _, sample = np.unique(samples, return_inverse=True)
    draws = np.zeros((n_draws, len(points)))
    for form, loadings in zip(covariance.forms, covariance.loadings.T, strict=True):
        field = draw_field(KernelWithNugget(form, 0.0), places, n_draws, rng, n_jobs)
        draws += loadings[variables] * field
    for loadings in covariance.noise_loadings.T:
        noise = rng.standard_normal((n_draws, sample.max() + 1))
        draws += loadings[variables] * (samples != NO_SAMPLE) * noise[:, sample]
    return draws


def draw_noise(
    covariance: Covariance, points: Array, n_draws: int, rng: np.random.Generator
) -> Array:
    """Return draws of the independent noise at `points`, one in each row."""
    return np.sqrt(covariance.noise(points.T)) * rng.standard_normal((n_draws, len(points)))


def draw_kriging_errors(
    covariance: Covariance,
    points: Array,
    n_draws: int,
    rng: np.random.Generator,
    *,
    solver: Solver,
    interpolator: Interpolator,
    n_jobs: int | None = None,
    draw_freely: Callable[[Array], Array] | None = None,
    wanted: Array | None = None,
) -> Array:
    """Return joint draws of the field's simple-kriging error at `points`.

    Each is a free draw minus its own interpolation from noisy values at the observed points.
    `draw_freely` gives those draws at any points, where the covariance alone cannot. Only the
    `wanted` points are returned, if any are named, though all take their random numbers.
    """
    support = solver.support(points)
    observed_points = solver.points[support]
    together = np.vstack([points, observed_points])
    if draw_freely is None:
        draws = draw_field(covariance, together, n_draws, rng, n_jobs)
    else:
        draws = draw_freely(together)
    errors, observed = np.split(draws, [len(points)], axis=1)
    if wanted is not None:
        points = points[wanted]
        errors = errors[:, wanted]
    noise = covariance.noise(observed_points.T)
    if (rows := covariance.row_noise) is not None:  # which may also take from the nugget
        noise = noise + rows.variances[support]
    observed += np.sqrt(noise) * rng.standard_normal(observed.shape)

    def subtract_interpolation(part: slice) -> None:
        weights = interpolator.weights(solver.locate(points[part]))
        index = weights.index
        if not isinstance(index, slice):
            index = np.searchsorted(support, index)
        errors[:, part] -= weights.apply(observed[:, index])

    tasks = [(part,) for part in blocks(len(points), solver.batch_size)]
    parallel_map(subtract_interpolation, tasks, n_jobs)
    return errors
