"""Data on a generator's axis of time, and its runs at the same steps."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.bounds import Bounds
from .._inputs.placement import RowPlacement
from .._typing import Array
from ..fields import StochasticGenerator
from ..fields._generator.autoregression import SeasonalAutoregression
from ..fields._generator.domain import labels_in_order
from ._record import GriddedRecord


class AlignedField:
    """A `record`, read as the generator reads it.

    The generator's axis of time is rebuilt from its public state. Runs come from `sample`.
    """

    def __init__(self, generator: StochasticGenerator, X: Any) -> None:
        check_is_fitted(generator)
        autoregression = SeasonalAutoregression.from_state(generator.var_.get_state())
        domain = autoregression.domain
        given = domain.read(generator, X)
        placement = autoregression.place(given)
        self.record = GriddedRecord.of(given, placement, domain, generator.var_.period_)
        self.is_fitted = np.isin(np.arange(generator.n_features_in_), autoregression.active_sites)
        self.bounds_with_mass = [  # of each variable
            Bounds() if part.censoring is None else part.bounds
            for part in autoregression.climate.parts
        ]
        self._generator = generator
        self._steps = np.unique(placement.steps)
        self._times: Array | int | None  # as `sample` takes them
        if np.array_equal(self._steps, domain.steps):
            self._times = None
        elif given.times is None:
            self._times = placement.n_steps
        else:
            self._times = labels_in_order(given.times.labels, placement)

    def _to_table(self, sample: Any) -> Array:
        """Return the generator's runs, one below the other."""
        if self.record.layout is not None:
            sample, _, _ = self.record.layout.flatten(sample)
        return sample.reshape(-1, self.record.values.shape[1])

    def draw(self, rng: np.random.Generator) -> Array:
        """Return a run with as many members as the record, laid out like its values."""
        n_members = self.record.placement.n_members
        sample = self._generator.sample(n_members, times=self._times, random_state=rng)
        return RowPlacement(self._steps, n_members).to_grid(self._to_table(sample))

    def draw_start(self, rng: np.random.Generator, n_steps: int) -> Array:
        """Return the first steps of one member's run, with NaN at the times that the data lack."""
        pieces = self._generator.iter_sample(times=self._times, random_state=rng, n_times=n_steps)
        table = self._to_table(next(pieces))
        rows = self._steps[: len(table)] - self._steps[0]
        run = np.full((n_steps, table.shape[1]), np.nan)
        run[rows[rows < n_steps]] = table[rows < n_steps]
        return run
