"""SpaceTimeKriging against dense conditioning, and what it finds in data of a known law."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, norm
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF

from skewspatial import SpaceTimeKriging, load, parametric_bootstrap, save
from skewspatial._numerics.optimize import maximise
from skewspatial._process.covariance import RowNoise
from skewspatial._process.likelihood import Likelihood
from skewspatial._process.solvers.dense import Dense
from skewspatial._process.solvers.tables import StationSteps, Tabulated
from skewspatial.kernels import Exponential, Matern
from skewspatial.model_selection import rolling_forecast
from skewspatial.spacetime._continuous.components import product_family
from skewspatial.spacetime._continuous.mixing import Mixing
from skewspatial.spacetime._continuous.neighbours import Solvers
from skewspatial.spacetime._continuous.search import Search
from skewspatial.spacetime._continuous.spacing import Spacing

pytestmark = pytest.mark.filterwarnings("error")

PERIOD = 5.0
KERNELS = {
    "kernel": Exponential(0.2),
    "time_kernel": Exponential(1.5),
    "long_kernel": Matern(0.8),
    "long_time_kernel": Exponential(3.0),
    "site_kernel": Exponential(0.5),
    "level_kernel": Exponential(4.0),
    "local_kernel": Exponential(6.0),
}
VARIANCES = {"short": 0.5, "long": 1.0, "level": 0.4, "local": 0.2, "field": 0.8, "offset": 0.3}
VARIANCES |= {"5 cycle": 0.6, "5 cycle field": 0.3, "5 cycle offset": 0.1}
NUGGET = 0.15
COLUMNS = {"time": 0, "coords": [1, 2], "warp": None}
PLAIN = COLUMNS | {"learn_correlations": False, "local_scale": False}
FIXED = PLAIN | KERNELS | {"variances": VARIANCES, "nugget": NUGGET, "periods": [PERIOD]}
# For what is settled before the search, such as the cycles.
SKETCH = KERNELS | {"warp": None, "n_neighbors": 5, "tol": 1.0}


def covariance(a, b, joint=False, cycle=True):
    """The model's signal, written out; rows are time, x, y."""
    h = cdist(a[:, 1:3], b[:, 1:3])
    t = cdist(a[:, :1], b[:, :1])
    same = h == 0
    short = np.exp(-np.hypot(h / 0.2, t / 1.5)) if joint else np.exp(-h / 0.2 - t / 1.5)
    x = np.sqrt(3) * h / 0.8
    site = np.exp(-h / 0.5)
    waves = sum(np.cos(2 * np.pi * k * t / PERIOD) / k**2 for k in (1, 2, 3)) / (1 + 1 / 4 + 1 / 9)
    total = 0.5 * short + (1 + x) * np.exp(-x - t / 3) + 0.4 * np.exp(-t / 4)
    total += 0.2 * same * np.exp(-t / 6) + 0.8 * site + 0.3 * same
    return total + cycle * waves * (0.6 + 0.3 * site + 0.1 * same)


def visits(n_rows, n_stations, seed=0, span=20.0):
    """Return rows at random times of some stations, with a covariate, and their values."""
    rng = np.random.default_rng(seed)
    places = rng.random((n_stations, 2))[np.arange(n_rows) % n_stations]
    X = np.column_stack([span * rng.random(n_rows), places, rng.standard_normal(n_rows)])
    root = np.linalg.cholesky(covariance(X, X) + NUGGET * np.eye(n_rows))
    return X, 3 + 2 * X[:, 3] + root @ rng.standard_normal(n_rows)


def new_rows(X):
    """Return a training row, a station later on, and two rows each at two new places."""
    places = [X[0, 1:3], X[1, 1:3], [0.3, 0.6], [0.3, 0.6], [0.35, 0.6], [1.5, 0.2]]
    return np.column_stack([[X[0, 0], 22, 7, 9.5, 7, 7], places, np.linspace(-1, 1, 6)])


