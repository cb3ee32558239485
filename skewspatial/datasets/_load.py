"""Loaders for the bundled data; `DESCR` holds each one's credit and terms."""

import csv
import gzip
from importlib.resources import files
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._inputs.checks import check_choice
from .._runtime.extras import require
from .._typing import Array

_FOLDER = files(__package__) / "data"
_TEXT_COLUMNS = {"station": str, "name": str, "landuse": str, "time": "datetime64[D]"}
_INTEGER_COLUMNS = {"sample", "ffreq", "soil", "lime"}


def _column(name: str, cells: tuple[str, ...]) -> Array:
    if name in _TEXT_COLUMNS:
        return np.array(cells, dtype=_TEXT_COLUMNS[name])  # type: ignore[call-overload]
    values = np.array([float(cell or "nan") for cell in cells])
    return values.astype(np.int64) if name in _INTEGER_COLUMNS else values


def _read(filename: str) -> dict[str, Array]:
    content = (_FOLDER / filename).read_bytes()
    text = (gzip.decompress(content) if filename.endswith(".gz") else content).decode()
    columns = zip(*csv.reader(text.splitlines()), strict=True)
    return {name: _column(name, tuple(cells)) for name, *cells in columns}


def _description(name: str) -> str:
    terms, *entries = (_FOLDER / "NOTICE.rst").read_text(encoding="utf-8").split("\n\n")
    return next(entry for entry in entries if entry.startswith(f"``{name}``")) + "\n\n" + terms


def _table(columns: dict[str, Array], names: list[str], as_frame: bool, index: Any = None) -> Any:
    if as_frame:
        return require("pandas").DataFrame({name: columns[name] for name in names}, index=index)
    return np.column_stack([columns[name].astype(np.float64) for name in names])


def _sample(
    name: str, columns: dict[str, Array], features: list[str], target: str, as_frame: bool
) -> Bunch:
    frame = _table(columns, list(columns), True) if as_frame else None
    return Bunch(
        data=_table(columns, features, as_frame),
        target=columns[target] if frame is None else frame[target],
        feature_names=features,
        frame=frame,
        DESCR=_description(name),
    )


def _network(name: str, features: list[str], target: str, as_frame: bool) -> Bunch:
    columns, stations = _read(f"{name}.csv.gz"), _read(f"{name}_stations.csv")
    position = {station: row for row, station in enumerate(stations["station"])}
    rows = [position[station] for station in columns["station"]]
    columns |= {key: values[rows] for key, values in stations.items()}
    if not as_frame and name.endswith("monthly"):
        columns["time"] = columns["time"].astype("datetime64[M]")
    bunch = _sample(name, columns, features, target, as_frame)
    bunch.stations = columns["station"]
    return bunch


def load_irish_wind(*, as_frame: bool = False) -> Bunch:
    """Load daily wind speed in knots at 12 Irish stations, 1961 to 1978.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects, with the dates as the index of `data`.

    Returns
    -------
    Bunch
        `data` (6574 days × 12 stations), `times`, `sites` (longitude and latitude), `stations`
        (codes), `names` and `DESCR`.

    Examples
    --------
    >>> load_irish_wind().data.shape
    (6574, 12)
    """
    wind, stations = _read("irish_wind.csv.gz"), _read("irish_wind_stations.csv")
    times, codes = wind.pop("time"), stations["station"].tolist()
    return Bunch(
        data=_table(wind, codes, as_frame, times),
        times=times,
        sites=_table(stations, ["lon", "lat"], as_frame, codes),
        stations=codes,
        names=stations["name"].tolist(),
        DESCR=_description("irish_wind"),
    )


def load_meuse(*, target: str = "zinc", as_frame: bool = False) -> Bunch:
    """Load heavy metals in the soil of a flood plain of the Meuse.

    Parameters
    ----------
    target : {"zinc", "cadmium", "copper", "lead"}, default="zinc"
        The metal, in mg/kg.
    as_frame : bool, default=False
        Return pandas objects, and every column of the source as `frame`.

    Returns
    -------
    Bunch
        `data` (x and y in metres, scaled distance to the river, flood class, soil class),
        `target`, `grid` (the columns of `data` on a 40 m grid), `feature_names`, `frame` and
        `DESCR`.
    """
    check_choice(target, "target", ("zinc", "cadmium", "copper", "lead"))
    features = ["x", "y", "dist", "ffreq", "soil"]
    bunch = _sample("meuse", _read("meuse.csv"), features, target, as_frame)
    bunch.grid = _table(_read("meuse_grid.csv.gz"), features, as_frame)
    return bunch


def load_midwest_ozone(*, as_frame: bool = False) -> Bunch:
    """Load daily ozone in ppb at 153 stations in the summer of 1987, as a long table.

    Parameters
    ----------
    as_frame : bool, default=False
        Return pandas objects. In an array the time counts days from 1970.

    Returns
    -------
    Bunch
        `data` (time, lon, lat), `target` (with NaN), `stations` (one per row), `feature_names`,
        `frame` and `DESCR`.
    """
    return _network("midwest_ozone", ["time", "lon", "lat"], "ozone", as_frame)


def load_colorado_monthly(*, target: str = "tmax", as_frame: bool = False) -> Bunch:
    """Load monthly weather at 345 stations around Colorado, 1968 to 1997, as a long table.

    Parameters
    ----------
    target : {"tmax", "tmin", "precip"}, default="tmax"
        The variable.
    as_frame : bool, default=False
        Return pandas objects. In an array the time counts months from 1970.

    Returns
    -------
    Bunch
        `data` (time, lon, lat, elevation in m), `target` (with NaN), `stations` (one per row),
        `feature_names`, `frame` and `DESCR`.
    """
    check_choice(target, "target", ("tmax", "tmin", "precip"))
    return _network("colorado_monthly", ["time", "lon", "lat", "elev"], target, as_frame)
