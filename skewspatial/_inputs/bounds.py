"""Floors and ceilings: values pile up on them, and none lie beyond."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._state import State
from .._typing import Array
from .checks import show_rows

_NOISE = 1e-4  # of the values' spread; so near a bound, a value is on it
_FEWEST_LEVELS = 3  # distinct values beside a pile; fewer are categories, not a quantity
# So many values must be missing just beyond an extreme, by the trend of the counts towards it.
_FEWEST_MISSING = 5
_FEWEST_TIES = 3  # among values that otherwise do not tie
_N_GAPS = 10  # between the levels next to a pile, which give their spacing
_CLEAR_GAP = 6  # spacings; chance leaves so long a gap once in 400 times
_FARTHEST_PILE = 3  # ranges of the other values; a pile beyond is a code for missing data


@dataclass(frozen=True)
class Bounds:
    """A latent value up to `lower_threshold` is observed as `lower`, and likewise at the top.

    A threshold is the bound itself, unless the other values keep away from it, as rounded ones do,
    or those above a detection limit.
    """

    lower: float = -np.inf
    upper: float = np.inf
    lower_threshold: float = -np.inf
    upper_threshold: float = np.inf

    @classmethod
    def find(cls, y: Array, lower_bound: Any, upper_bound: Any) -> Self:
        """Check an estimator's bounds against values with gaps; for None, look for a pile."""
        lower_bound = _read_bound(lower_bound, "lower_bound")
        upper_bound = _read_bound(upper_bound, "upper_bound")
        lowest = -np.inf if lower_bound is None else lower_bound
        highest = np.inf if upper_bound is None else upper_bound
        if not lowest < highest:
            raise ValueError(f"lower_bound={lowest:g} must lie below upper_bound={highest:g}.")
        levels, counts = np.unique(y[~np.isnan(y)], return_counts=True)
        noise = _noise(levels)
        _refuse_beyond(y, lowest, highest, noise, remedy="move the bound")
        floor = _find_floor(levels, counts, lower_bound, noise)
        mirrored = None if upper_bound is None else -upper_bound
        ceiling = _find_floor(-levels[::-1], counts[::-1], mirrored, noise)
        return cls(floor.bound, 0 - ceiling.bound, floor.threshold, 0 - ceiling.threshold)

    def check_new(self, y: Array, held: Array) -> None:
        """Refuse values beyond these bounds, which are those of the `held` values."""
        if self:
            noise = _noise(np.unique(held[~np.isnan(held)]))
            remedy = "fit again on all rows with another bound, since an update keeps it"
            _refuse_beyond(y, self.lower, self.upper, noise, remedy)

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.lower) or np.isfinite(self.upper))

    def sides(self, y: Array) -> Array:
        """Return −1 for a value on the floor, 1 for one on the ceiling, and otherwise 0."""
        return (y >= self.upper_threshold).astype(np.int8) - (y <= self.lower_threshold)

    def observe(self, latent: Array) -> Array:
        """Return what is observed of latent values."""
        if not self:
            return latent
        observed = np.where(latent <= self.lower_threshold, self.lower, latent)
        return np.where(latent >= self.upper_threshold, self.upper, observed)

    def without_gaps(self) -> Self:
        """Return the same bounds as their own thresholds."""
        return type(self)(self.lower, self.upper, self.lower, self.upper)

    def describe(self, y: Array) -> str:
        """Say where the bounds are, and how many of the values lie on them."""
        sides = self.sides(y[~np.isnan(y)])
        return " ".join(
            f"{np.mean(sides == side):.1%} of the values lie on the {name} bound of {bound:g}."
            for side, name, bound in [(-1, "lower", self.lower), (1, "upper", self.upper)]
            if np.isfinite(bound)
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(**state)


def _noise(levels: Array) -> float:
    """Return how near to a bound a value is on it, given the distinct values."""
    return float(_NOISE * np.ptp(np.quantile(levels, [0.25, 0.75])))


def _refuse_beyond(y: Array, lower: float, upper: float, noise: float, remedy: str) -> None:
    for name, bound, is_beyond in [
        ("below lower_bound", lower, y < lower - noise),
        ("above upper_bound", upper, y > upper + noise),
    ]:
        if is_beyond.any():
            rows = show_rows(np.asarray(is_beyond.reshape(len(y), -1).any(axis=1)))
            raise ValueError(
                f"The values in rows {rows} lie {name}={bound:g}. Correct them, or {remedy}."
            )


def _read_bound(bound: Any, name: str) -> float | None:
    if bound is None:
        return None
    is_number = isinstance(bound, int | float | np.integer | np.floating)
    if not is_number or isinstance(bound, bool) or np.isnan(bound):
        raise ValueError(f"{name} must be a number, infinite for no bound, or None; got {bound!r}.")
    return float(bound)


class _Floor(NamedTuple):
    bound: float = -np.inf
    threshold: float = -np.inf


def _find_floor(levels: Array, counts: Array, given: float | None, noise: float) -> _Floor:
    """Return the floor of the distinct values `levels`, which are in order and have `counts`."""
    if given == -np.inf:
        return _Floor()
    n_on_floor = int(
        np.searchsorted(levels, (levels[0] if given is None else given) + noise, "right")
    )
    if given is not None and not n_on_floor:
        return _Floor(given, given)
    piled = levels[:n_on_floor]
    others = levels[n_on_floor:]
    bound = given
    if bound is None:
        if not _is_pile(piled, counts[:n_on_floor], others, counts[n_on_floor:]):
            return _Floor()
        bound = float(piled[counts[:n_on_floor].argmax()])
        bound = 0.0 if abs(bound) <= noise else bound
    threshold = _threshold(bound, others, counts[n_on_floor:])
    return _Floor(bound, max(threshold, float(piled[-1])))


def _is_pile(piled: Array, piled_counts: Array, others: Array, counts: Array) -> bool:
    """Tell a pile or a hard edge from the tapering tail of rounded values."""
    if len(others) < _FEWEST_LEVELS or others[0] - piled[0] > _FARTHEST_PILE * np.ptp(others):
        return False
    n_piled = piled_counts.sum()
    n_next = counts[:2].max()
    if n_next == 1:
        # A tail that thins out towards zero also has many values near it, but no two alike.
        return bool(
            piled_counts.max() >= _FEWEST_TIES or n_piled >= len(others) / _N_GAPS + _N_GAPS
        )
    # A normal tail falls ever faster, and the square allows for that.
    return bool(n_piled * min(n_piled / n_next, 1) ** 2 >= _FEWEST_MISSING)


def _threshold(bound: float, others: Array, counts: Array) -> float:
    """Return where the latent values begin to be seen."""
    if len(others) < 2:
        return bound
    gap = others[0] - bound
    spacing = np.diff(others[: _N_GAPS + 1]).mean()
    if np.median(counts[:_N_GAPS]) > 1:  # a rounded value stands for half a unit on either side
        return float(others[0] - min(gap, spacing) / 2)
    return float(max(bound, others[0] - _CLEAR_GAP * spacing))
