"""Undoing the modulation along a record."""

from typing import NamedTuple

import numpy as np

from ...._runtime.compile import compiled
from ...._typing import Array
from .modulation import Modulation, modulate_row
from .waves import evaluate_waves


@compiled
def _modulate_rows(
    modulation: Modulation,
    waves: Array,
    forecasts: Array,
    backgrounds: Array,
    rows: Array,
    inverse: bool,
) -> Array:
    """Apply `modulate_row`, each row with its own backgrounds. The inverse finds the next row's."""
    log_jacobian = np.empty(len(rows))
    for t in range(len(rows)):
        own = backgrounds[t].copy()
        log_jacobian[t] = modulate_row(modulation, waves[t], forecasts[t], own, rows[t], inverse)
        if inverse:
            for i in range(len(own)):
                backgrounds[t + 1, i] = own[i]
    return log_jacobian


class DemodulatedBlock(NamedTuple):
    """The situation in each of some rows, and the `log_jacobian` of their innovations."""

    modulation: Modulation
    waves: Array
    forecasts: Array
    backgrounds: Array
    log_jacobian: Array

    def errors_of(self, innovations: Array) -> Array:
        """Return the forecast errors that one row of innovations would give in each row."""
        rows = np.tile(innovations, (len(self.forecasts), 1))
        if self.modulation.is_active:
            _modulate_rows(
                self.modulation, self.waves, self.forecasts, self.backgrounds, rows, False
            )
        return rows


class Demodulator:
    """Follows a grid that has the steps `span` for each member. Its blocks must come in order."""

    def __init__(self, modulation: Modulation, span: Array) -> None:
        self._modulation = modulation
        self._span = span
        self._backgrounds = np.zeros(len(modulation.units))

    def to_innovations(self, rows: slice, forecasts: Array, errors: Array) -> DemodulatedBlock:
        """Overwrite the errors of some rows' forecasts with innovations."""
        modulation = self._modulation
        first = rows.start % len(self._span)
        waves = evaluate_waves(modulation.periods, self._span[first : first + len(errors)])
        backgrounds = np.zeros((len(errors) + 1, len(self._backgrounds)))
        if first > 0:
            backgrounds[0] = self._backgrounds
        log_jacobian = np.zeros(len(errors))
        if modulation.is_active:
            log_jacobian = _modulate_rows(modulation, waves, forecasts, backgrounds, errors, True)
        self._backgrounds = backgrounds[-1]
        return DemodulatedBlock(modulation, waves, forecasts, backgrounds[:-1], log_jacobian)
