"""Predictive distributions at any place and time: one normal component for each whole draw."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._inputs.columns import Rows
from ..._numerics.lags import CrossLags
from ..._numerics.points import distinct
from ..._typing import Array
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...kernels._form import KernelForm
from ...warps import Identity, Warp
from .._panel import Panel
from .extension import FieldTimes, FreeFormField
from .posterior import DynamicPosterior, WholeDraw
from .spectrum import SpectralCovariance, Spectrum

# Rows times draws in a batch. Under a warp each component's moments need a quadrature.
_BATCH_CELLS = 2**20
_WARPED_BATCH_CELLS = 2**18


@dataclass
class LocatedRows:
    """New rows beside the panel. A new place has the `station` −1.

    `nearest_steps` lie inside the training times. `is_known` tells the rows whose time has fields
    and residuals to krige from.
    """

    points: Array
    design: Array
    station: Array
    steps: Array
    nearest_steps: Array
    is_known: Array

    @classmethod
    def of(cls, rows: Rows, panel: Panel, conditional: bool) -> Self:
        """Locate the rows. Unless `conditional`, no time's fields and residuals are known."""
        steps = panel.steps(rows)
        nearest_steps = np.clip(steps, 0, len(panel.missing) - 1)
        return cls(
            points=rows.points,
            design=rows.design,
            station=panel.find(rows.points),
            steps=steps,
            nearest_steps=nearest_steps,
            is_known=(steps == nearest_steps) & conditional,
        )

    def __getitem__(self, part: slice) -> LocatedRows:
        return LocatedRows(
            points=self.points[part],
            design=self.design[:, part],
            station=self.station[part],
            steps=self.steps[part],
            nearest_steps=self.nearest_steps[part],
            is_known=self.is_known[part],
        )


class FieldWeights(NamedTuple):
    """Rows' kriging weights along the `eigenvectors`, and the share of the variance left."""

    weights: Array
    eigenvectors: Array
    share_left: Array

    def apply(self, values: Array, time_of_row: Array) -> Array:
        """Krige from `values` by time and point; any further axes come first."""
        rotated = (values @ self.eigenvectors)[..., time_of_row, :]
        return np.einsum("rs,...rs->...r", self.weights, rotated)


class FieldKriging:
    """Kriges, within each time, from `points` to rows at ``places[place_of_row]``."""

    def __init__(self, points: Array, places: Array, place_of_row: Array, is_known: Array) -> None:
        self._among_points = CrossLags(points)
        self._to_places = CrossLags(places, points)
        self._place_of_row = place_of_row
        self._is_known = is_known

    def weights(self, kernel: KernelForm, variances: Array, nugget: float) -> FieldWeights:
        """Return the weights, given the field's variance at each row's time, or one for all."""
        spectrum = Spectrum.of(kernel.evaluate(self._among_points))
        cross = (kernel.evaluate(self._to_places) @ spectrum.eigenvectors)[self._place_of_row]
        covariance = SpectralCovariance(spectrum, variances, nugget)
        weights, share_left = covariance.krige(cross, self._is_known)
        return FieldWeights(weights, spectrum.eigenvectors, share_left)


class _ComponentPredictor:
    """The warped values' distribution at a batch of rows."""

    def __init__(self, posterior: DynamicPosterior, panel: Panel, rows: LocatedRows) -> None:
        self._posterior = posterior
        self._rows = rows
        self._is_new_place = rows.station < 0
        offsets = rows.steps - rows.nearest_steps
        self._steps_beyond = np.abs(offsets)
        self._loadings, self._growth = posterior.equation.extrapolate(offsets, rows.design)
        self._times, self._time_of_row = np.unique(rows.nearest_steps, return_inverse=True)
        places, place_of_row = distinct(rows.points)
        self._from_series = FieldKriging(panel.points, places, place_of_row, rows.is_known)
        self._from_stations = FieldKriging(panel.stations, places, place_of_row, rows.is_known)
        self._panel = panel
        self._places = places
        self._place_of_row = place_of_row
        self._station_of_place = panel.find(places)
        _, self._row_of_step, self._step_of_row = np.unique(
            rows.steps, return_index=True, return_inverse=True
        )

    def components(self, noise: bool) -> tuple[Array, Array]:
        """Return the means and the variances, by draw and row."""
        draws = self._posterior.draws
        means, share_left = self._posterior.regress_effects(self._rows.points, self._rows.station)
        variances = np.outer([draw.site_variance for draw in draws], share_left)
        for draw, mean, variance in zip(draws, means, variances, strict=True):
            self._add_mean_term(draw, mean, variance)
            self._add_gaussian_term(draw, mean, variance)
            self._add_skew_term(draw, mean, variance)
            if noise:
                variance += draw.nugget
        return means, variances

    def _add_mean_term(self, draw: WholeDraw, mean: Array, variance: Array) -> None:
        rows = self._rows
        mean += draw.design_weights @ rows.design
        mean += np.einsum("ij,ij->i", self._loadings, draw.states[rows.nearest_steps])
        variance += self._growth @ draw.state_variances

    def _add_gaussian_term(self, draw: WholeDraw, mean: Array, variance: Array) -> None:
        walk = np.sqrt(self._steps_beyond * draw.volatility_variance) * draw.volatility_score
        log_variances = draw.log_variances[self._rows.nearest_steps] + walk
        field_variances = self._posterior.capped_variances(log_variances)
        if draw.free_form:
            field_mean, field_variance = self._free_form_moments(draw, field_variances)
            mean += field_mean
            variance += field_variance
            return
        kriging = self._from_series.weights(draw.kernel, field_variances, draw.nugget)
        mean += kriging.apply(draw.residuals[self._times], self._time_of_row)
        variance += field_variances * kriging.share_left

    def _free_form_moments(self, draw: WholeDraw, field_variances: Array) -> tuple[Array, Array]:
        first = self._row_of_step
        times = FieldTimes(
            steps=self._rows.nearest_steps[first],
            is_known=self._rows.is_known[first],
            variances=field_variances[first],
        )
        field = FreeFormField(draw, self._panel, self._places, self._station_of_place)
        return field.moments(times, self._step_of_row, self._place_of_row)

    def _add_skew_term(self, draw: WholeDraw, mean: Array, variance: Array) -> None:
        skew = draw.skew
        if skew is None:
            return
        kriging = self._from_stations.weights(skew.kernel, variances=np.ones(1), nugget=0.0)
        kriged = kriging.apply(skew.field[self._times], self._time_of_row)
        folded = np.abs(kriged + np.sqrt(kriging.share_left) * skew.score)
        mean += skew.skews_at(self._rows.station) * folded
        variance += np.where(self._is_new_place, skew.variance, 0.0) * folded**2


def predictive_distribution(
    posterior: DynamicPosterior,
    panel: Panel,
    rows: Rows,
    *,
    warp: Warp,
    noise: bool,
    conditional: bool,
    n_jobs: int | None,
) -> PredictiveDistribution:
    """Return the rows' distributions. Unless `conditional`, fields and residuals are new."""
    located = LocatedRows.of(rows, panel, conditional)

    def batch(part: slice) -> Mixture:
        means, variances = _ComponentPredictor(posterior, panel, located[part]).components(noise)
        return Mixture(means, np.sqrt(variances), warps=[warp])

    n_cells = _BATCH_CELLS if isinstance(warp, Identity) else _WARPED_BATCH_CELLS
    return PredictiveDistribution(len(rows), batch, n_cells // len(posterior.draws), n_jobs)
