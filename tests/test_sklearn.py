import pytest
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skewspatial

CLASSES = [getattr(skewspatial, name) for name in skewspatial.__all__]
BRIEF = {"n_chains": 1, "n_warmup": 10, "n_draws": 8, "max_iter": 8, "effective_size": 0}
ESTIMATORS = [
    kind(**BRIEF if kind is skewspatial.SkewDynamicKriging else {})
    for kind in CLASSES
    if isinstance(kind, type) and issubclass(kind, BaseEstimator)
]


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
