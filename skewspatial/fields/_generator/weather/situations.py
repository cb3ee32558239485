"""Gathering from a record what the modulation's terms are made of."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ...._typing import Array
from .demodulation import Demodulator
from .modulation import OF_ANOMALY, OF_CONTRAST, OF_ERROR, Modulation

_SMALLEST_UNIT = 1e-3  # of a site's forecast error; a smaller contrast is rounding
_MOST_LACKING = 0.3  # of the parents' absolute weights; with more, a residual is not the usual


def _parent_matrix(modulation: Modulation) -> sparse.csr_array:
    children, slots = np.nonzero(modulation.parents >= 0)
    positions = (children, modulation.parents[children, slots])
    shape = (len(modulation.parents),) * 2
    return sparse.csr_array((modulation.parent_weights[children, slots], positions), shape=shape)


@dataclass(kw_only=True)
class Situations:
    """The arguments of the terms, not yet standardised, at some `sites` (rows) and `steps`.

    `residual` is NaN where a site, or much of its parents, had no value.
    """

    sites: Array
    steps: Array
    background: Array
    surge: Array
    news: Array
    contrast: Array
    residual: Array

    @classmethod
    def gather(
        cls,
        modulation: Modulation,
        sites: Array,
        span: Array,
        blocks: Iterable[tuple[slice, Array, Array]],
    ) -> Self:
        """Take blocks of a grid's rows, each with the forecasts and their errors at all sites.

        This also completes the units of the modulation, whose coefficients must still be zero.
        """
        from_parents = _parent_matrix(modulation)
        from_own_parents = from_parents[sites]
        sizes = abs(from_own_parents)
        most_lacking = _MOST_LACKING * sizes.sum(axis=1)[:, None]
        demodulator = Demodulator(modulation, span)
        squares = np.zeros((2, len(modulation.units)))
        tables = []
        for rows, forecasts, errors in blocks:
            block = demodulator.to_innovations(rows, forecasts, errors.astype(np.float64))
            background = block.backgrounds.T
            surge = np.ascontiguousarray(forecasts.T - background)
            contrast = surge - from_parents @ surge
            squares[0] += np.einsum("it,it->i", contrast, contrast)
            squares[1] += np.einsum("ti,ti->i", forecasts, forecasts)
            is_gap = np.isnan(errors.T)
            news = from_own_parents @ np.where(is_gap, 0.0, errors.T)
            residual = errors.T[sites] - news
            residual[sizes @ is_gap > most_lacking] = np.nan
            own = [background[sites], surge[sites], news, contrast[sites], residual]
            tables.append(np.array(own, np.float32))
        background, surge, news, contrast, residual = np.concatenate(tables, axis=-1)

        units = modulation.units
        of_contrasts, of_forecasts = squares / residual.shape[1]
        units[:, OF_CONTRAST] = np.maximum(of_contrasts**0.5, _SMALLEST_UNIT * units[:, OF_ERROR])
        units[:, OF_ANOMALY] = np.sqrt(of_forecasts + units[:, OF_ERROR] ** 2)
        return cls(
            sites=sites,
            steps=np.resize(span, residual.shape[1]),
            background=background,
            surge=surge,
            news=news,
            contrast=contrast,
            residual=residual,
        )
