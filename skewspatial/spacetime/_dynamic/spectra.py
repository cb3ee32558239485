"""Kernel plus nugget in each block, in the basis of the kernel's eigenvectors there.

It is diagonal in that basis. One decomposition then serves every variance and nugget, and a
variance that changes with time.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics.lags import CrossLags
from ..._typing import Array
from ...kernels._family import KernelFamily
from .blocks import Blocks
from .spectrum import JITTER


class BlockSpectrum:
    """A `matrix` among all points, decomposed in each block.

    A block's eigenvalues ascend. Its padding follows, with eigenvalues of one and vectors of zero.
    """

    def __init__(
        self,
        blocks: Blocks,
        matrix: Array,
        derivatives: Sequence[Array] | Array = (),
        jitter: float = JITTER,
    ) -> None:
        self.blocks = blocks
        self.matrix = matrix
        self._derivatives = derivatives
        submatrices = blocks.submatrices(matrix)
        if blocks.is_whole:
            eigenvalues, eigenvectors = np.linalg.eigh(submatrices)
        else:  # twice the trace exceeds every eigenvalue, which keeps the padding apart and last
            padding = 2 * matrix.trace() * ~blocks.is_member[:, None] * np.eye(submatrices.shape[1])
            eigenvalues, eigenvectors = np.linalg.eigh(submatrices + padding)
            eigenvalues = np.where(blocks.is_member, eigenvalues, 1.0)
            eigenvectors *= blocks.is_pair
        self.eigenvalues = np.maximum(eigenvalues, 0) + jitter
        self.eigenvectors = eigenvectors

    def rotate(self, panel: Array) -> Array:
        """Return each time's values along its block's eigenvectors."""
        return self.blocks.gather(panel) @ self.eigenvectors

    def rotate_back(self, rotated: Array) -> Array:
        """Undo `rotate`."""
        return self.blocks.scatter(rotated @ self.eigenvectors.mT)

    def power(self, exponent: float) -> Array:
        """Return each block's matrix to a power."""
        return (self.eigenvectors * self.eigenvalues[:, None] ** exponent) @ self.eigenvectors.mT

    @cached_property
    def precision(self) -> Array:
        """The inverse of each block's matrix."""
        return self.power(-1)

    @cached_property
    def changes(self) -> Array:
        """The derivatives in the kernel's parameters and a log-variance, along the eigenvectors."""
        derivatives = self.blocks.submatrices(
            np.reshape(self._derivatives, (-1, *self.matrix.shape))
        )
        of_kernel = self.eigenvectors.mT @ derivatives @ self.eigenvectors
        of_variance = self.eigenvalues[:, None] * np.eye(self.eigenvalues.shape[1])
        return np.concatenate([of_kernel, of_variance[None]])


class SpectralFamily:
    """The spectra of a family of kernels at fixed points."""

    def __init__(self, kernels: KernelFamily, points: Array, blocks: Blocks) -> None:
        self.kernels = kernels
        self.lags = CrossLags(points)
        self.blocks = blocks

    def decompose(self, theta: Array) -> BlockSpectrum:
        """Return the spectrum at the kernel's free parameters, with the derivative in each."""
        return BlockSpectrum(self.blocks, *self.kernels.differentiate(theta, self.lags))


class LocalDensity(NamedTuple):
    """A log-density at a point, with its gradient and Fisher information."""

    value: float
    gradient: Array
    information: Array


class BlockCovariance:
    """The covariances ``V_t · correlation + nugget · I`` of a panel's independent normal rows.

    `variances` holds V_t for each time, or is one number. The `eigenvalues` are in blocks, with a
    single time in the latter case, and `counts` tells how many real cells each stands for.
    """

    def __init__(self, spectrum: BlockSpectrum, variances: Array | float, nugget: float) -> None:
        blocks = spectrum.blocks
        self.spectrum = spectrum
        self.nugget = nugget
        self.variances = variances
        self.counts = blocks.n_times_by_member
        if isinstance(variances, np.ndarray):
            self.variances = variances[blocks.times][:, :, None]
            self.counts = blocks.is_cell.astype(float)
        self.of_field = self.variances * spectrum.eigenvalues[:, None]
        self.eigenvalues = self.of_field + nugget

    def log_determinant(self) -> float:
        """Return the sum of the rows' log-determinants."""
        return float(np.vdot(self.counts, np.log(self.eigenvalues)))

    def log_density(self, panel: Array) -> float:
        """Return the log-density of the cells that the blocks hold, up to a constant."""
        rotated = self.spectrum.rotate(panel)
        return -(float(np.vdot(rotated, rotated / self.eigenvalues)) + self.log_determinant()) / 2

    def solve(self, panels: Array) -> Array:
        """Multiply each time's values by their precision."""
        return self.spectrum.rotate_back(self.spectrum.rotate(panels) / self.eigenvalues)

    def scoring(self, panel: Array) -> LocalDensity:
        """Differentiate `log_density` in the kernel's parameters, log-variance and log-nugget."""
        precisions = 1 / self.eigenvalues
        rotated = self.spectrum.rotate(panel)
        solved = rotated * precisions
        value = -(np.vdot(solved, rotated) + self.log_determinant()) / 2

        # Each derivative of the field's part is the variance times one of these matrices.
        changes = self.spectrum.changes
        flattened = changes.reshape(len(changes), -1)
        diagonals = changes.diagonal(axis1=2, axis2=3).reshape(len(changes), -1)
        shares = self.variances * precisions
        all_shares = self.counts * shares
        all_precisions = self.counts * precisions
        of_nugget = len(changes)
        of_field = slice(of_nugget)

        gradient = np.empty(of_nugget + 1)
        gradient[of_field] = flattened @ ((self.variances * solved).mT @ solved).ravel()
        gradient[of_field] -= diagonals @ all_shares.sum(axis=1).ravel()
        gradient[of_nugget] = self.nugget * (np.vdot(solved, solved) - all_precisions.sum())

        information = np.empty((of_nugget + 1, of_nugget + 1))
        weights = (all_shares.mT @ shares).ravel()
        information[of_field, of_field] = (flattened * weights) @ flattened.T
        mixed = self.nugget * diagonals @ (all_shares * precisions).sum(axis=1).ravel()
        information[of_nugget, of_field] = mixed
        information[of_field, of_nugget] = mixed
        information[of_nugget, of_nugget] = self.nugget**2 * np.vdot(all_precisions, precisions)
        return LocalDensity(float(value), gradient / 2, information / 2)
