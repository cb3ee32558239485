"""Metropolis moves of a covariance's parameters, proposed by Fisher scoring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._typing import Array
from .model import Process, Spectrum
from .priors import Normal


class Local(NamedTuple):
    """A log-density near a point."""

    value: float
    gradient: Array
    information: Array


class Decomposed(NamedTuple):
    """A spectrum, and the matrix's derivatives in the basis of its eigenvectors."""

    spectrum: Spectrum
    changes: Array

    @classmethod
    def of(cls, process: Process, vector: Array) -> "Decomposed":
        """Decompose the kernel at `vector`."""
        matrix, changes = process.family.differentiate(vector, process.lags)
        spectrum = Spectrum.of(matrix)
        stacked = np.reshape(changes, (-1, *matrix.shape))
        return cls(spectrum, spectrum.basis.T @ stacked @ spectrum.basis)


def likelihood(kernel: Decomposed, vector: Array, rows: Array, levels: Array) -> Local:
    """Describe normal rows whose log-variances are the vector's plus `levels`, or one for all."""
    (values, basis), size = kernel.spectrum, len(kernel.changes)
    variance, nugget = np.exp(vector[-2] + levels)[:, None], np.exp(vector[-1])
    precision, repeats = 1 / (variance * values + nugget), len(rows) / len(levels)
    rotated, shares = rows @ basis, variance * precision
    solved = rotated * precision
    value = (repeats * np.log(precision).sum() - np.vdot(solved, rotated)) / 2
    changes = np.concatenate([kernel.changes, np.diag(values)[None]])
    flat, diagonals = changes.reshape(size + 1, -1), changes.diagonal(axis1=1, axis2=2)
    gradient, information = np.empty(size + 2), np.empty((size + 2, size + 2))
    gradient[:-1] = flat @ ((variance * solved).T @ solved).ravel()
    gradient[:-1] -= repeats * diagonals @ shares.sum(axis=0)
    gradient[-1] = nugget * (np.vdot(solved, solved) - repeats * precision.sum())
    information[:-1, :-1] = (flat * (shares.T @ shares).ravel()) @ flat.T
    information[-1, :-1] = information[:-1, -1] = (
        nugget * diagonals @ (shares * precision).sum(axis=0)
    )
    information[-1, -1] = nugget**2 * np.vdot(precision, precision)
    return Local(float(value), gradient / 2, information * (repeats / 2))


def scoring_move(
    rng: np.random.Generator,
    prior: Normal,
    vector: Array,
    here: Local,
    evaluate: Callable[[Array], Local],
    always: bool = False,
) -> Array | None:
    """Return the proposal if it is accepted. `always` climbs to the mode from a poor start.

    For a normal posterior the proposal is an autoregression around the mean and never fails.
    Its memory is random, so that short steps get through where that picture is poor.
    """
    free = prior.free
    memory = 0.6 if always else (-0.5, 0.0, 0.0, 0.9)[int(4 * rng.random())]
    spread = np.sqrt(1 - memory**2)

    def proposal(local: Local, at: Array) -> tuple[Array, Array]:
        curvature = (local.information + np.diag(prior.precision + 1e-9))[free][:, free]
        factor = linalg.cholesky(curvature, overwrite=True)
        gradient = local.gradient - prior.precision * (at - prior.centre)
        return factor, (1 - memory) * linalg.whiten(factor, gradient[free])

    try:
        (factor, drift), normal = proposal(here, vector), rng.standard_normal(len(free))
        step, trial = (drift + spread * normal)[None], vector.copy()
        linalg.apply_factor(factor, step, True, True)
        trial[free] += step[0] / max(np.abs(step).max(), 1.0) if always else step[0]
        odds = prior.log_density(trial) - prior.log_density(vector)
        if odds == -np.inf:
            return None
        there = evaluate(trial)
        back, return_drift = proposal(there, trial)
    except np.linalg.LinAlgError:
        return None
    returning = (step[0] @ back + return_drift) / spread
    odds += there.value - here.value + (normal @ normal - returning @ returning) / 2
    odds += np.log(back.diagonal() / factor.diagonal()).sum()
    return trial if always or -rng.standard_exponential() < odds else None
