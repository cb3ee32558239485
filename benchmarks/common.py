"""What the benchmark scripts share: their options, and their reports.

A script only prints, unless run_all.py has named a folder for its tables. So a trial with other
options never changes the manual.
"""

import argparse
import csv
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from skewspatial._estimator.report import format_table

RESULTS_VARIABLE = "SKEWSPATIAL_BENCHMARK_RESULTS"
_LEAST_IN_FULL = 1000  # a number this large is written out, without an exponent


def options(description: str | None, data: bool = False, **defaults: Any) -> argparse.Namespace:
    """Read the command line; `defaults` name further options."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("--data", type=Path, help="the folder of the external data sets")
    for name, value in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(value), default=value)
    return parser.parse_args()


def number(value: float, digits: int = 4) -> str:
    """Write a number to so many significant digits."""
    if math.isnan(value):
        return ""
    if abs(value) >= _LEAST_IN_FULL:
        return f"{value:,.0f}"
    return f"{float(f'{value:.{digits}g}'):g}"


def _cells(row: Sequence[Any]) -> list[str]:
    return [number(cell) if isinstance(cell, float) else str(cell) for cell in row]


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table."""
    columns = zip(*map(_cells, rows), strict=True)
    print(format_table(dict(zip(header, columns, strict=True))), end="\n\n", flush=True)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table as CSV, with its numbers rounded."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *map(_cells, rows)])


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table that the manual includes, and write it under `name`."""
    rows = list(rows)
    show(header, rows)
    if folder := os.environ.get(RESULTS_VARIABLE):
        write_table(Path(folder) / f"{name}.csv", header, rows)


def target(
    name: str, value: float, *, at_least: float = -math.inf, at_most: float = math.inf
) -> None:
    """Print a measured figure beside its target."""
    bounds = [("≥", at_least), ("≤", at_most)]
    limits = [f"{sign} {bound:g}" for sign, bound in bounds if math.isfinite(bound)]
    verdict = "met   " if at_least <= value <= at_most else "MISSED"
    print(f"{verdict} {name}: {value:.4g} (target {', '.join(limits)})", flush=True)
