"""A panel's covariance as a Kronecker product, through the eigenvectors of its two factors."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.scoring import MatrixScore
from ..._runtime.memory import check_memory
from ..._typing import Array
from .engine import PanelEngine, PanelVectors, RowLinks

_WORKING_COPIES = 6  # of the matrix of gaps × cells


@dataclass
class KroneckerScores:
    """The score in each factor, and in the nugget as a 1 × 1 matrix."""

    time: MatrixScore
    space: MatrixScore
    nugget: MatrixScore


class KroneckerEngine(PanelEngine):
    """``time ⊗ space + nugget · I``. Each gap is a regressor that is projected out.

    So is each noisy cell, with the inverse of its noise as a ridge.
    """

    def __init__(self, *, time: Array, space: Array, nugget: float, vectors: PanelVectors) -> None:
        missing = vectors.missing
        cell_noise = vectors.cell_noise
        noise = np.where(missing, np.inf, 0.0 if cell_noise is None else cell_noise)
        gap_steps, gap_series = self._gap_cells = np.nonzero(noise)
        gap_noise = noise[self._gap_cells]
        check_memory(
            8.0 * _WORKING_COPIES * len(gap_steps) * missing.size,
            f"Correcting for {len(gap_steps):,} gaps, limits or known errors",
            'Use temporal="ar1".',
        )
        self._time_variances = time.diagonal()
        self._time_eigenvalues, self._time_basis = np.linalg.eigh(time)
        self._space_eigenvalues, self._space_basis = np.linalg.eigh(space)
        self._spectrum = np.outer(self._time_eigenvalues, self._space_eigenvalues) + nugget
        if self._spectrum.min() <= 0:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")

        scale = self._spectrum**-0.5
        white = self._whiten(vectors.written_out())
        gaps = self._time_basis[gap_steps, :, None] * self._space_basis[gap_series, None, :] * scale
        gaps = gaps.reshape(-1, missing.size)
        gap_factor = linalg.cholesky(gaps @ gaps.T + np.diag(1 / gap_noise))
        gaps = linalg.whiten(gap_factor, gaps.T).T  # orthonormal, but for the ridge
        self._gap_factor = gap_factor
        self._gaps = gaps
        self._along_gaps = white @ gaps.T
        original = white
        white = original - self._along_gaps @ gaps

        self.gram = white @ (white if cell_noise is None else original).T
        self.log_det = np.log(self._spectrum).sum() + linalg.log_determinant(gap_factor)
        self.log_det += np.log(gap_noise[np.isfinite(gap_noise)]).sum()
        self._projected = white
        self._weighted = white.reshape(-1, *missing.shape) * scale
        self._weighted_gaps = gaps.reshape(-1, *missing.shape) * scale

    def _whiten(self, vectors: Array) -> Array:
        """Return a row for each vector: in the eigenbasis, so that a complete panel is white."""
        turned = self._time_basis.T @ vectors.transpose(1, 0, 2) @ self._space_basis
        return (turned * self._spectrum**-0.5).reshape(len(turned), -1)

    def inner_products(self, others: Array) -> tuple[Array, Array]:
        white = self._whiten(others)
        projected = white - white @ self._gaps.T @ self._gaps
        return self._projected @ white.T, projected @ white.T

    def scores(self, combinations: Array) -> KroneckerScores:
        """Differentiate the log-likelihood, with a quadratic form for each of `combinations`."""
        combined = np.tensordot(combinations, self._weighted, 1)
        weighted = np.concatenate([combined, self._weighted_gaps])
        inverse = 1 / self._spectrum
        in_nugget = (np.square(weighted).sum() - inverse.sum()) / 2
        nugget_information = np.square(inverse).sum() / 2
        return KroneckerScores(
            time=_factor_score(
                weighted.transpose(0, 2, 1), inverse.T, self._time_basis, self._space_eigenvalues
            ),
            space=_factor_score(weighted, inverse, self._space_basis, self._time_eigenvalues),
            nugget=MatrixScore(
                np.array([[in_nugget]]), left=np.array([[nugget_information]]), right=np.eye(1)
            ),
        )

    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        root = np.linalg.inv(self._gap_factor)
        gap_shifts = -combinations @ self._along_gaps @ root
        shifts, variances = np.zeros((2, *self._spectrum.shape))
        shifts[self._gap_cells] = gap_shifts[0]
        variances[self._gap_cells] = np.square(np.vstack([root, gap_shifts[1:]])).sum(axis=0)
        return shifts, variances

    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        in_time = self._time_basis[steps] * self._time_eigenvalues
        in_space = links.cross @ self._space_basis

        def covariances_with(weighted: Array) -> Array:
            return np.einsum("vtm,mt->vm", weighted @ in_space.T, in_time)

        if_complete = np.einsum("mt,mt->m", in_time**2, in_space**2 @ (1 / self._spectrum).T)
        explained = if_complete - np.square(covariances_with(self._weighted_gaps)).sum(axis=0)
        variance = links.variance * self._time_variances[steps] - explained
        return covariances_with(self._weighted), variance


def _factor_score(
    weighted: Array, inverse_spectrum: Array, basis: Array, other_eigenvalues: Array
) -> MatrixScore:
    """Return the score in the factor that has the last axis of the first two arrays."""
    products = np.tensordot(weighted * other_eigenvalues[:, None], weighted, ([0, 1], [0, 1]))
    expected = np.diag(other_eigenvalues @ inverse_spectrum)
    # This form of the information is exact for changes of the eigenvalues, and bounds the rest.
    root_information = np.sqrt(other_eigenvalues**2 @ inverse_spectrum**2 / 2)
    weight = (basis * root_information) @ basis.T
    return MatrixScore(basis @ (products - expected) @ basis.T / 2, left=weight, right=weight)
