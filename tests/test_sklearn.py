import pytest
from estimators import ALL, quick
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skewspatial

SLOW = (skewspatial.SkewDynamicKriging, skewspatial.AutoKriging, skewspatial.RobustKriging)
ESTIMATORS = [quick(kind) if kind in SLOW else kind() for kind in ALL]


def test_every_estimator_is_listed():
    public = [getattr(skewspatial, name) for name in skewspatial.__all__]
    assert {k for k in public if isinstance(k, type) and issubclass(k, BaseEstimator)} == set(ALL)


def expected_failures(estimator):
    if not isinstance(estimator, skewspatial.SeasonalVAR | skewspatial.StochasticGenerator):
        return {}
    checks = ["check_methods_sample_order_invariance", "check_methods_subset_invariance"]
    return dict.fromkeys(checks, "a row of a time series depends on the rows before it")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:X has no column of dates")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
