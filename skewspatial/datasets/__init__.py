"""Bundled real data and simulators."""

from ._load import load_colorado_monthly, load_irish_wind, load_meuse, load_midwest_ozone
from ._simulate import make_multiresolution_skew_t, make_wind_field

__all__ = [
    "load_colorado_monthly",
    "load_irish_wind",
    "load_meuse",
    "load_midwest_ozone",
    "make_multiresolution_skew_t",
    "make_wind_field",
]
