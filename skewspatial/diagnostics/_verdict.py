"""An observed value against the spread of the runs."""

from dataclasses import dataclass

import numpy as np

from .._estimator.report import format_table
from .._typing import Array

TOLERANCE = 0.03  # a long record resolves smaller errors than matter in use


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """One statistic of the record, and the same statistic of each run.

    Attributes
    ----------
    group : str
        The heading that it stands under, such as "Spells".
    observed : float
        The record's value.
    runs : ndarray of shape (n_runs,)
        The value of each run.
    tolerance : float
        How far from the runs' median the observed value may lie, if it is outside their range.
    """

    group: str
    observed: float
    runs: Array
    tolerance: float

    @property
    def median(self) -> float:
        """The median of the runs."""
        return float(np.median(self.runs))

    @property
    def least(self) -> float:
        """The least value of any run."""
        return float(self.runs.min())

    @property
    def greatest(self) -> float:
        """The greatest value of any run."""
        return float(self.runs.max())

    @property
    def matches(self) -> bool:
        """Whether the observed value is within the runs' range, or near their median."""
        is_in_range = self.least <= self.observed <= self.greatest
        return is_in_range or abs(self.observed - self.median) <= self.tolerance

    @property
    def verdict(self) -> str:
        """One of "matches", "runs too high" and "runs too low"."""
        if self.matches:
            return "matches"
        return "runs too high" if self.median > self.observed else "runs too low"

    def __repr__(self) -> str:
        spread = f"{self.median:.4g} ({self.least:.4g} to {self.greatest:.4g})"
        return f"<Check: observed {self.observed:.4g}, runs {spread}, {self.verdict}>"


def count_matches(checks: dict[str, Check]) -> int:
    """Return how many of the statistics match."""
    return sum(check.matches for check in checks.values())


def format_count(checks: dict[str, Check]) -> str:
    """Say how many of the statistics match."""
    n_runs = len(next(iter(checks.values())).runs)
    return (
        f"{count_matches(checks)} of {len(checks)} statistics match: they lie within the range "
        f"of {n_runs} run{'s' * (n_runs > 1)}, or within {TOLERANCE:.0%} of the median."
    )


def format_checks(checks: dict[str, Check]) -> str:
    """Return a table with a heading for each group."""
    columns: dict[str, list[str]] = {"": [f"  {name}" for name in checks]}
    for column in ("observed", "median", "least", "greatest"):
        columns[column] = [_format_number(getattr(check, column)) for check in checks.values()]
    header, *rows = format_table(columns).splitlines()
    lines = [header]
    group = None
    for row, check in zip(rows, checks.values(), strict=True):
        if check.group != group:
            group = check.group
            lines.append(group)
        lines.append(f"{row}  {check.verdict}")
    return "\n".join(lines)


def _format_number(value: float) -> str:
    """Show four digits, but no more than four decimals unless nothing else would be left."""
    size = abs(value)
    if size == round(size) and size < 1e6:  # such as a count
        return f"{value:.0f}"
    return f"{value:.4f}" if 1e-3 <= size < 1 else f"{value:.4g}"
