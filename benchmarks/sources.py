"""The external data sets: who collected each, where it is published, and the files that it takes.

They are not distributed. A folder given as --data has a subfolder for each, under its name here.
"""

from pathlib import Path
from typing import NamedTuple

from common import options, publish


class Source(NamedTuple):
    """A data set; `files` lists each file with the columns or variables that the scripts read."""

    credit: str
    published: str
    files: str


_STATIONS = "stations.csv: station, lon, lat"
SOURCES = {
    "argo_floats": Source(
        "The Argo programme; prepared by Mikael Kuusela",
        "argo2016 in the R package GpGp",
        "argo.csv.gz: time, lon, lat, temp100",
    ),
    "camp_fire_pm25": Source(
        "AirNow and other feeds",
        "Camp_Fire in the R package AirMonitor",
        f"hourly_wide.csv: time, a column per station; {_STATIONS}",
    ),
    "epa_california_pm10": Source(
        "US Environmental Protection Agency, Air Quality System Data Mart",
        "AirData's daily download: California, January to October 2019",
        f"observations.csv: time, station, pm10; {_STATIONS}",
    ),
    "epa_minnesota_pm25": Source(
        "US Environmental Protection Agency, Air Quality System Data Mart",
        "AirData's daily download: Minnesota, 2022",
        f"observations.csv: time, station, pm25; {_STATIONS}",
    ),
    "fulmar": Source(
        "Dutch National Institute for Coastal and Marine Management",
        "fulmar in the R package gstat",
        "fulmar.csv: x, y, fulmar",
    ),
    "heaton_modis": Source(
        "NASA MODIS; subset and split by Heaton and others",
        "github.com/finnlindgren/heatoncomparison",
        "modis.csv.gz: lon, lat, temp, split",
    ),
    "jason3": Source(
        "The Jason-3 mission, distributed by NOAA NCEI",
        "jason3 in the R package GpGp",
        "jason3.csv: time, lon, lat, windspeed",
    ),
    "knmi_hourly": Source(
        "Royal Netherlands Meteorological Institute (KNMI)",
        "github.com/Bowen577/KNMI_EPW_Generator: 2011 to 2020",
        "hourly.nc: wind, temperature, radiation, humidity, rain",
    ),
    "merra2_taiwan_strait": Source(
        "NASA Langley Research Center's POWER Project",
        "POWER's daily regional data: 24 to 27 N, 117.5 to 120 E, August 2015 to August 2025",
        "wind.nc: wind_speed",
    ),
    "missouri_dioxin": Source(
        "US Environmental Protection Agency; Zirschky and Harris",
        "Missouri in the R package CensSpatial",
        "dioxin.csv: x, y, tcdd, below_limit",
    ),
    "new_york_ozone": Source(
        "US Environmental Protection Agency",
        "NYdata in the R package spTimer",
        "ozone.csv: time, lon, lat, ozone, tmax, wind, humidity, split",
    ),
    "noaa_daily": Source(
        "NOAA National Climatic Data Center",
        "NOAA_df_1990 in the R package STRbook",
        f"observations.csv.gz: time, station, tmax, rain; {_STATIONS}",
    ),
    "north_american_rain": Source(
        "Global Historical Climatology Network",
        "NorthAmericanRainfall in the R package fields",
        "rain.csv: lon, lat, trend, trend_se",
    ),
    "safran_wind_220": Source(
        "Météo-France; subset by Obakrim, Benoit, Allard and Rey",
        "github.com/sobakrim/MSTWeatherGen, at commit 050f58d",
        "wind.nc: wind_speed, tmax, precip",
    ),
    "stem_pm10": Source(
        "Michela Cameletti",
        "pm10 in the R package Stem",
        "observations.csv: time, station, log_pm10, emissions, altitude; "
        "stations.csv: station, x_km, y_km, altitude",
    ),
    "trentino_daily": Source(
        "Provincia Autonoma di Trento and other providers",
        "trentino in the R package RMAWGEN",
        "daily.nc: rain, tmax, tmin",
    ),
    "uk_monthly": Source(
        "Met Office, under the Open Government Licence v3.0",
        "The Met Office's historic station data",
        f"observations_1991_2020.csv: time, station, rain; {_STATIONS}",
    ),
}


def external(folder: Path | None, file: str) -> Path:
    """Return the path of a file such as "fulmar/fulmar.csv", or stop and say where to get it."""
    name = Path(file).parts[0]
    source = SOURCES[name]
    if folder is not None and (folder / file).exists():
        return folder / file
    raise SystemExit(
        f"This needs {file} in the folder given as --data. It is published as: {source.published}. "
        f"The files of {name} are {source.files}."
    )


if __name__ == "__main__":
    options(__doc__)
    rows = [[name, source.credit, source.published] for name, source in SOURCES.items()]
    publish("sources", ["data set", "collected by", "published as"], rows)
