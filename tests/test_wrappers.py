"""Scorers, saving and the bootstrap, for models inside scikit-learn's wrappers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import ALL, case, outputs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skewspatial as ss
from skewspatial import metrics
from skewspatial.model_selection import SpatialBlockKFold

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MODEL, (X, Y) = case(ss.GaussianKriging)


class Halve(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X / 2


def search(estimator):
    return GridSearchCV(estimator, {}, scoring=metrics.crps_scorer, cv=2)


def frozen(estimator, X=X):
    return FrozenEstimator(estimator.fit(X, Y))


WRAPPERS = {
    "stateless": lambda model: make_pipeline(Halve(), model),
    "passthrough": lambda model: make_pipeline(None, Halve(), "passthrough", model),
    "nested first": lambda model: make_pipeline(make_pipeline(Halve(), "passthrough"), model),
    "nested last": lambda model: make_pipeline("passthrough", make_pipeline(Halve(), model)),
    "searched pipeline": lambda model: search(make_pipeline(Halve(), model)),
    "search as a step": lambda model: make_pipeline(Halve(), search(model)),
    "frozen pipeline": lambda model: frozen(make_pipeline(Halve(), model)),
    "frozen search": lambda model: frozen(search(make_pipeline(Halve(), model))),
    "frozen model": lambda model: make_pipeline(Halve(), frozen(model, X / 2)),
    "frozen step": lambda model: make_pipeline(frozen(FunctionTransformer(lambda X: X / 2)), model),
}


@pytest.mark.parametrize("is_routing", [False, True])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_wrapped_model_scores_and_bootstraps_as_the_bare_one(wrap, is_routing):
    bare = clone(MODEL).fit(X / 2, Y)
    with config_context(enable_metadata_routing=is_routing):
        model = clone(MODEL)
        if is_routing:
            model.set_score_request(sample_weight=True).set_predict_request(return_std=True)
        wrapped = wrap(model).fit(X, Y)
        score = metrics.crps_scorer(wrapped, X + 0.1, Y)
        result = ss.parametric_bootstrap(wrapped, X, 2, random_state=0)
    assert score == metrics.crps_scorer(bare, (X + 0.1) / 2, Y)
    expected = ss.parametric_bootstrap(bare, X / 2, 2, random_state=0)
    assert_array_equal(result.replicates, expected.replicates)


def test_routed_weights_reach_the_scorers():
    weights = np.linspace(0, 1, len(Y))
    folds = SpatialBlockKFold(2, coords=[1, 2])
    expected = [
        metrics.crps_scorer(clone(MODEL).fit(X[train], Y[train]), X[test], Y[test], weights[test])
        for train, test in folds.split(X)
    ]
    for scoring in (metrics.crps_scorer, {"score": metrics.crps_scorer, "pit": metrics.pit_scorer}):
        with config_context(enable_metadata_routing=True):
            params = {"sample_weight": weights}
            found = cross_validate(MODEL, X, Y, cv=folds, scoring=scoring, params=params)
        assert_allclose(found["test_score"], expected)


@pytest.mark.parametrize("kind", ALL)
def test_a_frozen_model_with_all_its_requests_is_saved(kind, tmp_path):
    model, data = case(kind)
    with config_context(enable_metadata_routing=True):
        routing = model.get_metadata_routing()
        for setter in [name for name in dir(model) if name.startswith("set_")]:
            if setter.endswith("_request"):
                method = setter.removeprefix("set_").removesuffix("_request")
                getattr(model, setter)(**dict.fromkeys(getattr(routing, method).requests, True))
        ss.save(FrozenEstimator(model.fit(*data)), tmp_path / "model")
    loaded = ss.load(tmp_path / "model")
    assert isinstance(loaded, FrozenEstimator)
    assert repr(loaded.estimator.get_metadata_routing()) == repr(model.get_metadata_routing())
    assert_array_equal(outputs(loaded.estimator, data[0]), outputs(model, data[0]))


def test_a_generator_with_frozen_innovations(tmp_path):
    model, (wind,) = case(ss.StochasticGenerator)
    model.set_params(innovations=FrozenEstimator(model.fit(wind).innovations_)).fit(wind)
    ss.save(model, tmp_path / "model")
    assert_array_equal(outputs(ss.load(tmp_path / "model"), wind), outputs(model, wind))
    errors = ss.parametric_bootstrap(model, wind, 2, random_state=0).table()["standard error"]
    assert errors[0] > 0  # of the autoregression
    assert np.nanmax(errors[1:]) == 0


@pytest.mark.parametrize("form", ["index", "column", "polars"])
def test_a_generators_replicates_keep_the_dates_of_its_frame(form):
    model, (wind,) = case(ss.StochasticGenerator)
    times = pd.date_range("2000", periods=len(wind), freq="h", name="time")
    cycle = 20 * (1 + np.sin(2 * np.pi * times.hour.to_numpy() / 24))
    frame = pd.DataFrame(wind + cycle[:, None], times, list("abcdef")).drop(times[5])[::-1]
    frame.iloc[3, 2] = np.nan
    table = frame if form == "index" else frame.reset_index()
    if form == "polars":
        table = pl.DataFrame({name: table[name].to_numpy() for name in table})
    (simulated,) = model.fit(table).simulate_training_data(table)
    assert type(simulated) is type(table)
    assert list(simulated.columns) == list(table.columns)
    assert_array_equal(simulated.index if form == "index" else simulated["time"], frame.index)
    assert_array_equal(np.isnan(simulated["c"].to_numpy()), frame["c"].isna())
    assert 0.5 < np.corrcoef(simulated["a"], frame["a"])[0, 1] < 1
    assert model.clone_for_refit().fit(simulated).var_.get_state()["seasons.steps_per_day"] == 24
