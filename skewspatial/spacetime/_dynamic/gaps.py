"""Drawing the gaps: those inside the blocks at each step, and the others for a kept state."""

import math
from dataclasses import replace

import numpy as np

from ..._numerics import linalg
from ..._runtime.compile import compiled_in_order
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel
from .spectra import BlockCovariance, BlockSpectrum
from .spectrum import Spectrum
from .unknowns import ChainState


@compiled_in_order
def _redraw_each_time(
    rng: np.random.Generator,
    eigenvectors: Array,
    eigenvalues: Array,
    is_gap: Array,
    rotated: Array,
) -> None:
    """Redraw each time's gaps together, in the `rotated` residuals."""
    n_blocks, n_times, width = rotated.shape
    gaps = np.empty(width, np.int64)
    weighted = np.empty((width, width))  # the gaps' entries of the eigenvectors, over the variances
    for block in range(n_blocks):
        for t in range(n_times):
            n_gaps = 0
            for series in range(width):
                if is_gap[block, t, series]:
                    gaps[n_gaps] = series
                    n_gaps += 1
            if n_gaps == 0:
                continue

            # The change is normal, with this precision and with these slopes plus noise.
            precision = np.zeros((n_gaps, n_gaps))
            change = np.zeros((1, n_gaps))
            for k in range(width):
                variance = eigenvalues[block, t % eigenvalues.shape[1], k]
                noisy = rotated[block, t, k] + math.sqrt(variance) * rng.standard_normal()
                for i in range(n_gaps):
                    weighted[k, i] = eigenvectors[block, gaps[i], k] / variance
                    change[0, i] += weighted[k, i] * noisy
                for i in range(n_gaps):
                    entry = eigenvectors[block, gaps[i], k]
                    for j in range(i + 1):
                        precision[i, j] += entry * weighted[k, j]
            if not linalg.factor_in_place(precision):
                continue
            linalg.apply_factor(precision, change, solve=True, transpose=False)
            linalg.apply_factor(precision, change, solve=True, transpose=True)
            for i in range(n_gaps):
                for k in range(width):
                    rotated[block, t, k] -= change[0, i] * eigenvectors[block, gaps[i], k]


def redraw_gaps(model: DynamicModel, chain: Chain) -> None:
    """Redraw the residuals in the gaps inside the blocks, which the other moves take for data."""
    state = chain.state
    spectrum = chain.spectra.gaussian
    eigenvalues = state.residual_covariance(spectrum).eigenvalues
    rotated = spectrum.rotate(state.residuals)
    _redraw_each_time(chain.rng, spectrum.eigenvectors, eigenvalues, model.data.is_gap, rotated)
    state.residuals = spectrum.rotate_back(rotated)


def completed_state(model: DynamicModel, chain: Chain) -> ChainState:
    """Return a copy of the state, with draws of η and the residuals outside the blocks."""
    state = chain.state
    if model.data.blocks.is_whole:
        return state.snapshot()
    variances = np.exp(state.gaussian.log_variance + state.volatility)
    nugget = math.exp(state.gaussian.log_nugget)
    residuals = _completed(state.residuals, chain.spectra.gaussian, variances, nugget, chain.rng)
    field = state.field
    if model.skew:
        field = _completed(field, chain.spectra.field, np.ones(len(field)), 0.0, chain.rng)
    return replace(state, field=field, residuals=residuals)


def _completed(
    panel: Array, spectrum: BlockSpectrum, variances: Array, nugget: float, rng: np.random.Generator
) -> Array:
    """Draw a free panel, and krige its error from the cells that the blocks hold."""
    whole = Spectrum.of(spectrum.matrix)
    stds = np.sqrt(variances[:, None] * whole.eigenvalues + nugget)
    free = (stds * rng.standard_normal(panel.shape)) @ whole.eigenvectors.T
    solved = BlockCovariance(spectrum, variances, nugget).solve(panel - free)
    kriged = variances[:, None] * solved @ spectrum.matrix
    return np.where(spectrum.blocks.is_held, panel, free + kriged)
