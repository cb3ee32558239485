"""The fitted seasonal autoregression, which both estimators hold."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ..._inputs.placement import RowPlacement
from ..._inputs.records import FieldRecord
from ..._runtime.messages import warn
from ..._state import State, nest, section
from ..._typing import Array
from .climate.coverage import Coverage
from .climate.joint import JointClimate
from .climate.model import Climate
from .domain import FieldDomain
from .fingerprint import fingerprints_agree, take_fingerprint
from .observing.interval_scores import RoundedRecord
from .weather.demodulation import Demodulator
from .weather.filtering import log_density_of_fills, run_filter
from .weather.limits import RunLimits
from .weather.model import Weather


@dataclass
class AnomalyGrid:
    """A record's anomalies at the active sites, and each row's log-Jacobian, at every step.

    `sides` is −1 or 1 where a value is only the edge of a bound, or None without censoring.
    With `rounded`, values are scored by their intervals.
    """

    placement: RowPlacement
    values: Array
    log_jacobian: Array
    sides: Array | None
    rounded: RoundedRecord | None = None


@dataclass(kw_only=True)
class SeasonalAutoregression:
    """Maps a field to anomalies (`climate`), these to innovations (`weather`), and back.

    `limits` and `coverage` concern runs alone. `fingerprint` is None after saved format 1.
    """

    domain: FieldDomain
    climate: JointClimate
    weather: Weather
    limits: RunLimits
    coverage: Coverage
    fingerprint: Array | None
    spectral_radius: float
    n_parameters: int

    def to_state(self) -> State:
        """Return the state of a `SeasonalVAR`, but for the number and names of its columns."""
        return {
            "n_components_": len(self.weather.dynamics.patterns),
            "spectral_radius_": self.spectral_radius,
            "n_parameters_": self.n_parameters,
            "training.fingerprint": self.fingerprint,
            **self.domain.to_state(),
            **self.climate.to_state(),
            **self.weather.to_state(),
            **nest("limits", self.limits.to_state()),
            **nest("seen", self.coverage.to_state()),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`. The arrays are shared, not copied."""
        domain = FieldDomain.from_state(state)
        return cls(
            domain=domain,
            climate=JointClimate.from_state(state, domain.variables),
            weather=Weather.from_state(state),
            limits=RunLimits.from_state(section(state, "limits")),
            coverage=Coverage.from_state(section(state, "seen")),
            fingerprint=state["training.fingerprint"],
            spectral_radius=state["spectral_radius_"],
            n_parameters=state["n_parameters_"],
        )

    @property
    def active_sites(self) -> Array:
        """The columns that are in the fit."""
        return self.climate.mask.active

    def with_climate(self, number: int, climate: Climate) -> Self:
        """Return a copy in which one variable has another climate."""
        return replace(self, climate=self.climate.with_part(number, climate))

    def place(self, record: FieldRecord) -> RowPlacement:
        """Place a record in time, and warn if that takes a guess."""
        placement = self._placement_of(record)
        self.check_covariate_covers(placement.span)
        if record.times is None:
            self._warn_unless_training_data(record.values)
        return placement

    def _placement_of(self, record: FieldRecord) -> RowPlacement:
        """An array as long as the training data takes their times."""
        if record.times is None and len(record.values) == self.domain.placement.n_rows:
            return self.domain.placement
        return RowPlacement.of(record, self.domain.axis)

    def _warn_unless_training_data(self, values: Array) -> None:
        training = self.domain.placement
        varies = self.climate.cycles.varies or bool(self.weather.modulation.periods.any())
        if len(values) != training.n_rows:
            guess = "its first row is taken to fall at the first training time"
            matters = varies
        elif self.fingerprint is None:
            return
        else:
            guess = "its rows are taken to fall at the training times"
            matters = varies or not training.is_grid
            found = take_fingerprint(values, self.active_sites)
            matters &= not fingerprints_agree(found, self.fingerprint)
        if matters:
            warn(
                f"X has no times, so {guess}. If that is not so, its seasons are wrong: use a "
                "data frame with dates or step numbers as its index."
            )

    def check_covariate_covers(self, steps: Array) -> None:
        """Raise if a trend follows a covariate that is not known at these steps."""
        for part in self.climate.parts:
            trend = part.cycles.trend
            if trend is not None and trend.path is not None:
                trend.path.check_covers(steps, self.domain.axis)

    def warn_of_unseen_times(self, steps: Array, labels: Array) -> None:
        """Warn if runs are wanted where the seasons rest on no data."""
        cycles = self.climate.cycles
        unseen = self.coverage.unseen(steps, year=cycles.period, day=cycles.steps_per_day)
        for part, is_unseen in unseen.items():
            warn(
                f"{np.count_nonzero(is_unseen)} of the times, from {labels[is_unseen.argmax()]} "
                f"on, fall in {part} that no site has seen. The runs' mean and spread there are "
                "not known from the data. Fit a record that covers it, or ask for other times."
            )

    def to_anomalies(
        self,
        record: FieldRecord,
        placement: RowPlacement,
        *,
        dtype: DTypeLike | None = None,
        n_jobs: int | None,
    ) -> AnomalyGrid:
        """Remove the warp and the seasons. Without `dtype`, keep the record's precision."""
        field = placement.to_grid(record.values)
        if dtype is None:
            dtype = field.dtype
        values, log_jacobian = self.climate.to_anomalies(field, placement.grid_steps, dtype, n_jobs)
        return AnomalyGrid(placement, values, log_jacobian, self.climate.sides(field))

    def read_anomalies(
        self, estimator: Any, X: Any, *, dtype: DTypeLike | None = None, n_jobs: int | None
    ) -> AnomalyGrid:
        """Check `X` against the fitted estimator, place it, and return `to_anomalies` of it."""
        record = self.domain.read(estimator, X)
        return self.to_anomalies(record, self.place(record), dtype=dtype, n_jobs=n_jobs)

    def with_intervals(self, anomalies: AnomalyGrid, record: FieldRecord) -> AnomalyGrid:
        """Return a record's anomalies for scoring, which takes a rounded value as its interval."""
        if all(part.rounding is None for part in self.climate.parts):
            return anomalies
        field = anomalies.placement.to_grid(record.values)
        rounded = RoundedRecord(field, anomalies.placement, self.climate, self.weather.dynamics)
        return replace(anomalies, sides=rounded.other_sides(anomalies.sides), rounded=rounded)

    def fill_censored(self, anomalies: AnomalyGrid) -> AnomalyGrid:
        """Overwrite the edges with the means beyond them, and return these as plain anomalies."""
        grid = anomalies.values
        sides = anomalies.sides
        if sides is not None:
            for block in run_filter(self.weather, grid, anomalies.placement.span, sides=sides):
                np.copyto(grid[block.rows], block.filled, where=sides[block.rows] != 0)
        return replace(anomalies, sides=None)

    def to_innovations(
        self, anomalies: AnomalyGrid, *, completes: bool = False
    ) -> tuple[Array, Array]:
        """Return the innovations of all sites and the log-Jacobians, for the record's rows.

        A censored value leaves a gap, and its log-chance counts with the Jacobian. For a model that
        takes no gaps, `completes` gives it its mean innovation, whose density is divided out again.
        To save memory, this overwrites `anomalies`.
        """
        placement = anomalies.placement
        grid = anomalies.values
        log_jacobian = anomalies.log_jacobian
        sides = anomalies.sides
        demodulator = Demodulator(self.weather.modulation, placement.span)
        for block in run_filter(self.weather, grid, placement.span, sides=sides):
            rows = block.errors(grid)
            if anomalies.rounded is not None:
                log_jacobian[block.rows] += anomalies.rounded.redraw(block, rows)
            if sides is not None:
                is_censored = sides[block.rows] != 0
                rows[is_censored] = np.nan
                log_jacobian[block.rows] += block.log_mass
            situation = demodulator.to_innovations(block.rows, block.fast_mean, rows)
            log_jacobian[block.rows] += situation.log_jacobian
            if block.inflation.max() > 1:  # rare, so most blocks are spared the logarithms
                observed = ~np.isnan(rows)
                log_jacobian[block.rows] -= np.log(block.inflation).sum(axis=1, where=observed)
            if sides is not None and completes:
                fills = block.errors_of_filled()
                rows[is_censored] = fills[is_censored]
                of_fills = log_density_of_fills(self.weather.dynamics, fills, sides[block.rows])
                log_jacobian[block.rows] -= of_fills
            grid[block.rows] = rows
        return self.climate.mask.widen(placement.to_rows(grid)), placement.to_rows(log_jacobian)

    def to_field(self, innovations: FieldRecord) -> Array:
        """Return the values that innovations drive, with the same gaps."""
        placement = self._placement_of(innovations)
        self.check_covariate_covers(placement.span)
        grid = placement.to_grid(innovations.values.take(self.active_sites, axis=1))
        for block in run_filter(self.weather, grid, placement.span, are_innovations=True):
            grid[block.rows] = np.where(np.isnan(grid[block.rows]), np.nan, block.filled)
        values = placement.to_rows(self.climate.to_field(grid, placement.grid_steps, grid.dtype))
        if innovations.times is None:
            self._warn_unless_training_data(values)
        return values

    def forecast_means(self, anomalies: AnomalyGrid, nodes: Array, weights: Array) -> Array:
        """Return each row's mean given its past, by quadrature over the innovations.

        `nodes` has one row for each of the `weights`, and one column per active site.
        """
        placement = anomalies.placement
        steps = placement.grid_steps
        means = np.zeros((len(steps), self.climate.n_sites))
        demodulator = Demodulator(self.weather.modulation, placement.span)
        for block in run_filter(
            self.weather, anomalies.values, placement.span, sides=anomalies.sides
        ):
            errors = block.errors(anomalies.values)
            situation = demodulator.to_innovations(block.rows, block.fast_mean, errors)
            for node, weight in zip(nodes, weights, strict=True):
                outcome = block.mean + block.inflation * situation.errors_of(node)
                values = self.climate.to_field(outcome, steps[block.rows], means.dtype)
                means[block.rows] += weight * values
        self.climate.clip(means)  # the weights' sum is rounded
        return placement.to_rows(means)
