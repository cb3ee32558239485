"""What all space-time estimators share: a long table read as a panel."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimator.convergence import warn_if_flat
from .._estimator.regressor import Regressor
from .._inputs.checks import check_count
from .._inputs.columns import Rows
from .._inputs.measurements import Measurements
from .._inputs.timeaxis import Moves
from .._numerics.lags import CrossLags
from .._process.families import LOGIT_BOUNDS, CovarianceFamily
from .._runtime.memory import check_memory
from .._state import State
from .._typing import Array
from ..kernels import Exponential
from ..kernels._forms import form_of
from ..warps import Warp
from ._data import VARIANCE_FLOOR
from ._panel import Panel, TablePlacement

_BYTES_PER_PAIR_OF_STATIONS = 200.0  # covariances, factors and their derivatives
_MOST_STATIONS_JUDGED = 200  # enough for the median correlation of neighbours
# A variance below this share of the squared mean, plus the floor, is that of constant values.
_ROUNDING_VARIANCE = 1e-20


class Network(Regressor):
    """A model of a long table of stations and times."""

    kernel: Any
    metric: str
    step: Any
    warp: Warp | str | None
    variance: float | None
    nugget: float | None
    max_iter: int
    converged_: bool
    n_iter_: int
    intercept_: float

    def _lay_out(self, X: Any, y: Any) -> tuple[Array, Measurements]:
        """Find the panel; return the design and the measurements of its cells."""
        check_count(self.max_iter, "max_iter")
        table, y = self._read_training_data(X, y)
        placement = TablePlacement.of(table, y, self._columns.geometry, self.step)
        check_network_size(len(placement.roster.points))
        repeats = placement.repeats(table, y)
        table, measurements = self._screen(table, y, repeats, placement.neighbours)
        self._moves = placement.moves
        return self._keep_panel(placement, table, measurements)

    def _keep_panel(
        self, placement: TablePlacement, table: Rows, measurements: Measurements
    ) -> tuple[Array, Measurements]:
        """Lay out screened rows; return the design and the measurements of the cells."""
        panel = Panel.of(placement.narrowed_to(measurements.values), table, measurements)
        if self.nugget is not None and np.all(self.nugget == 0):
            panel.refuse_replicates()
        self._panel = panel
        self.times_ = panel.axis.labels(np.arange(panel.n_steps))
        return table.design[:, panel.rows], measurements[panel.rows]

    def _read(self, X: Any) -> Rows:
        rows = super()._read(X)
        return replace(rows, points=self._panel.roster.locate(rows, self._columns.geometry))

    def _remarks(self) -> str:
        remarks = [super()._remarks(), self._panel.axis.remark_on(self._moves)]
        return "\n".join(filter(None, remarks))

    def _private_state(self) -> State:
        moves = {"panel.n_moved": self._moves.n_times, "panel.farthest_move": self._moves.farthest}
        return super()._private_state() | self._panel.to_state() | moves

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._panel = Panel.from_state(state)
        self._moves = Moves(state["panel.n_moved"], state["panel.farthest_move"])

    def _covariance(
        self,
        kernel: Any,
        variance: Any,
        nugget: Any,
        logit_bounds: tuple[float, float] = LOGIT_BOUNDS,
    ) -> CovarianceFamily:
        """Return the spatial covariances that these arguments leave open."""
        kernel = Exponential() if kernel is None else kernel
        stations = self._panel.stations
        return CovarianceFamily(kernel, stations, self.metric_, variance, nugget, logit_bounds)

    def _warn_if_flat(self, parts: list[tuple[Any, Any]], nugget: float) -> bool:
        """Judge the correlation of next-door stations, from pairs of a kernel and its variance."""
        stations = self._panel.stations
        total = sum(variance for _, variance in parts) + nugget
        is_constant = total < _ROUNDING_VARIANCE * self.intercept_**2 + VARIANCE_FLOOR
        if len(stations) < 2 or is_constant:
            return False
        lags = CrossLags(stations[:_MOST_STATIONS_JUDGED], stations)
        covariances = np.zeros(lags.distance.shape)
        for kernel, variance in parts:
            covariances += variance * form_of(kernel, stations.shape[1]).evaluate(lags)
        # Under anisotropy a station's closest neighbour need not be the nearest.
        np.fill_diagonal(covariances, -np.inf)
        closest = covariances.max(axis=1)
        return warn_if_flat(float(np.median(closest)) / total, len(self._panel.rows))


def check_network_size(n_stations: int) -> None:
    """Refuse more stations than their covariances leave memory for."""
    check_memory(
        _BYTES_PER_PAIR_OF_STATIONS * n_stations**2,
        f"A network of {n_stations:,} stations",
        "If the coordinates vary from row to row, name the stations with `station`. For "
        "platforms that drift, use SpaceTimeKriging.",
    )
