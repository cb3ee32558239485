"""The climates of all variables, side by side."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ...._state import State, by_key, of_key
from ...._typing import Array
from ..._sites import SiteMask
from ..._variables import consecutive_blocks
from .model import Climate
from .ordered_pairs import restore_order
from .season import Cycles

_SHARED_NAMES = ("period_",)  # of a state; these follow from the times, which all variables share


class VariableClimate(NamedTuple):
    """One variable's `climate`, with its `columns` among all and its place among the `active`."""

    climate: Climate
    columns: slice
    active: slice


def variable_table(table: Array, columns: slice) -> Array:
    """Return one variable's columns in C order, which for the only variable takes no copy."""
    return np.ascontiguousarray(table[:, columns])


def _side_by_side(tables: list[Array]) -> Array:
    return tables[0] if len(tables) == 1 else np.hstack(tables)


@dataclass
class JointClimate:
    """Acts as a `Climate` on a table that has all sites of one variable, then of the next.

    `parts` has one climate for each variable. `names` are None unless the data were a Dataset.
    `ordered_pairs` number the variables of which the first never exceeds the second.
    """

    parts: list[Climate]
    names: list[Hashable] | None
    ordered_pairs: list[tuple[int, int]]

    def to_state(self) -> State:
        """Return the state of a `Climate`; after a Dataset, its values are dicts by variable."""
        states = [part.to_state() for part in self.parts]
        if self.names is None:
            return states[0]
        shared = {name: states[0][name] for name in _SHARED_NAMES}
        shared["ordered_pairs"] = self.ordered_pairs
        return by_key(dict(zip(self.names, states, strict=True))) | shared

    @classmethod
    def from_state(cls, state: State, names: list[Hashable] | None) -> Self:
        """Undo `to_state`."""
        if names is None:
            return cls([Climate.from_state(state)], names, ordered_pairs=[])
        shared = {name: state[name] for name in _SHARED_NAMES}
        parts = [Climate.from_state(of_key(state, name) | shared) for name in names]
        return cls(parts, names, state["ordered_pairs"])

    def by_variable(self, values: list[Any]) -> Any:
        """Return one value for each part as users see it: a dict, or the only value itself."""
        return values[0] if self.names is None else dict(zip(self.names, values, strict=True))

    @property
    def named_parts(self) -> dict[Hashable, Climate]:
        """The parts by their variables' names; without names, the only one is under None."""
        return dict(zip(self.names or [None], self.parts, strict=True))

    def __iter__(self) -> Iterator[VariableClimate]:
        columns = consecutive_blocks([part.n_sites for part in self.parts])
        active = consecutive_blocks([part.n_active for part in self.parts])
        return map(VariableClimate, self.parts, columns, active, strict=True)

    def __getitem__(self, number: int) -> VariableClimate:
        return list(self)[number]

    def with_part(self, number: int, climate: Climate) -> Self:
        """Return a copy in which one variable has another climate."""
        return replace(self, parts=[*self.parts[:number], climate, *self.parts[number + 1 :]])

    @cached_property
    def mask(self) -> SiteMask:
        """The columns in the fit, and the values of the others."""
        if len(self.parts) == 1:
            return self.parts[0].mask
        return SiteMask(
            active=np.concatenate([part.mask.active + columns.start for part, columns, _ in self]),
            constant=np.concatenate([part.mask.constant for part in self.parts]),
        )

    @property
    def variable(self) -> Array:
        """The number of each active column's variable."""
        return np.repeat(np.arange(len(self.parts)), [part.n_active for part in self.parts])

    @property
    def cycles(self) -> Cycles:
        """The cycles with the most harmonics; all variables have the same periods."""
        return max((part.cycles for part in self.parts), key=lambda cycles: cycles.n_harmonics)

    @property
    def n_sites(self) -> int:
        """The number of all columns, active or not."""
        return sum(part.n_sites for part in self.parts)

    @property
    def n_active(self) -> int:
        """The number of columns in the fit."""
        return sum(part.n_active for part in self.parts)

    def join_sides(self, sides: list[Array | None]) -> Array | None:
        """Join the parts' sides, with zeros for a variable that has none."""
        given = [own for own in sides if own is not None]
        if not given:
            return None
        filled = [
            np.zeros((len(given[0]), part.n_active), np.int8) if own is None else own
            for part, own in zip(self.parts, sides, strict=True)
        ]
        return _side_by_side(filled)

    def sides(self, field: Array) -> Array | None:
        """Return −1 or 1 where an active column's value is censored, or None if none can be."""
        sides = [part.sides(variable_table(field, columns)) for part, columns, _ in self]
        return self.join_sides(sides)

    def to_anomalies(
        self, field: Array, steps: Array, dtype: DTypeLike, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Return the active columns' anomalies, and each row's log-Jacobian."""
        results = [
            part.to_anomalies(variable_table(field, columns), steps, dtype, n_jobs)
            for part, columns, _ in self
        ]
        anomalies, log_jacobians = zip(*results, strict=True)
        return _side_by_side(list(anomalies)), np.sum(log_jacobians, axis=0)

    def to_field(
        self, anomalies: Array, steps: Array, dtype: DTypeLike, *, rounds: bool = False
    ) -> Array:
        """Return the values of all columns; if it `rounds`, as they would be recorded."""
        fields = [
            part.to_field(variable_table(anomalies, active), steps, dtype, rounds=rounds)
            for part, _, active in self
        ]
        restore_order(fields, self.parts, self.ordered_pairs)
        return _side_by_side(fields)

    def clip(self, field: Array) -> None:
        """Move any value of a table of all columns that lies beyond its bound onto it."""
        for part, columns, _ in self:
            values = field[:, columns]
            np.clip(values, part.bounds.lower, part.bounds.upper, out=values)
