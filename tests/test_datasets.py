from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skewspatial import datasets


def test_irish_wind():
    wind, frame = datasets.load_irish_wind(), datasets.load_irish_wind(as_frame=True)
    assert wind.data.mean() == pytest.approx(10.23, abs=0.005)
    assert_array_equal(wind.data, frame.data)
    assert frame.data.loc["1961-01-02", "RPT"] == 14.71
    assert frame.sites.loc["VAL", "lon"] == -10.25
    assert "Raftery" in wind.DESCR


@pytest.mark.parametrize(
    ("load", "shape", "mean"),
    [
        (datasets.load_meuse, (155, 5), 469.7),
        (datasets.load_midwest_ozone, (13617, 3), 51.05),
        (datasets.load_colorado_monthly, (91384, 4), None),
    ],
)
def test_tables(load, shape, mean):
    plain, frame = load(), load(as_frame=True)
    assert plain.data.shape == frame.data.shape == shape
    assert_array_equal(plain.target, frame.target)
    assert mean is None or np.nanmean(plain.target) == pytest.approx(mean, rel=1e-3)
    assert "General Public License" in plain.DESCR


def test_bundle_stays_small():
    folder = files("skewspatial.datasets") / "data"
    assert sum(len(path.read_bytes()) for path in folder.iterdir()) < 1.5e6


def test_wind_field_is_positive_persistent_and_smooth():
    data = datasets.make_wind_field(500, (4, 30), random_state=0).data
    assert data.min() > 0
    assert np.corrcoef(data[1:, 0], data[:-1, 0])[0, 1] > 0.4
    assert np.corrcoef(data[:, 0], data[:, 1])[0, 1] > 0.9 > 0.3 > np.corrcoef(data.T)[0, 29]