def condition(X, y, new, signal=covariance, noise=NUGGET):
    """Return the log-likelihood at the best trend, and the signal's mean and covariance."""
    matrix = signal(X, X) + noise * np.eye(len(X))
    precision = np.linalg.inv(matrix)
    design, new_design = (np.column_stack([np.ones(len(one)), one[:, 3:]]) for one in (X, new))
    trend_covariance = np.linalg.inv(design.T @ precision @ design)
    trend = trend_covariance @ design.T @ precision @ y
    weights = signal(new, X) @ precision
    left = new_design - weights @ design
    errors = signal(new, new) - weights @ signal(X, new) + left @ trend_covariance @ left.T
    log_likelihood = multivariate_normal(design @ trend, matrix).logpdf(y)
    return log_likelihood, weights @ y + left @ trend, errors


def assert_draws_have(draws, mean, matrix):
    variances = matrix.diagonal()
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / len(draws)))
    errors = np.sqrt((np.outer(variances, variances) + matrix**2) / len(draws))
    assert np.all(np.abs(np.cov(draws.T) - matrix) < 4.5 * errors)


@pytest.mark.parametrize("n_neighbors", [None, 70])
@pytest.mark.parametrize("separable", [True, False])
def test_likelihood_predictions_and_draws_equal_dense_conditioning(n_neighbors, separable):
    def signal(a, b):
        return covariance(a, b, joint=not separable)

    X, y = visits(60, 6)
    new = new_rows(X)
    model = SpaceTimeKriging(**FIXED, n_neighbors=n_neighbors, separable=separable).fit(X, y)
    log_likelihood, mean, matrix = condition(X, y, new, signal)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-6)
    assert_allclose(model.predict(new, True, noise=False), [mean, matrix.diagonal() ** 0.5], 1e-6)
    assert_allclose(model.predict(new, True)[1] ** 2, matrix.diagonal() + NUGGET, 1e-6)
    assert_draws_have(model.sample(new, 20_000, 0), mean, matrix + NUGGET * np.eye(6))
    free = model.sample(new, 20_000, 0, conditional=False, noise=False)
    assert_draws_have(free, model.intercept_ + model.coef_ * new[:, 3], signal(new, new))


@pytest.mark.parametrize("n_neighbors", [None, 70])
def test_update_equals_a_fit_with_the_parameters_fixed(n_neighbors):
    X, y = visits(64, 8)
    is_first = (X[:, 0] < 14) & (np.arange(64) % 8 > 0)  # later times, and a new station
    model = SpaceTimeKriging(**PLAIN, periods=[PERIOD], n_neighbors=n_neighbors)
    model.fit(X[is_first], y[is_first]).update(X[~is_first], y[~is_first])
    variances = dict.fromkeys(VARIANCES, 0) | model.variances_
    fixed = clone(model).set_params(**model.kernels_, variances=variances, nugget=model.nugget_)
    fixed.fit(X, y)
    assert model.log_likelihood_ == pytest.approx(fixed.log_likelihood_, abs=1e-6)
    assert_allclose(model.predict(new_rows(X), True), fixed.predict(new_rows(X), True), 1e-6)


@pytest.mark.parametrize("n_neighbors", [None, 70])
def test_known_errors_add_to_the_nugget(n_neighbors):
    X, y = visits(60, 6)
    errors = np.linspace(0, 1, 60)
    model = SpaceTimeKriging(**FIXED, error=4, n_neighbors=n_neighbors)
    model.fit(np.column_stack([X, errors]), y)
    log_likelihood, mean, matrix = condition(X, y, new_rows(X), noise=NUGGET + errors**2)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-6)
    found = model.predict(new_rows(X), True, noise=False)
    assert_allclose(found, [mean, matrix.diagonal() ** 0.5], 1e-6)


