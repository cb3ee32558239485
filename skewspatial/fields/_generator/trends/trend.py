"""The regressor of a trend, a straight line or a covariate, and how it goes on past the record."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...._inputs.timeaxis import TimeAxis
from ...._state import State, nest, section
from ...._typing import Array
from .covariate import CovariatePath


@dataclass(kw_only=True)
class TrendRegressor:
    """A regressor that goes from −1 to 1 as its source goes from `low` to `high`.

    The source is the step, or a covariate that follows a `path`; the training data have that range.
    A line that `is_held` stays level outside it. The slope has `n_harmonics` of the year.
    """

    low: float
    high: float
    n_harmonics: int = 0
    is_held: bool = False
    path: CovariatePath | None = None

    @classmethod
    def following(cls, series: Any, axis: TimeAxis, steps: Array) -> Self:
        """Take a covariate, which must vary over the training `steps`."""
        path = CovariatePath.read(series, axis, "trend")
        path.check_covers(steps, axis)
        values = path.at(steps)
        if values.min() == values.max():
            raise ValueError(
                "trend is constant over the times of X, so its effect cannot be estimated. Give a "
                "covariate that varies, or trend=False."
            )
        return cls(low=float(values.min()), high=float(values.max()), path=path)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "low": self.low,
            "high": self.high,
            "n_harmonics": self.n_harmonics,
            "is_held": self.is_held,
            **nest("path", {} if self.path is None else self.path.to_state()),
        }

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """Undo `to_state`; an empty state is no trend."""
        if not state:
            return None
        return cls(
            low=state["low"],
            high=state["high"],
            n_harmonics=state["n_harmonics"],
            is_held=state["is_held"],
            path=CovariatePath.from_state(section(state, "path")),
        )

    @property
    def kind(self) -> str:
        """The name by which users know it."""
        return "linear" if self.path is None else "covariate"

    def regressor(self, steps: Array) -> Array:
        """Return its value at each step."""
        source = steps if self.path is None else self.path.at(steps)
        regressor = 2 * (source - self.low) / (self.high - self.low) - 1
        return np.clip(regressor, -1, 1) if self.is_held else regressor

    def describe(self) -> str:
        """Say what the trend follows, in the record and outside it."""
        seasons = "differs by season" if self.n_harmonics else "is the same in all seasons"
        if self.path is not None:
            return (
                f"The trend {seasons}, and follows a covariate {self.path.extent}, which in the "
                f"record lay between {self.low:.3g} and {self.high:.3g}."
            )
        if self.is_held:
            return (
                f"A linear trend was found, which {seasons}. Outside the record it is held at the "
                "level of the nearer end."
            )
        return f"The linear trend {seasons}. Outside the record it goes on as a straight line."
