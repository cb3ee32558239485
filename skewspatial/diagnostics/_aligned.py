"""Data on a generator's axis of time, and runs at the same steps."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.bounds import Bounds
from .._typing import Array
from ..fields import StochasticGenerator
from ..fields._generator.autoregression import SeasonalAutoregression
from ..fields._generator.run import SurrogateRun


class AlignedField:
    """`values` has a row for every step from the data's first to their last, member after member.

    The model is rebuilt from the generator's public state, whose arrays it shares. `sample` would
    not serve: it has one stream for each run, where an ensemble needs one for each member too.
    """

    def __init__(self, generator: StochasticGenerator, X: Any) -> None:
        check_is_fitted(generator)
        self._autoregression = SeasonalAutoregression.from_state(generator.var_.get_state())
        self._innovation_model = generator.innovations_
        record = self._autoregression.domain.read(generator, X)
        self._placement = self._autoregression.place(record)
        self.values = self._placement.to_grid(record.values)
        self.n_members = self._placement.n_members
        self.n_steps = self._placement.n_steps
        self.fitted_sites = self._autoregression.active_sites
        climate = self._autoregression.climate.parts[0]
        self.bounds_with_mass = Bounds() if climate.censoring is None else climate.bounds

    def times(self, n_steps: int) -> Array:
        """Return the times of the first steps."""
        return self._autoregression.domain.axis.labels(self._placement.span[:n_steps])

    def year_fractions(self) -> Array:
        """Return how far through its year each row lies, from zero to one."""
        since_new_year = self._placement.grid_steps + self._autoregression.domain.axis.year_phase
        return since_new_year / self._autoregression.climate.cycles.period % 1

    def simulate_member(self, rng: np.random.Generator, out: Array) -> None:
        """Fill `out` with a run that starts at the data's first step."""
        run = SurrogateRun(self._autoregression, self._innovation_model, rng)
        run.read(self._placement.span[: len(out)], out)
