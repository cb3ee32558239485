"""Model output as it comes in files, and the files that its runs make."""

import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skewspatial import StochasticGenerator, load, save

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # of rioxarray

N_TIMES = 90
DATES = pd.date_range("2000-01-01", periods=N_TIMES, freq="6h")
RD_NEW = "EPSG:28992"


def grid():
    values = np.random.default_rng(0).gamma(4, 2, (N_TIMES, 3, 4))
    coords = {"time": DATES, "y": 4e5 - 1e3 * np.arange(3), "x": 1e5 + 1e3 * np.arange(4)}
    return xr.DataArray(values, coords, name="wind", attrs={"units": "m s-1"})


def fit(X):
    return StochasticGenerator(calibrate=False, random_state=0).fit(X)


def beside(dim, **coords):
    bare = grid().drop_vars("time").rename(time=dim)
    return bare.assign_coords({name: (dim, np.asarray(values)) for name, values in coords.items()})


AUXILIARY = {
    "bare dimension": lambda: beside("Time", XTIME=DATES),
    "unnamed dimension": lambda: beside("record", XTIME=DATES),
    "counted dimension": lambda: beside("time", time=np.arange(N_TIMES), XTIME=DATES),
    "lead times": lambda: beside("step", step=DATES - DATES[0], XTIME=DATES),
    "time of issue": lambda: beside("step", issued=DATES.floor("D"), XTIME=DATES),
    "text": lambda: beside("Time", XTIME=DATES.strftime("%Y-%m-%d %H:%M")),
    "dated cells": lambda: beside("Time", XTIME=DATES).assign_coords(opened=("x", DATES[:4])),
}


@pytest.fixture(scope="module")
def indexed():
    return fit(grid())


@pytest.mark.parametrize("make", AUXILIARY.values(), ids=AUXILIARY)
def test_times_beside_their_dimension_give_the_same_runs(indexed, make, tmp_path):
    X = make()
    save(fit(X), tmp_path / "model")
    generator = load(tmp_path / "model")
    runs = generator.sample(1)
    assert_array_equal(runs, indexed.sample(1))
    assert runs.dims[1:] == X.dims
    assert_array_equal(runs.XTIME, X.XTIME)
    assert generator.score(runs) == indexed.score(indexed.sample(1))


def test_unclear_times_are_named():
    with pytest.raises(ValueError, match=r"several time coordinates, \['start', 'stop'\]"):
        fit(beside("Time", start=DATES, stop=DATES + pd.Timedelta("6h")))
    undecoded = beside("Time", XTIME=360.0 * np.arange(N_TIMES))
    undecoded.XTIME.attrs["units"] = "minutes since 2000-01-01"
    with pytest.raises(ValueError, match="not decoded"):
        fit(undecoded)


def test_places_that_are_repeated_at_every_time_are_found():
    X = grid()
    X = X.assign_coords(XLONG=0 * X + X.x / 1e5, XLAT=0 * X + X.y / 1e4)
    generator = fit(X)
    assert generator.var_.metric_ == "lonlat"
    assert generator.sample(1).XLAT.dims == ("y", "x")
    assert np.isfinite(generator.score(X))


def test_an_index_with_a_zone_keeps_it():
    X = grid().assign_coords(time=DATES.tz_localize("Asia/Tokyo"))
    generator = fit(X)
    assert generator.sample(1).indexes["time"].equals(X.indexes["time"])
    assert_array_equal(generator.sample(1, times=X.indexes["time"]), generator.sample(1))
    assert generator.sample(1, times=N_TIMES).indexes["time"].equals(X.indexes["time"])


def test_stacked_cells_unstack(tmp_path):
    land = grid().where(grid().x + grid().y < 5.025e5)
    stacked = land.stack(cell=("y", "x")).dropna("cell")
    save(fit(stacked), tmp_path / "model")
    generator = load(tmp_path / "model")
    runs = generator.sample(2).unstack("cell").reindex_like(land)
    assert_allclose(runs, fit(land).sample(2))
    assert generator.predict(stacked).unstack("cell").sizes == land.sizes


STALE = {
    "valid_range": np.int16([-32000, -100]),
    "valid_min": np.int16(-32000),
    "valid_max": np.int16(-100),
    "actual_range": [0.0, 1.0],
    "cell_measures": "area: cell_area",
    "ancillary_variables": "quality",
}


@pytest.mark.parametrize("decoded", [True, False])
@pytest.mark.parametrize("method", ["sample", "predict"])
def test_results_from_a_packed_file_open_whole(method, decoded, tmp_path):
    source = grid().assign_attrs(STALE).where(grid().x > 1e5)
    source.x.attrs["bounds"] = "x_bounds"
    packing = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 64.0, "_FillValue": -32767}
    source.to_netcdf(tmp_path / "in.nc", encoding={"wind": packing})
    X = xr.load_dataarray(tmp_path / "in.nc", mask_and_scale=decoded)
    result = fit(X).sample(2) if method == "sample" else fit(X).predict(X)
    assert X.x.attrs["bounds"] == "x_bounds"
    result.to_netcdf(tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        values = file["wind"][:]
        assert file["wind"].units == "m s-1"
        assert not {*file["wind"].ncattrs(), *file["x"].ncattrs()} & {*STALE, "bounds"}
    assert values.mask[..., 0].all()
    assert not values.mask[..., 1:].any()
    assert abs(values.mean() - source.mean()) < 4 * source.std() / source.count() ** 0.5


@pytest.mark.parametrize("cells", [slice(None), slice(1, None, 2)], ids=["whole", "sliced"])
@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_written_runs_lie_in_the_right_place(decode_coords, cells, tmp_path):
    source = grid().rio.write_crs(RD_NEW).rio.write_coordinate_system().rio.write_transform()
    source.to_netcdf(tmp_path / "in.nc")
    X = xr.load_dataset(tmp_path / "in.nc", decode_coords=decode_coords).wind.isel(x=cells)
    as_given = X.copy(deep=True)
    with warnings.catch_warnings(action="error", category=UserWarning):
        generator = fit(X)
    save(generator, tmp_path / "model")
    run = load(tmp_path / "model").sample(1)[0]
    for result in (run, generator.predict(X)):
        result.to_netcdf(tmp_path / "out.nc")
        with rioxarray.open_rasterio(tmp_path / "out.nc") as raster:
            assert raster.rio.crs == RD_NEW
            assert_allclose(raster.x, X.x)
            assert_allclose(raster.y, X.y)
            assert_allclose(raster, result)
        assert result.rio.transform() == result.rio.transform(recalc=True)
    assert X.identical(as_given)


def test_a_projection_that_cannot_be_found_is_not_claimed():
    with pytest.warns(UserWarning, match="grid mapping 'crs'.*decode_coords=\"all\""):
        generator = fit(grid().assign_attrs(grid_mapping="crs"))
    assert generator.sample(1).attrs == {"units": "m s-1"}
