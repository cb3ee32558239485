"""Work that would take hours says so at once, and work of minutes does not."""

import itertools
import warnings

import numpy as np
import pytest
from estimators import ALL, case, network, outputs
from numpy.testing import assert_array_equal

import skewspatial as ss
from skewspatial._runtime import duration, memory
from skewspatial._runtime.duration import Pace, check_duration
from skewspatial._runtime.messages import collected, silenced
from skewspatial.grids import _raster, predict_grid
from skewspatial.model_selection import rolling_forecast

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::skewspatial.LongRunWarning"),
]
HOUR = 3600


def steps_until_warned(monkeypatch, seconds, total):
    """Run a loop whose steps take these seconds; return the warnings by step."""
    monkeypatch.setattr(duration, "monotonic", itertools.accumulate(seconds).__next__)
    pace = Pace(total, "This", "Do less.")
    found = {}
    for step in range(1, len(seconds) + 1):
        try:
            pace.advance()
        except ss.LongRunWarning as warning:
            found[step] = str(warning)
    return found


def test_a_slow_loop_warns_once_within_seconds(monkeypatch):
    found = steps_until_warned(monkeypatch, [1.0] * 100, total=3 * HOUR)
    assert found == {4: "This will take roughly 3 hours. Do less."}


@pytest.mark.parametrize(
    "seconds",
    [
        [0.5] * 1000,
        [40, 30] + [0.1] * 998,  # two steps that compile
        [0.1] * 20 + [8 * HOUR] + [0.1] * 979,  # a closed laptop
        ([25] + [0] * 49) * 20,  # fifty workers that finish together
    ],
)
def test_a_loop_of_minutes_does_not(monkeypatch, seconds):
    assert not steps_until_warned(monkeypatch, seconds, total=1000)


@pytest.mark.parametrize(
    ("seconds", "words"), [(2500, "40 minutes"), (7 * HOUR, "7 hours"), (240 * HOUR, "10 days")]
)
def test_the_warning_is_never_held_back(seconds, words):
    with silenced(), collected(), pytest.raises(ss.LongRunWarning, match=words):
        check_duration(seconds, "This", "Do less.")


def test_workers_share_the_estimate():
    check_duration(HOUR, "This", "Do less.", n_jobs=16)


def scattered(n_rows, n_columns=2):
    rng = np.random.default_rng(0)
    return rng.random((n_rows, n_columns)), rng.standard_normal(n_rows)


def panel(n_stations, n_times):
    places, _ = scattered(n_stations)
    step, station = np.divmod(np.arange(n_times * n_stations), n_stations)
    return np.column_stack([step, places[station]]), scattered(len(step))[1]


@pytest.mark.parametrize(
    ("model", "data", "remedy"),
    [
        (ss.GaussianKriging(n_neighbors=600), scattered(3000), "Lower n_neighbors"),
        (ss.RobustKriging(n_draws=2000), scattered(2000), "Lower n_draws"),
        (ss.SkewGaussianKriging(n_neighbors=None), scattered(30_000), 'n_neighbors="auto"'),
        (ss.SpaceTimeKriging(time=0, n_neighbors=None), scattered(60_000, 3), 'n_neighbors="auto"'),
        (ss.StateSpaceKriging(time=0), panel(8000, 3), "8,000 stations.*SpaceTimeKriging"),
        (ss.LeZidekKriging(time=0), panel(4000, 3), "SpaceTimeKriging"),
        (ss.SeparableKriging(time=0), panel(4000, 50), "SpaceTimeKriging"),
        (ss.SkewDynamicKriging(time=0), panel(700, 20), "up to n_chains"),
        (ss.MultiResolutionSkewT(regions=1), (scattered(20, 8000)[0],), "more regions"),
    ],
    ids=lambda value: type(value).__name__ if hasattr(value, "fit") else "",
)
def test_a_fit_of_hours_can_be_refused_before_it_starts(model, data, remedy, monkeypatch):
    monkeypatch.setattr(memory, "_physical_memory", lambda: 2**40)
    with pytest.raises(ss.LongRunWarning, match=remedy):
        model.fit(*data)


@pytest.mark.parametrize("kind", ALL)
def test_every_fit_is_judged(kind, monkeypatch):
    model, data = case(kind)
    monkeypatch.setattr(duration, "_LONG", 0)
    with pytest.raises(ss.LongRunWarning, match="Fitting"):
        model.fit(*data)


def test_the_warning_changes_no_result(monkeypatch):
    model, data = case(ss.TransGaussianKriging)
    expected = outputs(model.fit(*data), data[0])
    monkeypatch.setattr(duration, "_LONG", 0)
    with pytest.warns(ss.LongRunWarning) as caught:
        assert_array_equal(outputs(model.fit(*data), data[0]), expected)
    assert {one.filename for one in caught} <= {__file__, outputs.__code__.co_filename}


@pytest.fixture
def slow_steps(monkeypatch):
    """Make every step of a loop seem to take an hour."""
    monkeypatch.setattr(duration, "monotonic", itertools.count(step=HOUR).__next__)


@pytest.mark.usefixtures("slow_steps")
def test_long_predictions_and_grids_warn(monkeypatch):
    model = ss.GaussianKriging().fit(*scattered(30))
    X, _ = scattered(50_000)
    for return_std in (False, True):
        with pytest.raises(ss.LongRunWarning, match="Predicting 50,000 rows"):
            model.predict(X, return_std)
    monkeypatch.setattr(_raster, "_CELLS_PER_BATCH", 10)
    with pytest.raises(ss.LongRunWarning, match="A grid of 100 cells"):
        predict_grid(model, spacing=0.1, bounds=(0, 0, 1, 1))


@pytest.mark.usefixtures("slow_steps")
def test_a_long_bootstrap_warns_after_three_refits(monkeypatch):
    X, y = scattered(30)
    model = ss.GaussianKriging().fit(X, y)
    refits = []
    monkeypatch.setattr(ss.bootstrap, "_refit", lambda *arguments: refits.append(arguments))
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # nor is the refusal taken for the loss of a worker
        with pytest.raises(ss.LongRunWarning, match="Lower n_replicates"):
            ss.parametric_bootstrap(model, X, 5000)
    assert len(refits) == 3


@pytest.mark.usefixtures("slow_steps")
def test_a_long_rolling_forecast_warns():
    model = ss.StateSpaceKriging(time=0, coords=[1, 2])
    with pytest.raises(ss.LongRunWarning, match="from 5 origins"):
        rolling_forecast(model, *network(16, 6), 1, origins=5)


@pytest.mark.usefixtures("slow_steps")
@pytest.mark.parametrize("kind", [ss.StateSpaceKriging, ss.SkewDynamicKriging])
def test_long_draws_of_a_network_warn(kind):
    model, (X, y) = case(kind)
    with pytest.raises(ss.LongRunWarning, match="Drawing 500 samples"):
        model.fit(X, y).sample(X, 500)


def test_draws_that_are_cubic_in_the_places_or_too_many_are_stopped():
    model, (X, y) = case(ss.LeZidekKriging)
    model.fit(X, y)
    rows = scattered(4000, 4)[0] * [0, 1, 1, 1]
    with pytest.raises(ss.LongRunWarning, match="4,000 new places"):
        model.sample(rows, 1000)
    with pytest.raises(ValueError, match=r"GiB.*fewer at a time"):
        model.sample(X, 10**11)
