"""Drawing the values of cells that hold a limit, or a measurement with a known error."""

import numpy as np

from ..._numerics.variates import positive_normal
from ..._runtime.compile import compiled
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel, InexactCells

_N_SWEEPS = 4  # in a step; neighbours beyond one limit hold each other, and sweeps are cheap


@compiled
def _draw_cell(
    rng: np.random.Generator, mean: float, variance: float, side: int, error_variance: float
) -> float:
    """Draw from a normal law, given that the draw plus an error is zero, or on a `side` of zero."""
    total = variance + error_variance
    measured = 0.0
    if side != 0:
        std = np.sqrt(total)
        measured = side * std * positive_normal(rng, side * mean / std)
    error_share = error_variance / total
    spread = np.sqrt(error_share * variance)
    return measured + error_share * (mean - measured) + spread * rng.standard_normal()


@compiled
def _sweep(
    rng: np.random.Generator,
    eigenvectors: Array,
    eigenvalues: Array,
    inexact: InexactCells,
    departures: Array,
    rotated: Array,
) -> None:
    """Redraw the inexact cells one by one, in blocks and in place.

    `departures` are the drawn values less the recorded ones, and `rotated` holds the residuals.
    """
    n_blocks, n_times, width = rotated.shape
    for block in range(n_blocks):
        for t in range(n_times):
            variances = eigenvalues[block, t % eigenvalues.shape[1]]
            for visit in range(_N_SWEEPS * width):
                series = visit % width
                side = inexact.sides[block, t, series]
                error_variance = inexact.error_variances[block, t, series]
                if side == 0 and error_variance == 0:
                    continue
                row = eigenvectors[block, series]
                precision = 0.0
                pull = 0.0
                for k in range(width):
                    weight = row[k] / variances[k]
                    precision += weight * row[k]
                    pull += weight * rotated[block, t, k]
                old = departures[block, t, series]
                new = _draw_cell(rng, old - pull / precision, 1 / precision, side, error_variance)
                departures[block, t, series] = new
                for k in range(width):
                    rotated[block, t, k] += (new - old) * row[k]


def redraw_inexact(model: DynamicModel, chain: Chain) -> None:
    """Redraw the residuals of the inexact cells, given everything else."""
    data = model.data
    assert data.inexact is not None
    state = chain.state
    spectrum = chain.spectra.gaussian
    rotated = spectrum.rotate(state.residuals)
    _sweep(
        chain.rng,
        spectrum.eigenvectors,
        state.residual_covariance(spectrum).eigenvalues,
        InexactCells(*map(data.blocks.gather, data.inexact)),
        data.blocks.gather(state.residuals - model.residuals_of(data.values, state)),
        rotated,
    )
    state.residuals = spectrum.rotate_back(rotated)
