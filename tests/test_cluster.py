"""Work on a dask cluster of two processes on the loopback interface."""

import os

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from estimators import ALL, case, fitted_case, network, outputs, quick
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skewspatial as ss
from skewspatial._runtime.parallel import Shared, parallel_map

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ss.MultiResolutionSkewT, {}),
        (ss.SkewGaussianKriging, {"n_draws": 2048, "max_iter": 2}),
        (ss.SkewDynamicKriging, {"n_warmup": 100}),
    ],
)
def test_regions_and_chains_equal_one_core(client, kind, options):
    model, data = case(kind, **options)
    expected, before = outputs(model.fit(*data), data[0]), tasks_run(client)
    with parallel_config(backend="dask"):
        model.set_params(n_jobs=2).fit(*data)
    assert tasks_run(client) > before
    assert_array_equal(outputs(model.set_params(n_jobs=1), data[0]), expected)


def test_large_arguments_travel_once(client):
    def address(array):
        vars(get_worker()).setdefault("held", []).append(array)  # so that no address is reused
        return os.getpid(), id(array)

    for argument in (np.ones(5000), Shared([np.ones(5000)])):
        with parallel_config(backend="dask"):
            assert len(set(parallel_map(address, [(argument,)] * 30, 2, "processes"))) <= 2


@pytest.mark.parametrize("kind", ALL)
def test_the_manuals_bootstrap_runs_for_each_model(client, kind):
    model, (X, *y) = fitted_case(kind)
    if kind is ss.SkewGaussianKriging:
        model = clone(model).set_params(max_iter=200).fit(X, *y)  # so that the replicates converge
    if kind in (ss.SeasonalVAR, ss.SkewDynamicKriging):  # the manual leaves these out
        with pytest.raises(TypeError, match="likelihood"):
            ss.parametric_bootstrap(model, X, 2)
        return
    expected = ss.parametric_bootstrap(model, X, 2, random_state=0)
    with parallel_config(backend="dask"):
        found = ss.parametric_bootstrap(model, X, 2, n_jobs=-1, random_state=0)
    assert found.failures == expected.failures
    # A loop that was just compiled may round otherwise than one from the cache.
    assert_allclose(found.replicates, expected.replicates, rtol=1e-9)


def test_chains_above_a_megabyte_travel(client):
    X, y = network(n_times=2100, n_stations=64)
    model = quick(ss.SkewDynamicKriging, time=0, coords=[1, 2], n_warmup=2, n_draws=8, max_iter=8)
    expected = model.fit(X, y).predict(X[:5])
    with parallel_config(backend="dask"):
        assert_array_equal(model.set_params(n_jobs=2).fit(X, y).predict(X[:5]), expected)


# This comes last, so that the new worker need not import the package.
def test_bootstrap_survives_the_loss_of_a_worker(client, tmp_path):
    here, mark = os.getpid(), tmp_path / "lost"

    class Fatal(ss.GaussianKriging):
        def fit(self, X, y):
            if os.getpid() != here and not mark.exists():
                mark.touch()
                os._exit(1)
            return super().fit(X, y)

    X, y = case(ss.GaussianKriging)[1]
    model = Fatal(coords=[1, 2]).fit(X, y)
    expected = ss.parametric_bootstrap(model, X, 12, random_state=0)
    with parallel_config(backend="dask"):
        found = ss.parametric_bootstrap(model, X, 12, n_jobs=2, random_state=0)
    assert mark.exists()
    assert found.n_failed == 0
    assert_array_equal(found.replicates, expected.replicates)