@pytest.mark.parametrize("n_neighbors", [None, 70])
def test_one_limit_gives_the_moments_of_a_truncated_normal(n_neighbors):
    X, y = visits(60, 6)
    new = new_rows(X)
    new[0] = X[0]  # the censored row
    _, mean, matrix = condition(X[1:], y[1:], new)
    variance = matrix[0, 0] + NUGGET
    y[0] = mean[0] - 0.5 * variance**0.5
    hazard = norm.pdf(0.5) / norm.cdf(-0.5)
    mean = mean - matrix[0] * hazard / variance**0.5
    variances = matrix.diagonal() - matrix[0] ** 2 * hazard * (hazard - 0.5) / variance
    model = SpaceTimeKriging(**FIXED, censored=4, n_neighbors=n_neighbors)
    model.fit(np.column_stack([X, np.arange(60) == 0]), y)
    assert_allclose(model.predict(new, True, noise=False), [mean, variances**0.5], atol=0.005)


@pytest.mark.parametrize("separable", [True, False])
def test_the_gradient_is_that_of_the_likelihood(separable):
    X, y = visits(70, 7)
    free = {"kernel": Matern((None, None), nu=None), "periods": [PERIOD], "separable": separable}
    model = SpaceTimeKriging(**FIXED).fit(X, y)
    model.set_params(**dict.fromkeys(KERNELS, Exponential()) | free, variances=None, nugget=None)
    sample = model._sample.observations
    layout = model._sample.layout
    family = product_family(model, sample.points, layout, Spacing.of(sample.points, layout))
    theta = family.centre + 0.3 * np.random.default_rng(0).standard_normal(family.size)
    exact = Likelihood(Dense(sample.points), sample, family, restricted=True)
    steps = 1e-4 * np.eye(family.size)
    expected = [(exact.value(theta + step) - exact.value(theta - step)) / 2e-4 for step in steps]
    assert_allclose(exact.evaluate(theta).gradient, expected, atol=1e-4)

    # With all rows as neighbours the split is exact; with all probes, so is its trace.
    solver = Solvers(model._sample, None).make(
        family.at(theta), model._parameters.stretch, 70, 1000
    )
    solver._probes = np.eye(solver.basis.size)
    split = Likelihood(solver, sample, family, restricted=True).evaluate(theta)
    assert split.value == pytest.approx(exact.value(theta), abs=1e-6)
    assert_allclose(split.gradient, expected, atol=1e-4)


@pytest.mark.parametrize(("freq", "is_mixed"), [("3h", False), ("MS", False), ("D", True)])
def test_tables_give_the_terms_that_the_kernels_give(freq, is_mixed):
    X, field = panel(40, 6, freq=freq)
    field[np.random.default_rng(0).random(field.shape) < 0.1] = np.nan
    model = SpaceTimeKriging(Matern((None, None)), warp=None, periods=[], max_iter=1, tol=1e9)
    sample = model.fit(X, field.ravel())._sample
    points, layout = sample.observations.points, sample.layout
    family = product_family(model, points, layout, Spacing.of(points, layout))
    rng = np.random.default_rng(0)
    signal = family.at(family.centre + 0.3 * rng.standard_normal(family.size))
    if is_mixed:
        shift = 0.1 * rng.standard_normal((6, 6))
        signal = Mixing(signal.held(), layout, np.arange(6), shift).covariance
    signal = signal.with_row_noise(RowNoise(rng.random(len(points)), rng.random((1, len(points)))))
    vectors = rng.standard_normal((2, len(points)))

    solver = Solvers(sample, None).make(signal, model._parameters.stretch, 10, 1000)
    assert isinstance(solver._quickest(signal), Tabulated)
    found = solver.terms(signal, vectors)
    solver._grid = None
    for name, expected in vars(solver.terms(signal, vectors)).items():
        assert_allclose(getattr(found, name), expected, rtol=1e-9, atol=1e-9)


