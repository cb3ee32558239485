"""Joint draws at any places and times."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._inputs.columns import Rows
from ..._process.covariance import KernelWithNugget
from ..._process.simulate import draw_field
from ..._runtime.duration import paced
from ..._typing import Array
from ...kernels._form import KernelForm
from .._panel import Panel
from .extension import FieldTimes, FreeFormField
from .posterior import DynamicPosterior, WholeDraw
from .predict import FieldKriging, LocatedRows


class _KnownField(NamedTuple):
    """A field's `values` with noise, by time and point; each point is at a `station`."""

    kernel: KernelForm
    values: Array
    station: Array
    variances: Array
    nugget: float


class JointSimulator:
    """Draws warped values; unless `conditional`, those of a new series from the first state on."""

    def __init__(
        self,
        posterior: DynamicPosterior,
        panel: Panel,
        rows: Rows,
        rng: np.random.Generator,
        conditional: bool,
    ) -> None:
        self._posterior = posterior
        self._panel = panel
        self._rng = rng
        self._rows = LocatedRows.of(rows, panel, conditional)
        self._n_times = len(panel.missing)
        self._is_conditional = conditional
        self._n_known_states = self._n_times if conditional else 1
        self._places, self._place_of_row = panel.places(rows.points)  # the stations come first
        self._times, self._time_of_row = np.unique(self._rows.steps, return_inverse=True)
        self._first_step = min(self._times[0], 0)
        if posterior.effects:
            self._effect_weights, _ = posterior.effects.regress(
                self._places, panel.find(self._places)
            )

    def draw(self, count: int, noise: bool) -> Array:
        """Return one draw in each row, each given a random draw of the posterior."""
        draws = self._posterior.draws
        chosen = self._rng.integers(len(draws), size=count)
        values = np.empty((count, len(self._place_of_row)))
        groups = np.transpose(np.unique(chosen, return_counts=True))
        work = f"Drawing {count:,} samples"
        for k, n_chosen in paced(groups, len(groups), work, "Ask for fewer, or at fewer rows."):
            values[chosen == k] = self._draw_given(draws[k], int(n_chosen), noise)
        return values

    def _draw_given(self, draw: WholeDraw, count: int, noise: bool) -> Array:
        rows = self._rows
        states, log_variances = self._paths(draw, count)
        by_place = self._rng.standard_normal((count, len(self._places)))
        skew_scores = np.where(rows.station < 0, by_place[:, self._place_of_row], 0.0)
        loadings = self._posterior.equation.reading @ rows.design
        drifting = np.einsum("rdm,mr->dr", states[rows.steps - self._first_step], loadings)
        values = draw.design_weights @ rows.design + drifting
        if effects := self._posterior.effects:
            errors = np.sqrt(draw.site_variance) * effects.draw_errors(
                self._places, count, self._rng
            )
            values += (self._effect_weights @ draw.site_effects + errors)[:, self._place_of_row]

        variances = self._posterior.capped_variances(log_variances[self._times - self._first_step])
        values += self._gaussian_field(draw, variances.T)

        if skew := draw.skew:
            field = _KnownField(
                kernel=skew.kernel,
                values=skew.field,
                station=np.arange(len(skew.skews)),
                variances=np.ones(self._n_times),
                nugget=0.0,
            )
            folded = np.abs(self._conditional_field(field, np.ones_like(variances.T)))
            values += (skew.skews_at(rows.station) + np.sqrt(skew.variance) * skew_scores) * folded

        # Drawn in any case, so that a seed gives the same signal with and without noise.
        errors = np.sqrt(draw.nugget) * self._rng.standard_normal(values.shape)
        return values + errors if noise else values

    def _paths(self, draw: WholeDraw, count: int) -> tuple[Array, Array]:
        """Return the states and log V_t by step and draw, from the first step to the last."""
        rng = self._rng
        equation = self._posterior.equation
        known = slice(self._n_known_states)
        states = deque(np.repeat(draw.states[known, None], count, axis=1))
        log_variances = deque(np.repeat(draw.log_variances[known, None], count, axis=1))
        state_stds = np.sqrt(draw.state_variances[equation.groups])
        volatility_std = np.sqrt(draw.volatility_variance)
        shape = (count, len(state_stds))
        forwards = equation.transition.T
        backwards = np.linalg.inv(forwards)
        for _ in range(self._n_known_states, self._times[-1] + 1):
            states.append(states[-1] @ forwards + state_stds * rng.standard_normal(shape))
            log_variances.append(log_variances[-1] + volatility_std * rng.standard_normal(count))
        for _ in range(self._first_step, 0):
            states.appendleft((states[0] - state_stds * rng.standard_normal(shape)) @ backwards)
            log_variances.appendleft(log_variances[0] + volatility_std * rng.standard_normal(count))
        return np.array(states), np.array(log_variances)

    def _gaussian_field(self, draw: WholeDraw, variances: Array) -> Array:
        """Draw ``√V_t ω`` at the rows, with `variances` by draw and time."""
        if draw.free_form:
            steps = np.clip(self._times, 0, self._n_times - 1)
            times = FieldTimes(steps, (steps == self._times) & self._is_conditional, variances)
            field = FreeFormField(draw, self._panel, self._places, self._panel.find(self._places))
            return field.draw(times, self._rng)[:, self._time_of_row, self._place_of_row]
        residuals = _KnownField(
            kernel=draw.kernel,
            values=draw.residuals,
            station=self._panel.station,
            variances=np.exp(draw.log_variances),
            nugget=draw.nugget,
        )
        return self._conditional_field(residuals, variances)

    def _conditional_field(self, known: _KnownField, variances: Array) -> Array:
        """Draw free fields with `variances` by draw and time, and krige their error."""
        correlation = KernelWithNugget(known.kernel, 0.0)
        free = draw_field(correlation, self._places, variances.size, self._rng)
        free = free.reshape(*variances.shape, -1) * np.sqrt(variances)[:, :, None]
        nearest_times = np.clip(self._times, 0, self._n_times - 1)
        error = known.values[nearest_times] - free[:, :, known.station]
        error -= np.sqrt(known.nugget) * self._rng.standard_normal(error.shape)

        rows = self._rows
        points = self._panel.stations[known.station]
        kriging = FieldKriging(points, self._places, self._place_of_row, rows.is_known)
        weights = kriging.weights(known.kernel, known.variances[rows.nearest_steps], known.nugget)
        at_rows = free[:, self._time_of_row, self._place_of_row]
        return at_rows + weights.apply(error, self._time_of_row)
