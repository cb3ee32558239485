"""The fidelity report of the default generator on six real records.

python benchmarks/field_fidelity.py --data FOLDER [--runs 100] [--record irish_wind] [--jobs 1]
"""

import xarray as xr
from common import options, publish, target
from sources import external

from skewspatial import StochasticGenerator
from skewspatial.datasets import load_irish_wind
from skewspatial.diagnostics import fidelity

# The file in the folder of external data, and the variable in it.
EXTERNAL = {
    "merra2_taiwan_strait": ("merra2_taiwan_strait/wind.nc", "wind_speed"),
    "safran_wind_220": ("safran_wind_220/wind.nc", "wind_speed"),
    "trentino_tmax": ("trentino_daily/daily.nc", "tmax"),
    "knmi_wind": ("knmi_hourly/hourly.nc", "wind"),
    "knmi_temperature": ("knmi_hourly/hourly.nc", "temperature"),
}
RECORDS = ["irish_wind", *EXTERNAL]
LEAST_SHARE = 0.9


def load(name, folder):
    """Return a record as a DataArray with longitudes and latitudes."""
    if name == "irish_wind":
        wind = load_irish_wind(as_frame=True)
        lon, lat = load_irish_wind().sites.T
        coords = {"time": wind.data.index.values, "lon": ("station", lon), "lat": ("station", lat)}
        return xr.DataArray(wind.data.to_numpy(), coords, ("time", "station"))
    path, variable = EXTERNAL[name]
    with xr.open_dataset(external(folder, path)) as dataset:
        return dataset[variable].load()


def choose_records(chosen, folder, known):
    """Return the names in a list with commas; for none, all that are at hand."""
    if not chosen:
        return known if folder else ["irish_wind"]
    names = chosen.split(",")
    if not set(names) <= set(known):
        raise SystemExit(f"--record must be among {', '.join(known)}; got {chosen}.")
    if folder is None and names != ["irish_wind"]:
        raise SystemExit("Only irish_wind is bundled. Give the others' folder with --data.")
    return names


def main():
    arguments = options(__doc__, data=True, runs=100, record="", jobs=1)
    rows = []
    for name in choose_records(arguments.record, arguments.data, RECORDS):
        record = load(name, arguments.data)
        generator = StochasticGenerator(random_state=0, n_jobs=arguments.jobs).fit(record)
        report = fidelity(generator, record, arguments.runs, random_state=0, n_jobs=arguments.jobs)
        print(f"{name}\n{report}\n", flush=True)
        share = report.n_matches / len(report.checks)
        target(f"share that match on {name}", share, at_least=LEAST_SHARE)
        others = "; ".join(label for label, check in report.checks.items() if not check.matches)
        rows.append([name, f"{report.n_matches} of {len(report.checks)}", others])
    publish("field_fidelity", ["record", "match", "do not match"], rows)


if __name__ == "__main__":
    main()
