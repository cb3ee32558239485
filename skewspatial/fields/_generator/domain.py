"""When and where the training data lay, and the form in which they came."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.checks import check_count
from ..._inputs.labelled import LabelledLayout, is_labelled
from ..._inputs.placement import RowPlacement, distinct_steps
from ..._inputs.records import FieldRecord, Layout, read_record
from ..._inputs.timeaxis import TimeAxis
from ..._inputs.times import read_times
from ..._inputs.variables import DatasetLayout, is_dataset
from ..._runtime.extras import require
from ..._state import State, nest, section
from ..._typing import Array

DAYS_PER_YEAR = 365.25  # rows without dates are taken as days
_POLE = 90


def labels_in_order(labels: Array, placement: RowPlacement) -> Array:
    """Return one of a record's labels for each of its distinct steps."""
    _, rows = np.unique(placement.steps, return_index=True)
    return labels[rows]


def _layout_from_state(labels: State) -> Layout | None:
    if section(labels, "dataset"):
        return DatasetLayout.from_state(labels)
    return LabelledLayout.from_state(labels) if labels else None


@dataclass(kw_only=True)
class FieldDomain:
    """The training data without their values.

    `times` are the training times in order. `layout` is None unless they came from xarray.
    `moves` says which times were put on their step, if any were.
    """

    axis: TimeAxis
    placement: RowPlacement
    times: Array
    sites: Any
    metric: str
    layout: Layout | None
    dtype: np.dtype
    moves: str

    @classmethod
    def of(cls, record: FieldRecord, layout: Layout | None, *, sites: Any, metric: str) -> Self:
        """Find a record's axis of time. Without `sites`, xarray data bring their own."""
        if layout is not None and sites is None:
            sites, found_metric = layout.sites()
            # Degrees may be called x and y, in which case only the user can tell.
            if sites is None or found_metric == "lonlat" or np.abs(sites[:, 1]).max() > _POLE:
                metric = found_metric
        times = record.times
        if times is None:
            times = read_times(np.arange(len(record.values)))
        axis = TimeAxis.fit(times)
        placement = RowPlacement.of(record, axis)
        return cls(
            axis=axis,
            placement=placement,
            times=labels_in_order(times.labels, placement),
            sites=sites,
            metric=metric,
            layout=layout,
            dtype=record.values.dtype,
            moves=axis.describe_moves(times),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        state = {
            "times_": self.times,
            "sites_": self.sites,
            "metric_": self.metric,
            "training.steps": self.placement.steps,
            "training.n_members": self.placement.n_members,
            "training.dtype": self.dtype.name,
            "training.moves": self.moves,
        }
        state |= nest("time", self.axis.to_state())
        if self.layout is not None:
            state |= nest("labels", self.layout.to_state())
        return state

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(
            axis=TimeAxis.from_state(section(state, "time")),
            placement=RowPlacement(state["training.steps"], state["training.n_members"]),
            times=state["times_"],
            sites=state["sites_"],
            metric=state["metric_"],
            layout=_layout_from_state(section(state, "labels")),
            dtype=np.dtype(state["training.dtype"]),
            moves=state["training.moves"],
        )

    @property
    def steps(self) -> Array:
        """The step of each of `times`."""
        return np.unique(self.placement.steps)

    @property
    def variables(self) -> list[Hashable] | None:
        """The names of the variables, or None unless the data were a Dataset."""
        return self.layout.names if isinstance(self.layout, DatasetLayout) else None

    @property
    def units(self) -> list[Any]:
        """The units of a Dataset's variables, with None where they are not stated."""
        if not isinstance(self.layout, DatasetLayout):
            return [None]
        return [labels.attrs.get("units") for labels in self.layout.variables.values()]

    def read(self, estimator: Any, X: Any) -> FieldRecord:
        """Read new data, and check them against the fitted estimator."""
        return read_record(estimator, X, self.layout, reset=False)

    def schedule(self, times: Any) -> tuple[Array, Array]:
        """Return the steps and the labels of some times, a count of steps, or None."""
        if times is None:
            return self.steps, self.times
        if isinstance(times, numbers.Integral):
            steps = np.arange(check_count(times, "times"))
            return steps, self._dates(steps)
        given = read_times(times)
        steps = distinct_steps(given, self.axis)
        if np.any(np.diff(steps) < 0):
            raise ValueError("times must be in increasing order. Sort them.")
        if given.labels.dtype.kind == "U":  # dates written as text come back as dates
            return steps, self._dates(steps)
        return steps, given.labels

    def _dates(self, steps: Array) -> Any:
        """Return the times of steps; in the zone of a DataArray's times, if they had one."""
        labels = self.axis.labels(steps)
        zone = getattr(self.times[0], "tzinfo", None)
        if zone is None or self.layout is None:
            return labels
        dates = require("pandas").DatetimeIndex(labels)
        if self.axis.scale == "instant":
            return dates.tz_localize("UTC").tz_convert(zone)
        return dates.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")

    def labels_results_of(self, X: Any) -> bool:
        """Tell whether both `X` and the training data come from xarray."""
        return self.layout is not None and (is_dataset(X) or is_labelled(X))

    def label_table(self, table: Array, like: Any) -> Any:
        """Return a table with the labels of `like`, if `labels_results_of` it."""
        if self.layout is None or not self.labels_results_of(like):
            return table
        return self.layout.unflatten(table, like)

    def label_runs(self, runs: Array, times: Array) -> Any:
        """Return runs × times × sites with the labels of the training data, if these had any."""
        if self.layout is None:
            return runs
        return self.layout.label_runs(runs, times)
