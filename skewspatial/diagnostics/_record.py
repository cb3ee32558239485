"""A record on a regular axis of time, and runs laid out alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs.placement import RowPlacement
from .._inputs.records import Layout, read_layout, read_record
from .._inputs.timeaxis import TimeAxis
from .._inputs.times import read_times
from .._inputs.variables import DatasetLayout
from .._typing import Array


class RecordReader(BaseEstimator):
    """Remembers the columns of a record, as an estimator would, to check its runs against them."""


@dataclass(kw_only=True)
class GriddedRecord:
    """`values` has a row for every step from the record's first to its last, member after member.

    `times` are its distinct times in order, or None without any. `layout` is that of xarray data.
    Without dates, a year has `period` steps.
    """

    values: Array
    axis: TimeAxis
    placement: RowPlacement
    times: Any
    layout: Layout | None
    sites: Any
    metric: str
    period: float

    @classmethod
    def read(cls, reader: Any, X: Any, *, sites: Any, metric: str, period: float) -> Self:
        """Read `X` without a model; xarray data bring their own sites."""
        layout = read_layout(X)
        if layout is not None and sites is None:
            sites, metric = layout.sites()
        record = read_record(reader, X, layout, reset=True)
        axis = TimeAxis.fit(record.times or read_times(np.arange(len(record.values))))
        placement = RowPlacement.of(record, axis)
        return cls(
            values=placement.to_grid(record.values),
            axis=axis,
            placement=placement,
            times=None if record.times is None else in_order(record.times.labels, placement),
            layout=layout,
            sites=sites,
            metric=metric,
            period=period,
        )

    def to_table(self, sample: Any) -> Array:
        """Return a generator's runs, one below the other."""
        if self.layout is not None:
            sample, _, _ = self.layout.flatten(sample)
        return sample.reshape(-1, self.values.shape[1])

    @property
    def is_dataset(self) -> bool:
        """Whether the columns hold the sites of one variable, then those of the next."""
        return isinstance(self.layout, DatasetLayout)

    @cached_property
    def steps(self) -> Array:
        """The step of each of `times`."""
        return np.unique(self.placement.steps)

    def place_sample(self, sample: Any) -> Array:
        """Lay out a generator's runs at `times`, one for each member, like `values`."""
        placement = RowPlacement(self.steps, self.placement.n_members)
        return placement.to_grid(self.to_table(sample))


def in_order(labels: Any, placement: RowPlacement) -> Any:
    """Return one of a record's labels for each of its distinct steps."""
    _, rows = np.unique(placement.steps, return_index=True)
    return labels[rows]
