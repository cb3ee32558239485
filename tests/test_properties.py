"""Invariances and positive definiteness, on inputs that Hypothesis chooses."""

import functools

import numpy as np
import pytest
from estimators import ALL, FIELDS, SAMPLERS, case
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from sklearn.base import clone

from skewspatial import RobustKriging, SeasonalVAR, SkewTCopulaField, StochasticGenerator
from skewspatial._inputs.geometry import embed_sites
from skewspatial.kernels import Exponential, Matern, Spherical, SquaredExponential

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
seeded = settings(derandomize=True, database=None, deadline=None, phases=[Phase.generate])
MOVES = {
    "angle": st.floats(0, 6.3),
    "stretch": st.floats(-6, 6).map(lambda power: 10**power),
    "unit": st.floats(-8, 8).map(lambda power: 10**power),
    "shift": st.floats(-1000, 1000),
    "seed": st.integers(0, 100),
}


def moved(places, angle, stretch, shift):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return stretch * (places @ turn + shift)


@functools.cache
def fitted_regressor(kind):
    # A Box-Cox warp has a fixed origin, and a fixed skew has units.
    own = {
        "TransGaussianKriging": {"warp": "sinh-arcsinh"},
        "RobustKriging": {"warp": "shifted-box-cox", "n_draws": 32},
        "SpaceTimeKriging": {"warp": "sinh-arcsinh"},
        "CoKriging": {"warp": "sinh-arcsinh"},
        "SkewGaussianKriging": {"skew_scale": None},
    }
    model, (X, y) = case(kind, **own.get(kind.__name__, {}))
    return model.fit(X, y), X, y


@pytest.mark.parametrize("kind", [kind for kind in ALL if kind not in FIELDS])
@settings(seeded, max_examples=5)
@given(**MOVES)
def test_predictions_follow_shift_scale_rotation_and_order(kind, angle, stretch, unit, shift, seed):
    model, X, y = fitted_regressor(kind)
    mean, std = model.predict(X, return_std=True)
    other = np.column_stack([X[:, 0], moved(X[:, 1:3], angle, stretch, shift), X[:, 3] / unit])
    order = np.random.default_rng(seed).permutation(len(y))
    model = clone(model).fit(other[order], unit * (y[order] + shift))
    found = model.predict(other, return_std=True)
    # Rounding sends short Markov chains different ways: four of their standard errors.
    limit = 0.7 if kind in (*SAMPLERS, RobustKriging) else 0.02
    assert np.abs((found[0] / unit - shift - mean) / std).max() < limit
    assert_allclose(found[1] / unit, std, rtol=limit)


@functools.cache
def fitted_field(kind):
    # The bound is at zero, and shrinkage is chosen on folds of consecutive rows.
    own = {StochasticGenerator: {"lower_bound": -np.inf}, SkewTCopulaField: {"shrinkage": 0.3}}
    model, (X,) = case(kind, **own.get(kind, {}))
    model.set_params(sites=model.sites + np.random.default_rng(0).random((6, 2)) / 3)
    return model.fit(X), X


@pytest.mark.parametrize("kind", [kind for kind in FIELDS if kind is not SeasonalVAR])
@settings(seeded, max_examples=4)
@given(**MOVES)
def test_scores_follow_shift_scale_rotation_and_order(kind, angle, stretch, unit, shift, seed):
    model, X = fitted_field(kind)
    expected = model.score(X)
    other = unit * (X + shift)
    rows = np.random.default_rng(seed).permutation(len(X))
    model = clone(model).set_params(sites=moved(model.sites, angle, stretch, shift))
    model.fit(other if kind is StochasticGenerator else other[rows])
    assert model.score(other) + 6 * np.log(unit) == pytest.approx(expected, abs=0.02)


LENGTHS = st.floats(1e-2, 1e5)
SHAPES = {"length_scale": LENGTHS}
KERNELS = st.one_of(
    *(st.builds(kind, **SHAPES) for kind in (Exponential, Spherical, SquaredExponential)),
    st.builds(Matern, nu=st.floats(0.1, 8), **SHAPES),
    st.builds(Matern, st.tuples(LENGTHS, LENGTHS, LENGTHS), angle=st.floats(0, 180)),
)


@settings(seeded, max_examples=150)
@given(KERNELS, KERNELS, arrays(float, (12, 3), elements=st.floats(-90, 90)), st.booleans())
def test_kernels_are_positive_definite_correlations(first, second, places, on_globe):
    points = embed_sites(places[:, :2] * [2, 1], "lonlat") if on_globe else places
    for kernel in (first, (first + second).set_params(weight=0.3)):
        matrix = kernel(points)
        assert_allclose([matrix, np.diag(matrix.diagonal())], [matrix.T, np.eye(12)], atol=1e-12)
        assert np.linalg.eigvalsh(matrix).min() > -1e-7
