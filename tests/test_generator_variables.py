"""Several variables at once: a Dataset in, a Dataset out."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import BARE
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from sklearn.mixture import GaussianMixture

import skewspatial as ss
from skewspatial import SeasonalVAR, SkewTCopulaField, StochasticGenerator
from skewspatial.fields._copula.graph import VariableGraphs
from skewspatial.fields._variables import FieldColumns

PERSISTENCE = 0.5
AT_ONCE = -0.6  # the correlation of the two latent variables' innovations
N_ERRORS = 4  # standard errors


def places(n_sites):
    return np.random.default_rng(1).random((n_sites, 2))


def normal_fields(n_fields, n_times, n_sites, seed=0):
    """Return independent fields that are correlated in space alone."""
    root = np.linalg.cholesky(np.exp(-cdist(places(n_sites), places(n_sites))))
    return np.random.default_rng(seed).standard_normal((n_fields, n_times, n_sites)) @ root.T


def latent(n_times, n_sites, seed=0):
    """Return two standard fields; the second opposes the first, and follows it a step later."""
    first, other = normal_fields(2, n_times, n_sites, seed)
    second = AT_ONCE * first + np.sqrt(1 - AT_ONCE**2) * other
    first = lfilter([1], [1, -PERSISTENCE], first, axis=0)
    second[1:] += 0.5 * first[:-1]
    return first / first.std(), second / second.std()


def labelled(**tables):
    n_times, n_sites = next(iter(tables.values())).shape
    x, y = places(n_sites).T
    coords = {"time": pd.date_range("2001-01-01", periods=n_times), "station": np.arange(n_sites)}
    coords |= {"x": ("station", x), "y": ("station", y)}
    return xr.Dataset({k: (("time", "station"), table) for k, table in tables.items()}, coords)


def weather(n_times=400, n_sites=4, seed=0):
    first, second = latent(n_times, n_sites, seed)
    record = labelled(wind=np.exp(1.5 + 0.4 * first).astype(np.float32), heat=5 * second)
    record.wind.attrs = {"units": "m s-1", "valid_range": [0, 50]}
    record.heat.attrs = {"units": "K"}
    return record.assign_attrs(title="made up")


def fit(record, **parameters):
    return StochasticGenerator(random_state=0, **parameters).fit(record)


@pytest.fixture(scope="module")
def record():
    return weather()


@pytest.fixture(scope="module")
def fitted(record):
    return fit(record)


def cross_correlations(first, second):
    """Return those at lags −1, 0 and 1, each at one site and between sites."""
    first, second = (np.ma.masked_invalid(np.asarray(table)) for table in (first, second))
    first, second = ((table - table.mean(axis=0)) / table.std(axis=0) for table in (first, second))
    found = []
    for a, b in [(first[1:], second[:-1]), (first, second), (first[:-1], second[1:])]:
        matrix = (a[:, :, None] * b[:, None, :]).mean(axis=0)
        found += [matrix.diagonal().mean(), matrix[~np.eye(len(matrix), dtype=bool)].mean()]
    return np.array(found)


def assert_keeps_cross_correlations(generator, record):
    runs = generator.sample(30).where(record.notnull())
    found = np.array([cross_correlations(*runs.sel(run=k).values()) for k in range(30)])
    observed = cross_correlations(*record.values())
    assert np.abs(observed).max() > 0.25
    # The runs' spread is the standard error of one record, and the fit has seen this one.
    assert np.all(np.abs(found.mean(axis=0) - observed) < N_ERRORS / 2 * found.std(axis=0))


@pytest.mark.parametrize("case", ["plain", "no places", "dry days", "gaps"])
def test_runs_keep_the_cross_correlations(case):
    record = weather(1500)
    if case == "no places":
        record = record.drop_vars(["x", "y"])
    if case == "dry days":
        record["heat"] = record.heat.clip(min=0)
    if case == "gaps":
        record.wind[200:500, :2] = np.nan
        record.heat[900:1100] = np.nan
        record.heat[:, 3] = np.nan
    assert_keeps_cross_correlations(fit(record), record)


def test_a_field_with_more_sites_than_parents_keeps_them_too():
    record = weather(800, n_sites=25)
    assert_keeps_cross_correlations(
        fit(record, innovations=SkewTCopulaField(n_neighbors=6)), record
    )


def test_a_model_without_sites_serves_as_innovations():
    record = weather(1500)
    assert_keeps_cross_correlations(fit(record, innovations=GaussianMixture()), record)


def test_independent_variables_stay_independent():
    first, second = normal_fields(2, 1500, 4)
    runs = fit(labelled(a=first, b=second)).sample(10)
    found = cross_correlations(*(part.values.reshape(-1, 4) for part in runs.values()))
    assert np.abs(found).max() < N_ERRORS / np.sqrt(1500)


def test_each_variable_has_its_own_bounds_and_margin():
    first, second = latent(1500, 4)
    record = labelled(rain=first.clip(min=0) ** 2, humidity=(85 + 10 * second).clip(max=100))
    generator = fit(record, lower_bound={"humidity": -np.inf})
    assert generator.lower_bound_ == {"rain": 0, "humidity": -np.inf}
    assert generator.upper_bound_ == {"rain": np.inf, "humidity": 100}
    runs = generator.sample(20)
    assert runs.rain.min() == 0
    assert runs.humidity.max() == 100
    for name, bound in [("rain", 0), ("humidity", 100)]:
        for statistic in (lambda values: values, lambda values, bound=bound: values == bound):
            found = statistic(runs[name]).mean(["time", "station"])
            assert abs(found.mean() - statistic(record[name]).mean()) < found.std()
    assert "humidity: " in generator.summary()
    forecasts = generator.predict(record)
    assert forecasts.rain.min() >= 0
    assert forecasts.humidity.max() <= 100


def test_variables_that_keep_an_order_keep_it_in_runs():
    middle, below, above = normal_fields(3, 800, 3)
    record = labelled(high=middle + np.exp(above / 2), low=middle - np.exp(below / 2), mid=middle)
    generator = fit(record, **BARE)
    runs = generator.sample(10)
    assert ((runs.low <= runs.mid) & (runs.mid <= runs.high)).all()
    assert "Runs keep low at or below high." in generator.summary()
    assert pickle.loads(pickle.dumps(generator)).sample(10).identical(runs)

    record.low.attrs["units"] = "K"
    record.mid.attrs["units"] = "m"
    runs = fit(record[["low", "mid"]], **BARE).sample(10)
    assert (runs.low > runs.mid).any()


def test_runs_are_labelled_like_the_record(record, fitted, tmp_path):
    runs = fitted.sample(3)
    assert list(runs.data_vars) == ["wind", "heat"]
    assert runs.wind.dims == ("run", "time", "station")
    assert (runs.wind.dtype, runs.heat.dtype) == (np.float32, np.float64)
    assert runs.wind.attrs == {"units": "m s-1"}
    assert runs.attrs == record.attrs
    assert runs.drop_vars("run").coords.to_dataset().identical(record.coords.to_dataset())
    runs.to_netcdf(tmp_path / "runs.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "runs.nc"), runs)


def test_pieces_and_workers_change_nothing(record, fitted):
    runs = fitted.sample(3)
    assert xr.concat(list(fitted.iter_sample(3, n_times=150)), "time").identical(runs)
    assert fit(record, n_jobs=2).sample(3).identical(runs)


def test_a_dataset_of_one_variable_equals_its_array(record):
    of_dataset = fit(record[["wind"]])
    of_array = fit(record.wind)
    assert of_dataset.sample(2).wind.identical(of_array.sample(2))
    assert of_dataset.score(record) == of_array.score(record.wind)
    assert of_dataset.lower_bound_ == {"wind": 0}


def test_new_data_are_read_by_name(record, fitted):
    other = record[["heat", "wind"]].assign(wind=record.wind.T, further=record.heat + 1)
    assert fitted.score(other) == fitted.score(record)
    forecasts = fitted.predict(other)
    assert forecasts.wind.dims == ("station", "time")
    assert forecasts.transpose("time", ...).identical(fitted.predict(record))
    assert_allclose(fitted.score_samples(record).sum(), fitted.log_likelihood_, rtol=1e-5)


def test_held_out_scores_and_forecasts_gain_from_the_other_variable(record, fitted):
    new = weather(seed=1)
    alone = {name: fit(record[name]) for name in record.data_vars}
    gains = fitted.score_samples(new) - sum(alone[k].score_samples(new[k]) for k in alone)
    assert gains.mean() > N_ERRORS * gains.std() / np.sqrt(len(gains))
    errors = [new.heat - fitted.predict(new).heat, new.heat - alone["heat"].predict(new.heat)]
    assert errors[0].std() < errors[1].std()


def test_saving_and_pickling_keep_the_model(record, tmp_path):
    record = record.assign(heat=record.heat.clip(min=0), height=("station", np.arange(4.0)))
    generator = fit(record, upper_bound={"wind": 75})
    ss.save(generator, tmp_path / "model.skewspatial")
    for copy in (ss.load(tmp_path / "model.skewspatial"), pickle.loads(pickle.dumps(generator))):
        assert copy.sample(2).identical(generator.sample(2))
        assert copy.score(record) == generator.score(record)
        assert copy.summary() == generator.summary()


def test_the_bootstrap_refits_all_variables(record, fitted):
    gappy = record.copy(deep=True)
    gappy.heat[:50] = np.nan
    (simulated,) = fitted.simulate_training_data(gappy, 0)
    assert simulated.isnull().equals(gappy.isnull())
    result = ss.parametric_bootstrap(fitted, record, 3, random_state=0)
    assert result.n_failed == 0
    replicates = result.replicates[:, result.names.index("variable_correlation[0, 1]")]
    assert np.all(np.abs(replicates - AT_ONCE) < N_ERRORS / np.sqrt(record.sizes["time"]))


def test_the_transformer_takes_a_dataset(record):
    model = SeasonalVAR()
    innovations = model.fit_transform(record)
    assert_allclose(model.inverse_transform(innovations), np.hstack([record.wind, record.heat]))


def test_an_ensemble_on_a_projected_grid_with_further_variables(tmp_path):
    first, second = (table.reshape(2, 400, 2, 3) for table in latent(800, 6))
    times = xr.date_range("2001-01-01", periods=400, calendar="noleap", use_cftime=True)
    dims = ("member", "time", "y", "x")
    record = xr.Dataset(
        {
            "time_bnds": (("time", "bnds"), np.column_stack([times, times.shift(1, "D")])),
            "crs": ((), 0, {"grid_mapping_name": "transverse_mercator"}),
            "elev": (("y", "x"), np.arange(6.0).reshape(2, 3), {"units": "m"}),
            "x_bnds": (("x", "bnds"), np.zeros((3, 2))),
            "u": (dims, first, {"grid_mapping": "crs"}),
            "v": (dims[::-1], second.T, {"grid_mapping": "crs"}),
        },
        {"time": ("time", times, {"bounds": "time_bnds"}), "y": [0.0, 1e3], "x": [0.0, 1e3, 2e3]},
    )
    generator = fit(record)
    runs = generator.sample(2)
    assert set(runs.data_vars) == {"u", "v", "crs", "elev"}
    assert runs.v.dims == ("run", "time", "y", "x")
    assert runs.elev.identical(record.elev)
    assert abs(xr.corr(runs.u, runs.v) - xr.corr(record.u, record.v)) < N_ERRORS / np.sqrt(800)
    assert generator.predict(record).v.dims == record.v.dims
    runs.to_netcdf(tmp_path / "runs.nc")
    written = xr.load_dataset(tmp_path / "runs.nc", decode_coords="all")
    assert written.v.crs.attrs == record.crs.attrs


def test_places_and_times_may_be_among_the_variables(record, fitted):
    loose = record.rename_dims(time="row").reset_index("time").reset_coords()
    generator = fit(loose)
    assert_array_equal(generator.var_.sites_, places(4))
    assert_array_equal(generator.sample(2).heat, fitted.sample(2).heat)


def test_flags_and_text_are_left_out_with_a_warning(record, fitted):
    flag = (record.heat > 0).astype(np.int8).assign_attrs(flag_meanings="good bad")
    with pytest.warns(UserWarning, match=r"\['flag', 'note'\] of X hold flags, text or dates"):
        generator = fit(record.assign(flag=flag, note=record.heat.astype(str)))
    assert generator.sample(2).identical(fitted.sample(2))


def test_a_variable_may_have_a_single_station():
    record = weather(800, n_sites=7)
    record.heat[:, 1:] = np.nan
    record.wind[:, 0] = np.nan
    runs = fit(record).sample(5)
    assert runs.isnull().all(["run", "time"]).equals(record.isnull().all("time"))
    found, observed = (xr.corr(data.wind[..., 1], data.heat[..., 0]) for data in (runs, record))
    assert abs(found - observed) < N_ERRORS / np.sqrt(800)


def test_sites_whose_variables_never_meet_do_not_dilute_the_correlation():
    record = weather(1500, n_sites=6)
    record.wind[750:, :4] = np.nan
    record.heat[:750, :4] = np.nan
    found = fit(record).innovations_.variable_correlation_[0, 1]
    assert abs(found - AT_ONCE) < N_ERRORS / np.sqrt(1500)


def test_variables_that_never_meet_warn(record):
    is_early = record.time < record.time[200]
    with pytest.warns(UserWarning, match="'wind' and 'heat' share only 0 times"):
        fit(record.assign(wind=record.wind.where(is_early), heat=record.heat.where(~is_early)))


def test_warnings_name_their_variable(record):
    pressure = 1000 + record.heat
    pressure[0, 0] = 999.9  # a true value here
    wind = record.wind.copy()
    wind[5, 1] = 999.9
    with pytest.warns(UserWarning, match="^Variable 'wind': |margins") as caught:
        fit(record.assign(heat=pressure, wind=wind), **BARE)
    messages = [str(warning.message) for warning in caught]
    assert any(text.startswith("Variable 'wind': X holds the value 999.9") for text in messages)
    assert not any("'heat'" in text for text in messages)


@pytest.mark.parametrize(
    ("change", "parameters", "message"),
    [
        (lambda X: X.assign(heat=X.heat.isel(station=0)), {}, "'heat' of X has the dimensions"),
        (lambda X: X.assign(heat=X.heat * np.nan), {}, "Variable 'heat': Every column"),
        (lambda X: X.assign(heat=X.heat.where(X.time < X.time[3])), {}, "'heat': X has 3 rows"),
        (lambda X: X.isel(time=0, drop=True), {}, "one time dimension"),
        (lambda X: X.drop_vars(["wind", "heat"]), {}, "no variable of numbers"),
        (lambda X: X, {"lower_bound": 0}, "Variable 'heat': The values in rows"),
        (lambda X: X, {"upper_bound": {"gust": 9}}, r"names \['gust'\], but the variables"),
        (lambda X: X, {"n_harmonics": {"heat": -1}}, "Variable 'heat': n_harmonics must be"),
        (lambda X: X.wind, {"lower_bound": {"wind": 0}}, "X is no Dataset"),
        (lambda X: X, {"innovations": ss.MultiResolutionSkewT()}, "cannot tell 2 variables"),
    ],
)
def test_what_cannot_be_fitted_is_refused(record, change, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(change(record), **parameters)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X[["wind"]], r"lacks the fitted variables \['heat'\]"),
        (lambda X: X.wind, "the fit was to a Dataset"),
        (lambda X: X.isel(station=[1, 0, 2, 3]), "not on the fitted grid"),
        (lambda X: X.assign(heat=X.heat.astype(str)), "must hold numbers"),
    ],
)
def test_what_cannot_be_scored_is_refused(record, fitted, change, message):
    with pytest.raises(ValueError, match=message):
        fitted.score(change(record))


def test_stencils_and_parents_hold_the_other_variables_at_the_site():
    n_sites = 60
    active = np.delete(np.arange(3 * n_sites), [7, *range(n_sites + 2, 2 * n_sites)])
    columns = FieldColumns.of(active, n_sites, sites=places(n_sites), metric="euclidean")
    stencils = columns.stencils(4)
    graph = VariableGraphs.of(columns, 5, n_jobs=None).joint
    rank = np.argsort(graph.order)
    for column, (stencil, group) in enumerate(zip(stencils, graph.groups, strict=True)):
        at_site = np.flatnonzero(columns.site == columns.site[column])
        assert stencil[0] == column
        assert len(set(stencil)) == 1 + 4 + 2
        assert set(at_site) <= set(stencil)
        parents = group[:-1][group[:-1] >= 0]
        assert_array_equal(group[: len(parents)], parents)
        assert len(set(parents)) == len(parents)
        assert np.all(rank[parents] < rank[column])
        assert set(at_site[at_site < column]) <= set(parents)


def test_the_copula_of_several_variables_needs_few_rows():
    n_rows = 40
    first, other = normal_fields(2, n_rows, 100)
    X = np.hstack([first, AT_ONCE * first + np.sqrt(1 - AT_ONCE**2) * other])
    model = SkewTCopulaField(places(100), n_variables=2, skew=0, df=100, n_neighbors=10).fit(X)
    draws = model.sample(2000, random_state=0)
    found = np.corrcoef(draws.T)[:100, 100:].diagonal()
    assert abs(found.mean() - AT_ONCE) < N_ERRORS * (1 - AT_ONCE**2) / np.sqrt(n_rows)
    assert model.variable_correlation_.shape == (2, 2)
    with pytest.raises(ValueError, match="n_variables=3 cannot share"):
        SkewTCopulaField(n_variables=3).fit(X)
