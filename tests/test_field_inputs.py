"""Awkward inputs, for every estimator of a field."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import hasty
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skewspatial import (
    MultiResolutionGaussian,
    MultiResolutionSkewT,
    SkewTCopulaField,
    StochasticGenerator,
)
from skewspatial.datasets import make_wind_field

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

WIND = make_wind_field(250, (4, 2), length_scale=2, random_state=0)
DATA = np.rint(100 * WIND.data)
SITES = WIND.sites + np.random.default_rng(0).random((8, 2)) / 3


@pytest.fixture(
    scope="module",
    params=[MultiResolutionSkewT, MultiResolutionGaussian, SkewTCopulaField, StochasticGenerator],
)
def make(request):
    return lambda **options: request.param(**{"sites": SITES, "random_state": 0} | options)


@pytest.fixture(scope="module")
def make_hasty(make):
    """For tests of how data are read: two fits to the same values agree at any iteration."""
    return lambda **options: hasty(make(**options))


@pytest.fixture(scope="module")
def fitted(make):
    return make().fit(DATA)


def draws(model, count=300):
    rows = model.sample(n_samples=2 if isinstance(model, StochasticGenerator) else count)
    return rows.reshape(-1, rows.shape[-1])


def test_containers_and_dtypes_do_not_matter(make_hasty):
    expected = make_hasty().fit(DATA).score(DATA)
    frozen = DATA.copy()
    frozen.flags.writeable = False
    tables = [DATA.astype(int), DATA.astype(np.float32), np.asfortranarray(DATA), frozen]
    for table in [*tables, DATA.tolist(), pd.DataFrame(DATA).astype("Int64"), pl.DataFrame(DATA)]:
        assert make_hasty().fit(table).score(table) == pytest.approx(expected, abs=1e-3)
    assert all(np.array_equal(table, np.rint(100 * WIND.data)) for table in tables)


@pytest.mark.parametrize("unit", [1e-10, 1e6])
def test_units_do_not_matter(make, fitted, unit):
    moved = make(sites=5e6 + 1000 * SITES).fit(unit * DATA).score(unit * DATA)
    assert moved + 8 * np.log(unit) == pytest.approx(fitted.score(DATA), abs=2e-3)


def test_longitude_conventions_agree(make_hasty):
    east = SITES + np.array([179.5, 60])
    west = np.where(east > 180, east - 360, east)
    scores = [
        make_hasty(sites=sites, metric="lonlat").fit(DATA).score(DATA) for sites in (east, west)
    ]
    assert scores[0] == pytest.approx(scores[1], abs=1e-4)


def test_n_jobs_does_not_matter(make):
    # So many rows make several tasks; the copula's fit would have no more with them.
    n_rows = 350 if isinstance(make(), SkewTCopulaField) else 2100
    wind = make_wind_field(n_rows, (6, 5), length_scale=2, random_state=0)
    wind.data[::7, 3] = np.nan
    one, two = (make(sites=wind.sites, n_jobs=n_jobs) for n_jobs in (1, 2))
    if "max_iter" in one.get_params():
        one.max_iter = two.max_iter = 4
    if "calibrate" in one.get_params():  # tested on Irish wind, and on rain
        one.calibrate = two.calibrate = False
    assert_array_equal(
        one.fit(wind.data).score_samples(wind.data), two.fit(wind.data).score_samples(wind.data)
    )
    assert_array_equal(draws(one, 9000), draws(two, 9000))


def test_empty_and_constant_sites_keep_their_place(make_hasty):
    data = DATA.copy()
    data[:, 1] = np.nan
    data[:, 6] = 7.0
    model = make_hasty().fit(data)
    rest = [0, 2, 3, 4, 5, 7]
    assert model.score(data) == pytest.approx(
        make_hasty(sites=SITES[rest]).fit(DATA[:, rest]).score(DATA[:, rest])
    )
    for result in (draws(model), model.predict(data)):
        assert np.isnan(result[:, 1]).all()
        assert_allclose(result[:, 6], 7)
        assert np.isfinite(result[:, rest]).all()


@pytest.mark.parametrize("apart", [0.0, 0.2])
def test_identical_series_stay_nearly_identical(make, apart):
    data = np.column_stack([DATA, DATA[:, 0]])
    sites = np.vstack([SITES, SITES[0] + apart])
    model = make(sites=sites).fit(data)
    assert np.isfinite(model.score_samples(data)).all()
    assert np.corrcoef(draws(model)[:, [0, 8]].T)[0, 1] > 0.97


def test_gaps_of_every_kind_are_used(make):
    data = np.where(np.random.default_rng(0).random(DATA.shape) < 0.2, np.nan, DATA)
    data[10] = np.nan
    data[:200, 2] = np.nan
    model = make().fit(data)
    scores = model.score_samples(data)
    assert np.isfinite(scores).all()
    assert scores[10] == pytest.approx(0, abs=1e-3)
    gaps = np.isnan(data)
    # The generator predicts from the past alone, the others from the rest of the row.
    share = 0.95 if isinstance(model, StochasticGenerator) else 0.8
    assert np.std((model.predict(data) - DATA)[gaps]) < share * np.std(DATA[gaps])
    masked = np.ma.masked_array(np.nan_to_num(data, nan=1e20), gaps)
    assert_array_equal(model.score_samples(masked), scores)


def test_fill_values_warn(fitted):
    data = DATA.copy()
    data[:3, 0] = -9999
    with pytest.warns(UserWarning, match="-9999 3 times"):
        fitted.score(data)


def test_degrees_as_planar_coordinates_warn(make_hasty):
    with pytest.warns(UserWarning, match='metric="lonlat"'):
        make_hasty(sites=pd.DataFrame(SITES, columns=["lon", "lat"])).fit(DATA)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, np.where(DATA.max() == DATA, np.inf, DATA), "infinity"),
        ({}, np.ones_like(DATA), "constant"),
        ({}, DATA[:3], "rows"),
        ({"sites": SITES + 100, "metric": "lonlat"}, DATA, "swapped"),
        (
            {"sites": pd.DataFrame(SITES, columns=["lat", "lon"]), "metric": "lonlat"},
            DATA,
            "swapped",
        ),
        ({"sites": np.where(SITES[3, 1] == SITES, np.nan, SITES)}, DATA, "Column 1 of sites"),
    ],
)
def test_bad_input_is_named(make, options, data, message):
    with pytest.raises(ValueError, match=message):
        make(**options).fit(data)


def test_reordered_columns_are_refused(make_hasty):
    frame = pd.DataFrame(DATA, columns=list("abcdefgh"))
    with pytest.raises(ValueError, match="same order"):
        make_hasty().fit(frame).predict(frame[list("bacdefgh")])


@pytest.mark.parametrize("kind", [MultiResolutionSkewT, MultiResolutionGaussian])
def test_region_of_one_site(kind):
    model = kind(SITES, regions=["a"] + ["b"] * 7, random_state=0).fit(DATA)
    assert_allclose(draws(model, 5000).mean(axis=0), DATA.mean(axis=0), rtol=0.05)
    # A fit that runs out of iterations tries a second start.
    assert np.isfinite(model.set_params(max_iter=2).fit(DATA).log_likelihood_)


def test_sites_at_a_pole_are_one_place_whatever_their_longitude(make_hasty):
    sites = SITES + np.array([0, 85])
    sites[:2, 1] = 90
    turned = sites.copy()
    turned[:2, 0] = [-120, 300]
    scores = [make_hasty(sites=s, metric="lonlat").fit(DATA).score(DATA) for s in (sites, turned)]
    assert scores[0] == pytest.approx(scores[1], abs=1e-4)


def test_sites_in_single_precision_give_the_same_fit(make):
    sites = SITES + np.array([5.123456789, 52.123456789])
    scores = [
        make(sites=s, metric="lonlat").fit(DATA).score(DATA) for s in (sites, np.float32(sites))
    ]
    assert scores[0] == pytest.approx(scores[1], abs=2e-3)


def test_different_series_at_one_place_stay_different(make):
    sites = SITES.copy()
    sites[7] = sites[0]
    found = np.corrcoef(draws(make(sites=sites).fit(DATA), 1000)[:, [0, 7]].T)[0, 1]
    assert found < 0.8


def test_rows_repeated_by_a_join_count_once(make_hasty):
    frame = pd.DataFrame(DATA, index=WIND.times)
    joined = pd.concat([frame, frame[20:60]]).sort_index()
    expected = make_hasty().fit(frame)
    with pytest.warns(UserWarning, match="40 rows of X repeat"):
        model = make_hasty().fit(joined)
    assert model.bic() == pytest.approx(expected.bic())
    assert_allclose(draws(model), draws(expected))
    with warnings.catch_warnings(action="ignore"):
        assert model.score(joined) == pytest.approx(expected.score(frame))
        assert len(model.score_samples(joined)) == len(model.predict(joined)) == len(joined)


@pytest.mark.parametrize("kind", [MultiResolutionGaussian, SkewTCopulaField])
def test_the_bootstrap_counts_repeated_rows_once_too(kind):
    frame = pd.DataFrame(DATA[:60], index=WIND.times[:60])
    model = kind(SITES, random_state=0).fit(frame)
    (expected,) = model.simulate_training_data(frame)
    (found,) = model.simulate_training_data(pd.concat([frame, frame]))
    assert_array_equal(found, expected)


def test_equal_rows_at_different_times_are_no_repeats(make_hasty):
    frame = pd.DataFrame(np.vstack([DATA[:-5], DATA[:5]]), index=WIND.times)
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", ConvergenceWarning)
        assert "250 rows" in make_hasty().fit(frame).summary()


def test_empty_rows_count_as_little_as_absent_ones(make_hasty):
    frame = pd.DataFrame(DATA, index=WIND.times)
    absent = frame.drop(frame.index[100:115])
    empty = absent.reindex(frame.index)
    one, other = make_hasty().fit(absent), make_hasty().fit(empty)
    assert other.score(empty) == pytest.approx(one.score(absent))
    assert other.bic() == pytest.approx(one.bic())
    assert other.bic(empty) == pytest.approx(one.bic(), rel=1e-6)


def test_a_text_column_is_refused(make):
    with pytest.raises(ValueError, match="Dublin"):
        make().fit(pd.DataFrame(DATA[:, :7], columns=list("abcdefg")).assign(h="Dublin"))
