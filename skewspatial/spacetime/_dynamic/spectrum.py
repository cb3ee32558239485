"""Kernel plus nugget in the basis of the kernel's eigenvectors, where it is diagonal.

One decomposition then serves every variance and nugget, and a variance that changes with time.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array

JITTER = 1e-6  # added to a correlation's eigenvalues, so that smooth kernels have an inverse


class Spectrum(NamedTuple):
    """A correlation matrix, decomposed."""

    eigenvalues: Array
    eigenvectors: Array

    @classmethod
    def of(cls, matrix: Array, jitter: float = JITTER) -> Spectrum:
        """Decompose a matrix; the eigenvalues ascend."""
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        return cls(np.maximum(eigenvalues, 0) + jitter, eigenvectors)

    def power(self, exponent: float) -> Array:
        """Return the matrix to a power."""
        return (self.eigenvectors * self.eigenvalues**exponent) @ self.eigenvectors.T


class SpectralCovariance(NamedTuple):
    """The covariances ``variance · correlation + nugget · I`` of independent normal rows.

    `variances` has one entry for each row, or a single one for all. So may `nugget`.
    """

    spectrum: Spectrum
    variances: Array
    nugget: Array | float

    def eigenvalues(self) -> Array:
        """Return each row's variance along each eigenvector."""
        nugget = np.asarray(self.nugget)[..., None]
        return self.variances[:, None] * self.spectrum.eigenvalues + nugget

    def krige(self, cross: Array, is_known: Array) -> tuple[Array, Array]:
        """Return kriging weights along the eigenvectors, and the share of variance left.

        Each row of `cross` holds a new place's correlations with the points, along the
        eigenvectors. Where its row of values is not known, the weights are zero.
        """
        relative_nugget = np.where(is_known, self.nugget / self.variances, np.inf)
        relative = SpectralCovariance(self.spectrum, np.ones(1), relative_nugget)
        weights = cross / relative.eigenvalues()
        explained = np.einsum("ij,ij->i", weights, cross)
        return weights, np.maximum(1 - explained, 0)
