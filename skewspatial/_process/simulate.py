"""Draws of a latent field without its noise, freely or given observations."""

from dataclasses import dataclass

import numpy as np

from .._numerics.lags import CrossLags, Lags
from .._numerics.points import distinct
from .._runtime.parallel import blocks, parallel_map
from .._typing import Array
from .coregionalisation import NO_SAMPLE, Coregionalisation, split_marks
from .covariance import Covariance, KernelWithNugget
from .solvers.base import Interpolator, Solver
from .solvers.vecchia import Vecchia

_MOST_DENSE = 2000  # points; more are drawn one by one, given their neighbours
_N_NEIGHBORS = 30
_JITTER = 1e-8  # the share of noise that lets a smooth field's neighbours factorise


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
    """Return joint draws of the field at `points`, one in each row."""
    if isinstance(covariance, Coregionalisation):
        return _draw_variables(covariance, points, n_draws, rng, n_jobs)
    points, place = distinct(points)
    normal = rng.standard_normal((len(points), n_draws)).T
    if len(points) <= _MOST_DENSE:
        # The symmetric root exists for a singular matrix too, and has no arbitrary signs.
        eigenvalues, eigenvectors = np.linalg.eigh(covariance.between(CrossLags(points)))
        root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
        draws = normal @ root
    else:
        solver = Vecchia(points, _N_NEIGHBORS, n_jobs, covariance.stretch(points.shape[1]))
        draws = solver.factor(_WithoutNoise(covariance)).colour(normal)
    return draws[:, place]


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
) -> Array:
    """Return joint draws of the field's simple-kriging error at `points`.

    Each is a free draw minus its own interpolation from noisy values at the observed points.
    """
    support = solver.support(points)
    observed_points = solver.points[support]
    draws = draw_field(covariance, np.vstack([points, observed_points]), n_draws, rng, n_jobs)
    errors, observed = np.split(draws, [len(points)], axis=1)
    noise = covariance.noise(observed_points.T)
    if (rows := covariance.row_noise) is not None:  # which may also take from the nugget
        noise = noise + rows.variances[support]
    observed += np.sqrt(noise) * rng.standard_normal(observed.shape)

    def subtract_interpolation(part: slice) -> None:
        weights = interpolator.weights(points[part])
        index = weights.index
        if not isinstance(index, slice):
            index = np.searchsorted(support, index)
        errors[:, part] -= weights.apply(observed[:, index])

    tasks = [(part,) for part in blocks(len(points), solver.batch_size)]
    parallel_map(subtract_interpolation, tasks, n_jobs)
    return errors
