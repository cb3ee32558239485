"""Loaders for the bundled data; `DESCR` holds each one's credit and terms."""

from sklearn.utils import Bunch

from .._inputs.checks import check_choice
from ._files import BundledTable, read_description


def _regression_data(
    name: str, table: BundledTable, *, features: list[str], target: str, as_frame: bool
) -> Bunch:
    """Split `table` into features and target, in scikit-learn's layout."""
    frame = table.to_frame() if as_frame else None
    return Bunch(
        data=table.select(features, as_frame=as_frame),
        target=table[target] if frame is None else frame[target],
        feature_names=features,
        frame=frame,
        DESCR=read_description(name),
    )


def _read_network(name: str) -> BundledTable:
    """Return one row per station and time, with the station's own columns repeated."""
    stations = BundledTable.read(f"{name}_stations.csv")
    return BundledTable.read(f"{name}.csv.gz").join(stations, on="station")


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
    wind = BundledTable.read("irish_wind.csv.gz")
    stations = BundledTable.read("irish_wind_stations.csv")
    times = wind["time"]
    codes = stations["station"].tolist()
    return Bunch(
        data=wind.select(codes, as_frame=as_frame, index=times),
        times=times,
        sites=stations.select(["lon", "lat"], as_frame=as_frame, index=codes),
        stations=codes,
        names=stations["name"].tolist(),
        DESCR=read_description("irish_wind"),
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

    Examples
    --------
    >>> meuse = load_meuse()
    >>> meuse.data.shape, meuse.feature_names
    ((155, 5), ['x', 'y', 'dist', 'ffreq', 'soil'])
    """
    check_choice(target, "target", ("zinc", "cadmium", "copper", "lead"))
    features = ["x", "y", "dist", "ffreq", "soil"]
    table = BundledTable.read("meuse.csv")
    bunch = _regression_data("meuse", table, features=features, target=target, as_frame=as_frame)
    bunch.grid = BundledTable.read("meuse_grid.csv.gz").select(features, as_frame=as_frame)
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

    Examples
    --------
    >>> load_midwest_ozone().data.shape
    (13617, 3)
    """
    name = "midwest_ozone"
    table = _read_network(name)
    features = ["time", "lon", "lat"]
    bunch = _regression_data(name, table, features=features, target="ozone", as_frame=as_frame)
    bunch.stations = table["station"]
    return bunch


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

    Examples
    --------
    >>> load_colorado_monthly(target="precip").feature_names
    ['time', 'lon', 'lat', 'elev']
    """
    check_choice(target, "target", ("tmax", "tmin", "precip"))
    name = "colorado_monthly"
    table = _read_network(name)
    if not as_frame:  # days would not be evenly spaced
        table.columns["time"] = table["time"].astype("datetime64[M]")
    features = ["time", "lon", "lat", "elev"]
    bunch = _regression_data(name, table, features=features, target=target, as_frame=as_frame)
    bunch.stations = table["station"]
    return bunch
