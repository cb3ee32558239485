"""A record on a regular axis of time."""

from dataclasses import dataclass
from typing import Any, Self

from .._inputs.placement import RowPlacement
from .._inputs.records import FieldRecord, Layout
from .._inputs.timeaxis import TimeAxis
from .._inputs.variables import DatasetLayout
from .._typing import Array
from ..fields._generator.domain import FieldDomain


@dataclass(kw_only=True)
class GriddedRecord:
    """`values` has a row for every step from the record's first to its last, member after member.

    `layout` is that of xarray data. Without dates, a year has `period` steps.
    """

    values: Array
    axis: TimeAxis
    placement: RowPlacement
    layout: Layout | None
    sites: Any
    metric: str
    period: float

    @classmethod
    def of(
        cls, record: FieldRecord, placement: RowPlacement, domain: FieldDomain, period: float
    ) -> Self:
        """Take a record that has this `placement` on the axis of `domain`."""
        return cls(
            values=placement.to_grid(record.values),
            axis=domain.axis,
            placement=placement,
            layout=domain.layout,
            sites=domain.sites,
            metric=domain.metric,
            period=period,
        )

    @property
    def is_dataset(self) -> bool:
        """Whether the columns hold the sites of one variable, then those of the next."""
        return isinstance(self.layout, DatasetLayout)