def test_times_off_any_step_get_no_tables():
    points = np.column_stack([np.zeros(4), [0, 1, 2.001, 5], np.zeros(4)])
    assert StationSteps.find(points, points[:1], time_column=1) is None


class TwoHills:
    """A likelihood with a hill at each of two `tops`; the second is higher by `rise`."""

    def __init__(self, bounds, tops, rise):
        self.bounds = bounds
        self.tops = tops
        self.heights = np.array([0, rise])

    def scoring(self, theta):
        curvature = 400
        values = self.heights - curvature * np.square(theta - self.tops).sum(axis=1) / 2
        slope = curvature * (self.tops[values.argmax()] - theta)
        return values.max(), slope, curvature * np.eye(len(theta))

    def value(self, theta):
        return self.scoring(theta)[0]


@pytest.mark.parametrize("rise", [5, -5])
@pytest.mark.parametrize("confusion", ["short and local", "seasonal level"])
def test_restarts_find_time_scales_that_were_shared_out_wrongly(confusion, rise):
    X, field = panel(40, 6)
    model = SpaceTimeKriging(warp=None, periods=[])
    spacing = model._lay_out(X, field.ravel())
    sample = model._sample
    family = product_family(model, sample.observations.points, sample.layout, spacing)
    short, local, level, long = (
        family.length_position(f"{name}_kernel") for name in ("time", "local", "level", "long_time")
    )
    near, far = tops = np.tile(family.centre, (2, 1))
    if confusion == "short and local":
        near[[short, local]] += [-0.5, 0.5]
        far[[short, local]] = near[[local, short]]
    else:
        tops[:, long] -= 2
        near[level] = near[long] + 2.5
        far[level] = far[long] + 0.5
    hills = TwoHills(family.bounds, tops, rise)
    first = maximise(hills, family.centre, tol=1e-6, max_iter=30)
    assert_allclose(first.theta, near, atol=1e-3)

    search = Search(family, Solvers(sample, None), None, tol=0, max_iter=1, verbose=0)
    assert_allclose(search._highest_hill(hills), far if rise > 0 else near, atol=0.1)


def test_few_neighbours_lose_little_beside_exact_effects():
    X, y = visits(1200, 20, span=100.0)
    _, mean, matrix = condition(X[200:], y[200:], X[:200])
    found, std = SpaceTimeKriging(**FIXED).fit(X[200:], y[200:]).predict(X[:200], True)
    exact_std = np.sqrt(matrix.diagonal() + NUGGET)
    assert np.sqrt(np.mean(np.square((found - mean) / exact_std))) < 0.12
    assert_allclose(std, exact_std, rtol=0.03)


@pytest.mark.parametrize("n_stations", [30, 900])
def test_large_draws_have_the_models_variogram(n_stations):
    X, y = visits(60, 6)
    model = SpaceTimeKriging(**FIXED).fit(X, y)
    rng = np.random.default_rng(0)
    places = rng.random((n_stations, 2))[np.arange(900) % n_stations]
    times = rng.uniform(0, 20, 900) if n_stations == 900 else np.arange(900) // 30
    new = np.column_stack([times, places, np.zeros(900)])
    draws = model.sample(new, 1000, 0, conditional=False, noise=False)
    some = np.arange(0, 900, 45)
    assert_draws_have(draws[:, some], model.intercept_, covariance(new[some], new[some]))


def panel(n_times, n_stations, seed=0, freq="D"):
    """Return a table of dates, and a field that is independent from time to time."""
    rng = np.random.default_rng(seed)
    places = rng.random((n_stations, 2))
    root = np.linalg.cholesky(Exponential(0.5)(places) + 0.1 * np.eye(n_stations))
    field = rng.standard_normal((n_times, n_stations)) @ root.T
    time, station = np.divmod(np.arange(field.size), n_stations)
    dates = pd.date_range("2020-01-01", periods=n_times, freq=freq)[time]
    return pd.DataFrame({"time": dates, "x": places[station, 0], "y": places[station, 1]}), field


