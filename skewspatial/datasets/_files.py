"""Reading the bundled files, without pandas unless a frame is asked for."""

import csv
import gzip
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, Self

import numpy as np

from .._runtime.extras import require
from .._typing import Array

_FOLDER = files(__package__) / "data"
_TEXT_COLUMNS = {"station", "name", "landuse"}
_INTEGER_COLUMNS = {"sample", "ffreq", "soil", "lime"}


def read_description(name: str) -> str:
    """Return a data set's paragraph of the notice, followed by the terms that all share."""
    notice = (_FOLDER / "NOTICE.rst").read_text(encoding="utf-8")
    terms, *entries = notice.split("\n\n")
    entry = next(entry for entry in entries if entry.startswith(f"``{name}``"))
    return f"{entry}\n\n{terms}"


def _parse_column(name: str, cells: Sequence[str]) -> Array:
    if name == "time":
        return np.array(cells, dtype="datetime64[D]")
    if name in _TEXT_COLUMNS:
        return np.array(cells, dtype=str)
    values = np.array([float(cell or "nan") for cell in cells])
    return values.astype(np.int64) if name in _INTEGER_COLUMNS else values


@dataclass
class BundledTable:
    """The `columns` of a CSV file, by name."""

    columns: dict[str, Array]

    @classmethod
    def read(cls, filename: str) -> Self:
        """Read a bundled file, which may be compressed; an empty cell is NaN."""
        content = (_FOLDER / filename).read_bytes()
        if filename.endswith(".gz"):
            content = gzip.decompress(content)
        header, *rows = csv.reader(content.decode().splitlines())
        named_cells = zip(header, zip(*rows, strict=True), strict=True)
        return cls({name: _parse_column(name, cells) for name, cells in named_cells})

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def join(self, other: BundledTable, on: str) -> BundledTable:
        """Add to each row the columns of the row of `other` that has the same key."""
        row_of_key = {key: row for row, key in enumerate(other[on])}
        rows = [row_of_key[key] for key in self[on]]
        added = {name: values[rows] for name, values in other.columns.items()}
        return BundledTable(self.columns | added)

    def select(self, names: list[str], *, as_frame: bool, index: Any = None) -> Any:
        """Return some columns as floats in an array, or as a frame with this `index`."""
        if as_frame:
            return require("pandas").DataFrame({name: self[name] for name in names}, index=index)
        return np.column_stack([self[name].astype(np.float64) for name in names])

    def to_frame(self) -> Any:
        """Return all columns as a frame."""
        return self.select(list(self.columns), as_frame=True)
