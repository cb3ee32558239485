"""Results are the same under every configuration of joblib, and Ctrl-C stops the work."""

import contextlib
import signal

import joblib
import numpy as np
import pytest
from estimators import ALL, case, fitted_case, network, outputs, quick
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_val_score

import skewspatial as ss
from skewspatial._runtime.parallel import Shared, parallel_map

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# With max_nbytes=0, joblib treats every array as it does those above 1 MB.
POOLS = [
    {"backend": "loky", "max_nbytes": 0},
    {"backend": "multiprocessing", "max_nbytes": 0},
    {"backend": "threading"},
]
CONFIGURATIONS = [  # each comes down to one of the pools, or to none
    *POOLS,
    {"backend": "sequential"},
    {"prefer": "processes", "max_nbytes": 0},
    {"prefer": "threads"},
    {"require": "sharedmem"},
    {"backend": "loky", "require": "sharedmem"},
]
OPTIONS = {
    ss.MultiResolutionSkewT: {"max_iter": 3},
    ss.MultiResolutionGaussian: {"max_iter": 3},
    ss.SkewGaussianKriging: {"n_draws": 2048, "max_iter": 2},  # long enough to go to workers
}


def add_in_place(array, amount):
    array += amount
    return array


@pytest.mark.parametrize("config", CONFIGURATIONS, ids=str)
@pytest.mark.parametrize("where", ["here", "threads", "processes"])
def test_tasks_may_write_into_large_arguments(config, where):
    arrays = np.zeros((2, 2**18))
    with parallel_config(**config):
        results = parallel_map(add_in_place, [(a, Shared(1)) for a in arrays], 2, where)
    assert np.all(np.array(results) == 1)
    assert where != "here" or np.all(arrays == 1)


@pytest.mark.parametrize("kind", [kind for kind in ALL if "n_jobs" in kind().get_params()])
def test_every_pool_equals_one_core(kind):
    model, data = case(kind, **OPTIONS.get(kind, {}))
    expected = outputs(model.fit(*data), data[0])
    for config in POOLS:
        with parallel_config(**config):
            found = outputs(model.set_params(n_jobs=2).fit(*data), data[0])
        assert_array_equal(found, expected, err_msg=str(config))


def test_so_does_the_bootstrap():
    model, (X, y) = case(ss.GaussianKriging)
    expected = ss.parametric_bootstrap(model.fit(X, y), X, 4, random_state=0)
    for config in CONFIGURATIONS:
        with parallel_config(**config):
            found = ss.parametric_bootstrap(model, X, 4, n_jobs=2, random_state=0)
        assert_array_equal(found.replicates, expected.replicates, err_msg=str(config))
        assert_array_equal(found.n_iter, expected.n_iter)
        assert repr(found) == repr(expected)


def test_chains_above_a_megabyte():
    X, y = network(n_times=2100, n_stations=64)
    model = quick(ss.SkewDynamicKriging, time=0, coords=[1, 2], n_warmup=2, n_draws=8, max_iter=8)
    one, two = (model.set_params(n_jobs=n).fit(X, y).predict(X[:5]) for n in (1, 2))
    assert_array_equal(one, two)


@pytest.mark.parametrize("kind", ALL)
def test_a_model_that_arrives_as_read_only_maps_predicts(kind, tmp_path):
    model, data = fitted_case(kind)
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    np.testing.assert_allclose(outputs(mapped, data[0]), outputs(model, data[0]), atol=1e-9)


def plainly():
    signal.raise_signal(signal.SIGINT)


def as_compiled_code_reports_it():
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


def as_another_error():
    with contextlib.suppress(KeyboardInterrupt):
        plainly()
    raise TypeError("can't unbox array from PyObject into native value")


def swallowed():
    with contextlib.suppress(KeyboardInterrupt):
        plainly()


@pytest.fixture
def default_handler():
    """A process that runs in the background inherits a SIGINT that is ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.usefixtures("default_handler")
@pytest.mark.parametrize(
    "interrupt", [plainly, as_compiled_code_reports_it, as_another_error, swallowed]
)
def test_ctrl_c_stops_a_serial_bootstrap_or_search(interrupt, monkeypatch):
    model, (X, y) = case(ss.GaussianKriging)
    model.fit(X, y)
    calls = []
    check_target = ss._inputs.columns.check_target

    def interrupted(*arguments):
        calls.append(arguments)
        interrupt()
        return check_target(*arguments)

    monkeypatch.setattr(ss._inputs.columns, "check_target", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ss.parametric_bootstrap(model, X, 200)
    with pytest.raises(KeyboardInterrupt):
        cross_val_score(model, X, y)
    assert len(calls) == 2


def test_an_error_while_handling_ctrl_c_stays_an_error():
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(ValueError, match="requires y"):
            ss.GaussianKriging().fit([[0.0], [1.0]], None)
