"""Fits in several threads leave the process's warning filters and BLAS limits as they were."""

import sys
import threading
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import ALL, FIELDS, IN_TIME, case, outputs
from joblib import parallel_config
from numba.core.compiler_lock import global_compiler_lock
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import RBF
from threadpoolctl import threadpool_info, threadpool_limits

import skewspatial as ss
from skewspatial._runtime import blas
from skewspatial._runtime.messages import silenced, warn
from skewspatial.metrics import crps_scorer
from skewspatial.model_selection import ForwardTimeSplit, SpatialBlockKFold

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def as_frame(kind, X):
    if kind in FIELDS:
        return pd.DataFrame(X, pd.date_range("2000", periods=len(X)), list("abcdef"))
    frame = pd.DataFrame(X, columns=["time", "x", "y", "height"]).astype({"height": "Float64"})
    if kind in IN_TIME:
        frame["time"] = pd.to_datetime(frame["time"], unit="D", utc=True)
    return frame


@pytest.fixture
def unguarded(monkeypatch):
    """The package's lines from which `catch_warnings` is entered without taking turns."""
    found = set()
    enter = warnings.catch_warnings.__enter__

    def spy(self):
        if not global_compiler_lock.is_locked():
            for frame, line in traceback.walk_stack(sys._getframe()):
                if frame.f_code.co_name == "<module>":  # an import happens once
                    break
                if frame.f_code.co_filename.startswith(ss.__path__[0]):
                    found.add(f"{frame.f_code.co_filename}:{line}")
                    break
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    return found


@pytest.mark.parametrize("kind", ALL)
def test_calls_that_swap_the_filters_take_turns(kind, unguarded):
    model, (X, *y) = case(kind)
    for table in (X, as_frame(kind, X)):
        outputs(model.fit(table, *y), table)
        if kind is ss.SeasonalVAR:
            model.inverse_transform(model.transform(table))
            continue
        model.score(table, *y)
        if kind is not ss.SkewDynamicKriging:
            model.simulate_training_data(table)
        if y:
            crps_scorer(model, table, *y)
    assert not unguarded


def test_so_do_those_of_labelled_arrays_foreign_kernels_and_splitters(unguarded):
    generator, (wind,) = case(ss.StochasticGenerator, sites=None)
    coords = {"time": pd.date_range("2000", periods=120), "lat": [50, 51, 52], "lon": [3.0, 4.0]}
    field = xr.DataArray(wind.reshape(-1, 3, 2), coords)
    outputs(generator.fit(field), field)
    generator.predict(field)
    model, (X, y) = case(ss.StateSpaceKriging, kernel=RBF())
    frame = as_frame(ss.StateSpaceKriging, X)
    outputs(model.fit(frame, y), frame)
    for splitter in (SpatialBlockKFold(2), ForwardTimeSplit(2)):
        list(splitter.split(frame))
    assert not unguarded


def blas_limits():
    return [info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"]


def test_fits_in_threads_leave_filters_and_limits():
    def work(kind):
        model, data = case(kind)
        model.fit(*data)
        if kind is ss.SeasonalVAR:
            model.inverse_transform(model.transform(*data))
        else:
            with parallel_config(backend="threading"):
                ss.parametric_bootstrap(model, data[0], 4, n_jobs=2, random_state=0)

    kinds = [ss.GaussianKriging, ss.SeasonalVAR, ss.MultiResolutionGaussian] * 3
    interval = sys.getswitchinterval()
    with threadpool_limits(2, "blas"):
        before = list(warnings.filters), blas_limits()
        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(work, kinds))
        finally:
            sys.setswitchinterval(interval)
        assert (warnings.filters, blas_limits()) == before


def overlap(observe):
    """Hold the limit in two threads, of which the first to enter is the first to leave."""
    here, there = blas.serial_blas(), blas.serial_blas()
    with ThreadPoolExecutor(1) as other:
        here.__enter__()
        other.submit(there.__enter__).result()
        both = observe(), other.submit(observe).result()
        here.__exit__(None, None, None)
        second_alone = other.submit(observe).result()
        other.submit(there.__exit__, None, None, None).result()
        return *both, second_alone, observe(), other.submit(observe).result()


def test_the_last_thread_to_leave_lifts_a_limit_of_the_process():
    with threadpool_limits(2, "blas"):
        before = blas_limits()
        *held, after, _ = overlap(blas_limits)
    assert all(set(limits) == {1} for limits in held)
    assert after == before


def test_each_thread_lifts_a_limit_of_its_own(monkeypatch):
    class LikeMKL(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = LikeMKL()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    assert overlap(lambda: library.num_threads) == (1, 1, 1, 4, 4)


def test_other_threads_can_set_limits_after_a_fit():
    def limits_after_asking_for_three():
        with threadpool_limits(3, "blas"):
            return blas_limits()

    model, data = case(ss.GaussianKriging)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        model.fit(*data)
        assert set(other.submit(limits_after_asking_for_three).result()) == {3}


def test_silence_holds_in_its_own_thread_only():
    with pytest.warns(ConvergenceWarning) as record, silenced(), ThreadPoolExecutor(1) as other:
        warn("here", ConvergenceWarning)
        other.submit(warn, "there", ConvergenceWarning).result()
    assert [str(warning.message) for warning in record] == ["there"]


@pytest.mark.filterwarnings("error")
def test_bare_innovations_need_no_column_names():
    model, (wind,) = case(ss.SeasonalVAR)
    frame = as_frame(ss.SeasonalVAR, wind)
    innovations = model.fit(frame).transform(frame)
    np.testing.assert_allclose(model.inverse_transform(innovations), wind, rtol=1e-6)
    with pytest.raises(ValueError, match="feature names"):
        model.inverse_transform(frame[frame.columns[::-1]])
