"""Drawing the residuals in the gaps, which lets the other steps see a complete panel."""

import numpy as np

from ..._numerics import linalg
from ..._runtime.compile import compiled
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel


@compiled
def redraw_gaps(
    rng: np.random.Generator,
    eigenvectors: Array,
    inverse_stds: Array,
    missing: Array,
    whitened: Array,
    residuals: Array,
) -> None:
    """Redraw one time's residuals in its gaps together, in place.

    `whitened` is ``residuals @ eigenvectors * inverse_stds``, and is not updated.
    """
    gaps = np.flatnonzero(missing)
    columns = np.empty((len(gaps), len(inverse_stds)))
    for i in range(len(gaps)):
        for k in range(len(inverse_stds)):
            columns[i, k] = eigenvectors[gaps[i], k] * inverse_stds[k]
    factor = np.dot(columns, columns.T)  # the gaps' precision, until it is factored
    change = np.dot(whitened.reshape(1, -1), columns.T)
    if not linalg.factor_in_place(factor):
        return
    linalg.apply_factor(factor, change, solve=True, transpose=False)
    for i in range(len(gaps)):
        change[0, i] += rng.standard_normal()
    linalg.apply_factor(factor, change, solve=True, transpose=True)
    for i in range(len(gaps)):
        residuals[gaps[i]] -= change[0, i]


@compiled
def _redraw_each_time(
    rng: np.random.Generator,
    eigenvectors: Array,
    inverse_stds: Array,
    missing: Array,
    whitened: Array,
    residuals: Array,
) -> None:
    for t in range(len(residuals)):
        if missing[t].any():
            redraw_gaps(rng, eigenvectors, inverse_stds[t], missing[t], whitened[t], residuals[t])


def redraw_all_gaps(model: DynamicModel, chain: Chain) -> None:
    """Redraw the gaps of a model without skew; a skewed one does so as it sweeps its field."""
    spectrum = chain.spectra.gaussian
    residuals = chain.state.residuals
    inverse_stds = chain.state.residual_covariance(spectrum).eigenvalues() ** -0.5
    whitened = residuals @ spectrum.eigenvectors * inverse_stds
    missing = model.data.missing
    _redraw_each_time(chain.rng, spectrum.eigenvectors, inverse_stds, missing, whitened, residuals)
