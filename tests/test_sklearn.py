import pytest
from estimators import ALL, quick
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skewspatial as ss
from skewspatial.kernels import Exponential

# The checks are about the interface, and fit each estimator some eighty times. So the dear ones get
# a short search, a given length and short chains.
SHORT = {"max_iter": 2, "kernel": Exponential(2.0)}
BRIEF = {
    ss.MultiResolutionSkewT: {"max_iter": 2},
    ss.MultiResolutionGaussian: {"max_iter": 2},
    ss.StochasticGenerator: {"calibrate": False},
    ss.TransGaussianKriging: {"max_iter": 2, "n_draws": 1},
    ss.SkewGaussianKriging: SHORT | {"n_draws": 8, "n_chains": 1},
    ss.RobustKriging: SHORT | {"warp": None, "n_draws": 2},
    ss.AutoKriging: {
        "estimators": [
            ss.GaussianKriging(**SHORT),
            ss.TransGaussianKriging(**SHORT, warp=None, n_draws=1, nugget=0.1),
        ]
    },
    ss.CoKriging: SHORT | {"warp": None},
    ss.StateSpaceKriging: SHORT,
    ss.SeparableKriging: SHORT,
    ss.LeZidekKriging: SHORT,
    ss.SkewDynamicKriging: {"n_chains": 1, "n_warmup": 2, "n_draws": 8, "max_iter": 8},
}


def test_every_estimator_is_listed():
    public = [getattr(ss, name) for name in ss.__all__]
    assert {k for k in public if isinstance(k, type) and issubclass(k, BaseEstimator)} == set(ALL)


def expected_failures(estimator):
    if not isinstance(estimator, ss.SeasonalVAR | ss.StochasticGenerator):
        return {}
    checks = ["check_methods_sample_order_invariance", "check_methods_subset_invariance"]
    return dict.fromkeys(checks, "a row of a time series depends on the rows before it")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:X has no column of dates")
@parametrize_with_checks(
    [quick(kind, **BRIEF.get(kind, {})) for kind in ALL], expected_failed_checks=expected_failures
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