@pytest.fixture(scope="module")
def twins():
    """A network in which two far stations share much that the others lack, with gaps at one."""
    X, field = panel(160, 8)
    far = cdist(X[["x", "y"]][:8], X[["x", "y"]][:1]).argmax()
    field[:, [0, far]] += 1.5 * np.random.default_rng(1).standard_normal((160, 1))
    is_gap = (X.index % 8 == 0) & (X.index // 8 % 4 == 0)
    model = SpaceTimeKriging(warp=None, local_scale=False, periods=[])
    return X, field.ravel(), is_gap, model.fit(X[~is_gap], field.ravel()[~is_gap])


def test_correlations_that_do_not_follow_distance_are_learnt(twins):
    X, y, is_gap, model = twins
    plain = clone(model).set_params(learn_correlations=False).fit(X[~is_gap], y[~is_gap])
    errors = [np.std(one.predict(X[is_gap]) - y[is_gap]) for one in (model, plain)]
    assert errors[0] < 0.8 * errors[1]
    assert model.n_parameters_ - plain.n_parameters_ == round(model.learnt_parameters_) > 0
    elsewhere = X[is_gap].assign(x=0.5)
    assert_allclose(model.predict(elsewhere, True), plain.predict(elsewhere, True))
    assert "learnt parameters" in model.summary()


def test_learnt_correlations_give_draws_and_predictions_of_one_law(twins, tmp_path):
    X, _, is_gap, model = twins
    elsewhere = X[:3].assign(x=[0.4, 0.4, 0.9], y=0.5, time=X.time[[0, 8, 0]].to_numpy())
    new = pd.concat([X[is_gap][:2], X[1:3], elsewhere])
    mean, std = model.predict(new, True)
    draws = model.sample(new, 4000, 0)
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * std / np.sqrt(4000))
    assert_allclose(draws.std(axis=0), std, rtol=4.5 / np.sqrt(8000))
    assert_allclose([model.predict(new[k : k + 1])[0] for k in range(7)], mean)
    save(model, tmp_path / "model")
    assert_allclose(load(tmp_path / "model").predict(new, True), [mean, std], rtol=1e-12)

    # A place right beside a station shares its errors, in a forecast too.
    pair = X.loc[[1, 1]].assign(time=pd.Timestamp("2021-01-01"))
    assert (
        np.corrcoef(model.sample(pair.assign(x=pair.x + np.array([0, 1e-3])), 500, 0).T)[0, 1] > 0.6
    )

    # A new station's own values then count, as they would anywhere.
    updated = load(tmp_path / "model").update(elsewhere[:1], mean[4:5] + 3)
    assert updated.predict(elsewhere[:1])[0] > mean[4] + 1


def test_threads_and_the_order_of_the_rows_change_nothing(twins):
    X, y, is_gap, model = twins
    order = np.random.default_rng(0).permutation(np.flatnonzero(~is_gap))
    other = clone(model).set_params(n_jobs=2).fit(X.iloc[order], y[order])
    assert_allclose(other.predict(X[is_gap], True), model.predict(X[is_gap], True), rtol=1e-9)
    assert_allclose(other.sample(X[is_gap], 2, 0), model.sample(X[is_gap], 2, 0), rtol=1e-9)


def test_a_forecast_stays_as_it_was_made(twins):
    X, y, is_gap, model = twins
    model = copy.deepcopy(model)
    expected = model.predict(X[is_gap])
    forecast = model.predict_distribution(X[is_gap])
    model.update(X[is_gap], y[is_gap])
    assert_allclose(forecast.mean(), expected)


