"""Drawing the values of cells that hold a limit, or a measurement with a known error."""

import numpy as np

from ..._numerics.variates import positive_normal
from ..._runtime.compile import compiled
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel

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
    inverse_variances: Array,
    sides: Array,
    error_variances: Array,
    recorded: Array,
    residuals: Array,
) -> None:
    """Redraw the inexact `residuals` one by one, in place; `recorded` are those of the data."""
    n_times, n_series = residuals.shape
    for t in range(n_times):
        weights = inverse_variances[t]
        rotated = np.dot(residuals[t], eigenvectors)
        for visit in range(_N_SWEEPS * n_series):
            series = visit % n_series
            if sides[t, series] == 0 and error_variances[t, series] == 0:
                continue
            row = eigenvectors[series]
            precision = 0.0
            pull = 0.0
            for k in range(n_series):
                precision += weights[k] * row[k] * row[k]
                pull += weights[k] * row[k] * rotated[k]
            old = residuals[t, series] - recorded[t, series]
            mean = old - pull / precision
            new = _draw_cell(rng, mean, 1 / precision, sides[t, series], error_variances[t, series])
            residuals[t, series] += new - old
            for k in range(n_series):
                rotated[k] += (new - old) * row[k]


def redraw_inexact(model: DynamicModel, chain: Chain) -> None:
    """Redraw the residuals of the inexact cells, given everything else."""
    inexact = model.data.inexact
    assert inexact is not None
    state = chain.state
    spectrum = chain.spectra.gaussian
    eigenvalues = state.residual_covariance(spectrum).eigenvalues()
    _sweep(
        chain.rng,
        np.ascontiguousarray(spectrum.eigenvectors),
        1 / np.broadcast_to(eigenvalues, state.residuals.shape),
        inexact.sides,
        inexact.error_variances,
        model.residuals_of(model.data.values, state),
        state.residuals,
    )
