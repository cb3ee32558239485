import pytest
from estimators import ALL, hasty, quick
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skewspatial as ss
from skewspatial.kernels import Exponential

# The checks are about the interface, and fit each estimator some eighty times. So the dear ones get
# a short search, a given length and short chains.
GIVEN = {"kernel": Exponential(2.0)}
BRIEF = {
    ss.MultiResolutionSkewT: {},
    ss.MultiResolutionGaussian: {},
    ss.StochasticGenerator: {"calibrate": False},
    ss.TransGaussianKriging: {"n_draws": 1},
    ss.SkewGaussianKriging: GIVEN | {"n_draws": 8, "n_chains": 1},
    ss.RobustKriging: GIVEN | {"warp": None, "n_draws": 2},
    ss.AutoKriging: {
        "estimators": [
            hasty(ss.GaussianKriging(**GIVEN)),
            hasty(ss.TransGaussianKriging(**GIVEN, warp=None, n_draws=1, nugget=0.1)),
        ]
    },
    ss.CoKriging: GIVEN | {"warp": None},
    ss.StateSpaceKriging: GIVEN,
    ss.SeparableKriging: GIVEN,
    ss.LeZidekKriging: GIVEN,
    ss.SkewDynamicKriging: {"n_chains": 1},
}
ESTIMATORS = [hasty(quick(kind, **BRIEF[kind])) if kind in BRIEF else kind() for kind in ALL]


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
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