def test_rolling_forecasts_need_no_step():
    X, y = visits(150, 10)
    scores = rolling_forecast(SpaceTimeKriging(**FIXED), X, y, horizon=1.0, origins=[15.0, 17.5])
    rows = scores.rows["row"][scores.rows["origin"] == 17.5]
    is_known = X[:, 0] <= 17.5
    _, mean, _ = condition(X[is_known], y[is_known], X[rows])
    assert_allclose(scores.rows["mean"][scores.rows["origin"] == 17.5], mean, rtol=1e-6)
    assert scores.n_fits == 1


def test_nothing_is_learnt_or_scaled_where_the_kernels_are_right():
    X, field = panel(120, 10)
    model = SpaceTimeKriging(warp=None).fit(X, field.ravel())
    assert (model.learnt_parameters_, model.has_local_scale_, model.periods_) == (0, False, ())


def test_intervals_follow_the_local_roughness():
    rng = np.random.default_rng(0)
    X = rng.random((1400, 3))
    noise = np.where(X[:, 1] < 0.5, 0.2, 1.0)
    y = np.sin(6 * X[:, 2] + 3 * X[:, 0]) + noise * rng.standard_normal(1400)
    model = SpaceTimeKriging(**COLUMNS).fit(X[:1000], y[:1000])
    _, std = model.predict(X[1000:], True)
    assert np.median(std[X[1000:, 1] < 0.3]) < 0.4 < 0.85 < np.median(std[X[1000:, 1] > 0.7])
    draws = model.sample(X[1000:1010], 4000, 0)
    assert_allclose(draws.std(axis=0), std[:10], rtol=4.5 / np.sqrt(8000))


@pytest.mark.parametrize(
    ("freq", "n_times", "period"), [("3h", 120, 1.0), ("D", 140, 7.0), ("MS", 96, 365.2425)]
)
def test_cycles_are_found_and_carried_into_forecasts(freq, n_times, period):
    X, field = panel(n_times + 24, 5, freq=freq)
    days = (X.time - X.time[0]) / pd.Timedelta("1D")
    cycle = 3 * np.sin(2 * np.pi * days / period) * (1 + X.x)
    is_past = X.index < 5 * n_times
    model = SpaceTimeKriging(warp=None).fit(X[is_past], (cycle + field.ravel())[is_past])
    assert model.periods_ == (period,)
    # Six coefficients from about a hundred times of noise with a variance of one.
    assert np.std(model.predict(X[~is_past]) - cycle[~is_past]) < 2 * np.sqrt(6 / n_times)


def test_a_cycle_that_the_stations_cancel_is_found():
    X, field = panel(120, 6, freq="3h")
    cycle = 2 * np.cos(2 * np.pi * X.time.dt.hour / 24) * (-1) ** X.index
    model = SpaceTimeKriging(**SKETCH).fit(X, cycle + field.ravel())
    assert model.periods_ == (1.0,)


def test_periods_may_be_durations_or_days():
    X, field = panel(40, 3, freq="3h")
    for periods in (["12h", "D"], [pd.Timedelta("1D"), 0.5]):
        model = SpaceTimeKriging(**SKETCH, periods=periods).fit(X, field.ravel())
        assert model.periods_ == (0.5, 1.0)


def test_times_of_any_kind_give_one_fit():
    X, y = visits(80, 8)
    X[:, 0] = X[:, 0].round(3)
    expected = SpaceTimeKriging(**PLAIN).fit(X, y).predict(X, True)
    dates = pd.Timestamp("2021-03-20", tz="UTC") + pd.to_timedelta(X[:, 0], "D")
    naive = dates.tz_localize(None)
    for times in (naive, dates.tz_convert("Europe/Berlin"), naive.strftime("%FT%T.%f")):
        table = pd.DataFrame(X, columns=["t", "x", "y", "c"]).assign(t=times)
        model = SpaceTimeKriging(**PLAIN, periods=[]).fit(table, y)
        assert_allclose(model.predict(table, True), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="time zone UTC"):
        model.predict(table.assign(t=dates))
    with pytest.raises(ValueError, match="times of the same kind"):
        model.predict(table.assign(t=0.5))


