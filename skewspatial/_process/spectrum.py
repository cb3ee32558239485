"""Kernel plus nugget in the basis of the kernel's eigenvectors, where it is diagonal.

One decomposition then serves every variance and nugget, which suits a sampler, and a variance
that changes with time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.lags import CrossLags
from .._runtime.compile import compiled
from .._typing import Array
from ..kernels._family import KernelFamily

JITTER = 1e-6  # added to a correlation's eigenvalues, so that smooth kernels have an inverse
_FACTORS_PER_LOGARITHM = 8  # logarithms are slow, and a product of so few cannot overflow


class Spectrum(NamedTuple):
    """A correlation matrix, decomposed, with any `derivatives` in the basis of its eigenvectors."""

    eigenvalues: Array
    eigenvectors: Array
    derivatives: Array

    @classmethod
    def of(cls, matrix: Array, derivatives: Sequence[Array] = ()) -> "Spectrum":
        """Decompose a matrix; the eigenvalues ascend."""
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        stacked = np.reshape(derivatives, (-1, *matrix.shape))
        rotated = eigenvectors.T @ stacked @ eigenvectors
        return cls(np.maximum(eigenvalues, 0) + JITTER, eigenvectors, rotated)

    def power(self, exponent: float) -> Array:
        """Return the matrix to a power."""
        return (self.eigenvectors * self.eigenvalues**exponent) @ self.eigenvectors.T


class SpectralFamily:
    """The spectra of a family of kernels at fixed points."""

    def __init__(self, kernels: KernelFamily, points: Array) -> None:
        self.kernels = kernels
        self.lags = CrossLags(points)

    def decompose(self, theta: Array) -> Spectrum:
        """Return the spectrum at the kernel's free parameters."""
        return Spectrum.of(self.kernels.evaluate(theta, self.lags))

    def differentiate(self, theta: Array) -> Spectrum:
        """Return it with the derivative in each of them."""
        return Spectrum.of(*self.kernels.differentiate(theta, self.lags))


class LocalDensity(NamedTuple):
    """A log-density at a point, with its gradient and Fisher information."""

    value: float
    gradient: Array
    information: Array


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

    def squared_distance(self, rows: Array) -> float:
        """Return the sum of the rows' squared Mahalanobis distances from zero."""
        return float(np.sum(np.square(rows @ self.spectrum.eigenvectors) / self.eigenvalues()))

    def log_density(self, rows: Array) -> float:
        """Return the rows' log-density, up to a constant."""
        repeats = len(rows) / len(self.variances)
        log_det = repeats * float(np.log(self.eigenvalues()).sum())
        return -(self.squared_distance(rows) + log_det) / 2

    def scoring(self, rows: Array) -> LocalDensity:
        """Differentiate it in the kernel's parameters, the log-variance and the log-nugget."""
        spectrum = self.spectrum
        variances = self.variances[:, None]
        repeats = len(rows) / len(variances)
        precisions = 1 / self.eigenvalues()
        rotated = rows @ spectrum.eigenvectors
        solved = rotated * precisions
        value = (repeats * np.log(precisions).sum() - np.vdot(solved, rotated)) / 2

        # Each derivative of the kernel's part is the variance times one of these matrices.
        matrices = np.concatenate([spectrum.derivatives, np.diag(spectrum.eigenvalues)[None]])
        flattened = matrices.reshape(len(matrices), -1)
        diagonals = matrices.diagonal(axis1=1, axis2=2)
        shares = variances * precisions
        of_nugget = len(matrices)
        of_field = slice(of_nugget)

        gradient = np.empty(of_nugget + 1)
        gradient[of_field] = flattened @ ((variances * solved).T @ solved).ravel()
        gradient[of_field] -= repeats * diagonals @ shares.sum(axis=0)
        gradient[of_nugget] = self.nugget * (np.vdot(solved, solved) - repeats * precisions.sum())

        information = np.empty((of_nugget + 1, of_nugget + 1))
        information[of_field, of_field] = (flattened * (shares.T @ shares).ravel()) @ flattened.T
        mixed = self.nugget * diagonals @ (shares * precisions).sum(axis=0)
        information[of_nugget, of_field] = mixed
        information[of_field, of_nugget] = mixed
        information[of_nugget, of_nugget] = self.nugget**2 * np.vdot(precisions, precisions)
        return LocalDensity(float(value), gradient / 2, information * (repeats / 2))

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


@compiled
def row_misfit(squares: Array, eigenvalues: Array, log_variance: float, nugget: float) -> float:
    """Return minus one row's `log_density` in a compiled loop, from its rotated values' squares."""
    variance = math.exp(log_variance)
    total = 0.0
    product = 1.0
    for k in range(len(eigenvalues)):
        eigenvalue = variance * eigenvalues[k] + nugget
        total += squares[k] / eigenvalue
        product *= eigenvalue
        if k % _FACTORS_PER_LOGARITHM == _FACTORS_PER_LOGARITHM - 1:
            total += math.log(product)
            product = 1.0
    return (total + math.log(product)) / 2
