"""The covariance of a panel, as a state-space system or as a Kronecker product.

Vectors are arrays of times × vectors × series, with zeros in the gaps. An engine whitens some
vectors when it is made; `weights` then combine them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._numerics import linalg
from .._numerics.gaps import fill_gaps
from .._numerics.kalman import Smoother
from .._runtime.memory import check_memory
from .._typing import Array

Matrices = dict[str, Array]


@dataclass
class Score:
    """The gradient in one matrix. Were all latent variables known, the information of a change D
    would be ``tr(D' left D right)``."""

    gradient: Array
    left: Array
    right: Array


def _covariance_score(precision: Array, moments: Array, count: float) -> Score:
    return Score(
        (precision @ moments @ precision - count * precision) / 2, precision, count / 2 * precision
    )


@dataclass
class Links:
    """How new rows meet the series: by a state's `loadings`, and by `cross` covariances.

    `own` is the variance that the states leave, without the nugget.
    """

    loadings: Array
    cross: Array
    own: Array


class Engine(ABC):
    """`gram` holds the vectors' inner products under the inverse covariance."""

    log_det: float
    gram: Array

    @abstractmethod
    def scores(self, weights: Array) -> dict[str, Score]:
        """Differentiate the log-likelihood, with a quadratic form for each row of `weights`."""

    @abstractmethod
    def interpolate(self, steps: Array, links: Links) -> tuple[Array, Array]:
        """Return each vector's simple-kriging value at new rows, and their variances."""


class StateEngine(Engine):
    """``z_t = K x_t + e_t``, with the matrices loadings, noise, transition, innovation, initial."""

    def __init__(self, matrices: Matrices, missing: Array, vectors: Array, initial: Array) -> None:
        self.matrices, self.missing, self.initial = matrices, missing, initial
        loadings, (n_times, count, size) = matrices["loadings"], vectors.shape
        need = 8.0 * n_times * (count + loadings.shape[1]) * (6 * size + count)
        check_memory(
            need,
            "This model",
            "Use fewer stations or times, or StateSpaceKriging without site_effects.",
        )
        factor = linalg.cholesky(matrices["noise"])
        self.precision = linalg.inverse(factor)
        self.present: Array = np.sum(~missing, axis=1) > 0
        filled = np.concatenate([vectors, np.tile(loadings.T, (n_times, 1, 1))], axis=1)
        filled[~self.present] = 0.0
        log_det, self.unseen = fill_gaps(self.precision, missing & self.present[:, None], filled)
        self.filled = filled
        self.solved = (filled.reshape(-1, size) @ self.precision).reshape(filled.shape)
        products = self.solved @ filled.transpose(0, 2, 1)
        self.pulls = products[:, :count, count:]
        dynamics = (matrices[name] for name in ("transition", "innovation", "initial"))
        self.smoother = Smoother(products[:, count:, count:], *dynamics)
        self.states = self.smoother.means(self.pulls, initial)
        self.log_det = (
            self.smoother.log_det
            + log_det.sum()
            + self.present.sum() * linalg.log_determinant(factor)
        )
        self.gram = products[:, :count, :count].sum(axis=0) - np.tensordot(
            self.pulls, self.states[1:], ([0, 2], [0, 2])
        )
        self.gram += initial @ self.smoother.initial_precision @ (initial - self.states[0]).T

    def moments(self, weights: Array) -> Matrices:
        """Return the sums of expected products that EM needs: the paper's W, S00, S10 and S11."""
        states = weights @ self.states
        covariances = self.smoother.covariances()
        count = len(self.gram)
        loadings, size = self.filled[:, count:], self.filled.shape[2]
        errors = (weights @ self.filled[:, :count] - states[1:] @ loadings).reshape(-1, size)
        spread = (covariances[1:] @ loadings).reshape(-1, size).T @ loadings.reshape(-1, size)
        earlier, later = (part.reshape(-1, part.shape[2]) for part in (states[:-1], states[1:]))
        first = states[0] - weights @ self.initial
        return {
            "noise": errors.T @ errors + spread + self.unseen,
            "earlier": earlier.T @ earlier + covariances[:-1].sum(axis=0),
            "lagged": later.T @ earlier
            + np.tensordot(covariances[1:], self.smoother.gains, ([0, 2], [0, 2])),
            "later": later.T @ later + covariances[1:].sum(axis=0),
            "initial": first.T @ first + covariances[0],
        }

    def scores(self, weights: Array) -> dict[str, Score]:
        sums = self.moments(weights)
        transition = self.matrices["transition"]
        precision = self.smoother.step_precision
        return {
            "noise": _covariance_score(self.precision, sums["noise"], self.present.sum()),
            "innovation": _covariance_score(
                precision, innovation_moments(sums, transition), len(self.missing)
            ),
            "initial": _covariance_score(self.smoother.initial_precision, sums["initial"], 1),
            "transition": Score(
                precision @ (sums["lagged"] - transition @ sums["earlier"]),
                precision,
                sums["earlier"],
            ),
        }

    def interpolate(self, steps: Array, links: Links) -> tuple[Array, Array]:
        if not hasattr(self, "covariances"):
            self.covariances = self.smoother.covariances()
        count, order = len(self.gram), np.argsort(steps, kind="stable")
        values, variance = np.empty((count, len(steps))), links.own.copy()
        for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            t, cross = steps[rows[0]], links.cross[rows]
            local = cross @ self.solved[t].T
            loadings, seen = links.loadings[rows] - local[:, count:], ~self.missing[t]
            values[:, rows] = local[:, :count].T + self.states[t + 1] @ loadings.T
            variance[rows] += np.einsum("ij,ij->i", loadings @ self.covariances[t + 1], loadings)
            if seen.any() and cross.any():
                factor = linalg.cholesky(self.matrices["noise"][np.ix_(seen, seen)])
                variance[rows] -= np.square(linalg.whiten(factor, cross[:, seen])).sum(axis=1)
        return values, variance


def innovation_moments(sums: Matrices, transition: Array) -> Array:
    """Return the sum of the expected products of the states' innovations."""
    mixed = transition @ sums["lagged"].T
    return sums["later"] - mixed - mixed.T + transition @ sums["earlier"] @ transition.T


class KroneckerEngine(Engine):
    """``time ⊗ space + nugget · I``, through eigenvectors; gaps are a low-rank term."""

    def __init__(self, matrices: Matrices, missing: Array, vectors: Array, initial: Array) -> None:
        self.matrices, (times, series) = matrices, np.nonzero(missing)
        check_memory(
            40.0 * len(times) * missing.size,
            f"Correcting for {len(times):,} gaps",
            'Use temporal="ar1".',
        )
        (self.slow, self.in_time), (self.wide, self.in_space) = (
            np.linalg.eigh(matrices[k]) for k in ("time", "space")
        )
        self.spectrum = np.outer(self.slow, self.wide) + matrices["nugget"]
        if self.spectrum.min() <= 0:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        # Everything is held in the eigenbasis, scaled so that a complete panel is white.
        root = self.spectrum**-0.5
        white = (self.in_time.T @ vectors.transpose(1, 0, 2) @ self.in_space * root).reshape(
            -1, missing.size
        )
        gaps = (self.in_time[times, :, None] * self.in_space[series, None, :] * root).reshape(
            -1, missing.size
        )
        factor = linalg.cholesky(gaps @ gaps.T)
        gaps = linalg.whiten(factor, gaps.T).T
        white -= white @ gaps.T @ gaps
        self.gram = white @ white.T
        self.log_det = np.log(self.spectrum).sum() + linalg.log_determinant(factor)
        self.solved, self.gaps = (part.reshape(-1, *missing.shape) * root for part in (white, gaps))

    def scores(self, weights: Array) -> dict[str, Score]:
        parts = np.concatenate([np.tensordot(weights, self.solved, 1), self.gaps])
        inverse = 1 / self.spectrum

        def score(parts: Array, other: Array, inverse: Array, basis: Array) -> Score:
            inner = np.tensordot(parts * other[:, None], parts, ([0, 1], [0, 1])) - np.diag(
                other @ inverse
            )
            weight = (basis * np.sqrt(other**2 @ inverse**2 / 2)) @ basis.T
            return Score(basis @ inner @ basis.T / 2, weight, weight)

        own = (np.square(parts).sum() - inverse.sum()) / 2, np.square(inverse).sum() / 2, 1.0
        return {
            "space": score(parts, self.slow, inverse, self.in_space),
            "time": score(parts.transpose(0, 2, 1), self.wide, inverse.T, self.in_time),
            "nugget": Score(*np.reshape(own, (3, 1, 1))),
        }

    def interpolate(self, steps: Array, links: Links) -> tuple[Array, Array]:
        when, where = self.in_time[steps] * self.slow, links.cross @ self.in_space
        values, lost = (
            np.einsum("vtm,mt->vm", part @ where.T, when) for part in (self.solved, self.gaps)
        )
        explained = np.einsum("mt,mt->m", when**2, where**2 @ (1 / self.spectrum).T) - np.square(
            lost
        ).sum(axis=0)
        return values, links.own * self.matrices["time"][steps, steps] - explained