def test_a_named_platform_keeps_its_offset_as_it_moves():
    rng = np.random.default_rng(0)
    names = np.array(list("abcdef"))[np.arange(150) % 6]
    X = pd.DataFrame(rng.random((150, 3)), columns=["t", "x", "y"]).assign(ship=names)
    offsets = 2.0 * (np.arange(150) % 6)
    y = offsets + np.sin(4 * X.x) + 0.1 * rng.standard_normal(150)
    model = SpaceTimeKriging(time="t", station="ship", warp=None).fit(X[:120], y[:120])
    assert np.std(model.predict(X[120:]) - y[120:]) < 0.3
    _, unknown = model.predict(X[120:].assign(ship="new"), True)
    assert unknown.min() > 2
    model.update(X[120:126].assign(ship="new"), np.sin(4 * X.x[120:126]) + 7)
    assert_allclose(model.predict(X[126:].assign(ship="new")), np.sin(4 * X.x[126:]) + 7, atol=0.5)


def test_one_place_is_a_time_series():
    times = np.sort(np.random.default_rng(0).uniform(0, 30, 120))
    X = np.column_stack([times, np.ones((120, 2))])
    y = np.sin(times) + 0.1 * np.random.default_rng(1).standard_normal(120)
    model = SpaceTimeKriging(**COLUMNS).fit(X[::2], y[::2])
    assert np.std(model.predict(X[1::2]) - y[1::2]) < 0.4
    with pytest.raises(ValueError, match="one place"):
        model.predict(X + np.array([0, 1, 0]))


def test_any_kernels_plug_in():
    X, y = visits(150, 10)
    kernels = {
        "kernel": Exponential() + Matern(),
        "site_kernel": RBF(0.5),
        "level_kernel": Matern(),
    }
    model = SpaceTimeKriging(**PLAIN, **kernels, n_neighbors=15).fit(X, y)
    assert [type(model.kernels_[name]) for name in kernels] == [*map(type, kernels.values())]
    assert model.coef_[0] == pytest.approx(2, abs=0.3)


def test_the_bootstrap_keeps_the_cycles():
    X, y = visits(60, 6)
    model = SpaceTimeKriging(**PLAIN, periods=[PERIOD]).fit(X, y)
    result = parametric_bootstrap(model, X, n_replicates=5, random_state=0)
    assert "variance[5 cycle]" in str(result)


def test_a_stray_time_is_shown():
    X, field = panel(12, 4)
    X.loc[5, "time"] = pd.Timestamp("2200-01-02")
    with pytest.warns(UserWarning, match="2200-01-02.* typing error"):
        SpaceTimeKriging(warp=None).fit(X, field.ravel())


def test_a_fixed_variance_that_is_not_used_is_named():
    model = SpaceTimeKriging(**PLAIN | SKETCH, variances={"daily cycle": 1.0, "weekly cycle": 0})
    with pytest.warns(UserWarning, match="'daily cycle'.* not used") as caught:
        model.fit(*visits(40, 8))
    assert len(caught) == 1
    assert "daily cycle" not in model.variances_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variances": {"levle": 0}}, "'levle', which is none of"),
        ({"variances": [1.0]}, "must be a dict"),
        ({"variances": {"level": -1}}, r"variances\['level'\]"),
        ({"variances": {"short": 0, "level": 0}}, "nothing that passes"),
        ({"nugget": 1.0, "warp": "auto"}, "no fixed scale"),
        ({"periods": ["D"]}, "times are numbers"),
        ({"periods": ["often"]}, "periods must be"),
        ({"periods": [1000]}, "do not cover the phases"),
        ({"separable": False, "kernel": RBF()}, "separable=False"),
        ({"n_neighbors": 0}, "n_neighbors"),
        ({"local_scale": "yes"}, "local_scale"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SpaceTimeKriging(**COLUMNS | options).fit(*visits(60, 6))
