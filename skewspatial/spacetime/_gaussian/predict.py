"""Universal kriging and conditional simulation on a panel, on the warped scale."""

from typing import NamedTuple

import numpy as np

from ..._inputs.columns import Rows
from ..._numerics.points import distinct
from ..._runtime.duration import paced
from ..._runtime.parallel import blocks
from ..._typing import Array
from .._data import PanelData
from .._site_effects import SiteEffects
from .engine import PanelEngine, PanelVectors
from .process import DrawRequest, PanelProcess
from .regression import PanelRegression

# These bound the memory of a simulation.
_SIMULATION_ENTRIES = 2**22  # steps × draws × places
_MOST_DRAWS_AT_ONCE = 64


class SignalMoments(NamedTuple):
    """The signal's mean, and its variance given the regressors' weights.

    The weights' own error adds ``weight_root' weight_root`` to the covariance.
    """

    mean: Array
    variance: Array
    weight_root: Array


class PanelPredictor:
    """Predictions at `rows`, for which the panel is extended to their earliest and latest time."""

    def __init__(
        self, process: PanelProcess, effects: SiteEffects | None, data: PanelData, rows: Rows
    ) -> None:
        panel = data.panel
        steps = panel.steps(rows)
        process.check_steps(steps, panel.n_steps)
        n_before = max(-int(steps.min()), 0)
        n_after = max(int(steps.max()) + 1 - panel.n_steps, 0)
        self._process = process
        self._effects = effects
        self._panel = panel
        self._rows = rows
        self._stations = panel.find(rows.points)
        self._steps = steps + n_before
        self._n_steps = n_before + panel.n_steps + n_after
        self._training_steps = slice(n_before, n_before + panel.n_steps)

        regression = PanelRegression(data, process.n_initial, has_site_effects=effects is not None)
        engine = process.engine(regression.vectors(padding=(n_before, n_after)))
        self._regression = regression
        self._solution = regression.solve(engine, effects)

    def _interpolate(self, engine: PanelEngine, part: slice) -> tuple[Array, Array]:
        places, place = distinct(self._rows.points[part])
        return engine.interpolate(self._steps[part], self._process.links(places)[place])

    def moments(self, part: slice) -> SignalMoments:
        """Return the moments of the signal at a batch of the rows."""
        regression = self._regression
        design = self._rows.design[:, part]
        kriged, variance = self._interpolate(self._solution.engine, part)
        variance = np.maximum(variance, 0)
        effect_weights = np.empty((len(variance), 0))
        if self._effects:
            effect_weights, left = self._effects.regress(
                self._rows.points[part], self._stations[part]
            )
            variance += left
        regressors = np.vstack([effect_weights.T, regression.fixed_regressors(design)])
        unexplained = regressors - kriged[: regression.size]
        mean = regression.data.least_squares_weights @ design + kriged[regression.size]
        mean += self._solution.weights @ unexplained
        return SignalMoments(mean, variance, self._solution.root @ unexplained)

    def draw(self, count: int, rng: np.random.Generator, conditional: bool) -> Array:
        """Return draws of the signal: free ones, corrected by kriging if `conditional`."""
        places, place = self._panel.places(self._rows.points)
        initial_mean = self._solution.weights[self._regression.initial]
        if conditional:  # the stations' effects and the initial mean are among the weights
            initial_mean = np.zeros_like(initial_mean)
        draws = np.zeros((count, len(place)))
        if self._effects:
            draw_effects = self._effects.draw_errors if conditional else self._effects.draw
            draws += draw_effects(places, count, rng)[:, place]

        asked, step = np.unique(self._steps, return_inverse=True)
        n_stations = len(self._panel.stations)
        request = DrawRequest(places, n_stations=n_stations, n_steps=self._n_steps, asked=asked)
        n_entries = max(len(asked) * len(places), self._n_steps * n_stations)
        n_at_once = min(_SIMULATION_ENTRIES // n_entries, _MOST_DRAWS_AT_ONCE)
        parts = blocks(count, n_at_once)
        work = f"Drawing {count:,} samples of {len(asked):,} steps at {len(places):,} places"
        for block in paced(parts, len(parts), work, "Ask for fewer, or at fewer places."):
            signal = self._process.simulate(request, initial_mean, block.stop - block.start, rng)
            draws[block] += signal.places[step, :, place].T
            if conditional:
                self._subtract_kriging(draws[block], signal.stations, rng)
        if not conditional:
            return draws + self._regression.trend_weights(self._solution) @ self._rows.design

        weight_errors = rng.standard_normal((count, self._regression.size))
        for part in blocks(len(self._rows), self._panel.batch_size):
            moments = self.moments(part)
            draws[:, part] += moments.mean + weight_errors @ moments.weight_root
        return draws

    def _subtract_kriging(self, draws: Array, signal: Array, rng: np.random.Generator) -> None:
        """Turn free `draws` into kriging errors, by observing their `signal` as the data were."""
        noisy = signal[self._training_steps, :, self._panel.station]
        noisy += np.sqrt(self._process.nugget) * rng.standard_normal(noisy.shape)
        n_series = len(self._panel.station)
        cell_noise = None
        if (training_noise := self._regression.data.noise_grid()) is not None:
            noisy += np.sqrt(training_noise)[:, None] * rng.standard_normal(noisy.shape)
            cell_noise = np.zeros((self._n_steps, n_series))
            cell_noise[self._training_steps] = training_noise
        missing = np.ones((self._n_steps, n_series), bool)
        missing[self._training_steps] = self._panel.missing
        observed = np.zeros((self._n_steps, len(draws), n_series))
        np.copyto(observed[self._training_steps], noisy, where=~self._panel.missing[:, None])
        no_levels = np.empty((0, n_series))
        engine = self._process.engine(PanelVectors(no_levels, observed, missing, cell_noise))
        for part in blocks(len(self._rows), self._panel.batch_size):
            kriged, _ = self._interpolate(engine, part)
            draws[:, part] -= kriged
