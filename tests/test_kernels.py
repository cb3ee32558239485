import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, kv
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from skewspatial._inputs.geometry import EARTH_RADIUS, embed_sites
from skewspatial._numerics.lags import CrossLags
from skewspatial.kernels import Exponential, Kernel, Matern, Spherical, SquaredExponential
from skewspatial.kernels._family import KernelFamily

POINTS = np.random.default_rng(0).uniform(0, 10, (25, 2))


class Cauchy(Kernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)


FREE = [
    Exponential(),
    SquaredExponential(),
    Spherical(),
    Cauchy(),
    *(Matern(nu=nu) for nu in (0.5, 1.5, 2.5, 0.8, None)),
    Matern((None, None), angle=None),
    Exponential((None, 3.0), angle=30),
    Matern() + Exponential() + Cauchy(2.0),
    Exponential() + sk.RBF(),
    2.0 * sk.RationalQuadratic() + sk.WhiteKernel(),
]


@pytest.mark.parametrize("nu", [0.3, 0.5, 1.0, 1.5, 2.5, 7.0])
def test_matern_is_scikit_learns(nu):
    assert_allclose(Matern(2.0, nu)(POINTS), sk.Matern(2.0, nu=nu)(POINTS), rtol=1e-10)


def test_closed_forms():
    assert_allclose(SquaredExponential((2, 5))(POINTS), sk.RBF([2, 5])(POINTS))
    assert_allclose(Spherical(2)([0], [0, 1, 2, 3]), [[1, 0.3125, 0, 0]])


def test_angle_turns_the_first_axis_anticlockwise():
    kernel = Exponential((4.0, 1.0), angle=45)
    assert_allclose(kernel([[0, 0]], [[1, 1], [-1, 1]]), np.exp([[-(2**0.5) / 4, -(2**0.5)]]))


@pytest.mark.parametrize("metric", ["euclidean", "lonlat"])
@pytest.mark.parametrize("kernel", FREE, ids=repr)
def test_gradient_and_positive_definiteness(kernel, metric):
    points = embed_sites(POINTS * 8, metric)
    family, lags = KernelFamily(kernel, points, metric), CrossLags(points)
    theta = family.starts()[2] + 0.1
    value, gradient = family.differentiate(theta, lags)
    assert_allclose(value, family.evaluate(theta, lags))
    assert_allclose(value.diagonal(), 1)
    assert np.linalg.eigvalsh(value)[0] > -1e-10
    assert len(gradient) == family.size > 0
    for step, found in zip(1e-4 * np.eye(family.size), gradient, strict=True):
        change = family.evaluate(theta + step, lags) - family.evaluate(theta - step, lags)
        assert_allclose(found, change / 2e-4, atol=1e-6)


def test_subclass_does_not_inherit_its_parents_slope():
    class Stable(Exponential):
        def correlation(self, distance):
            return np.exp(-(distance**1.5))

    distance = np.linspace(0.1, 2, 5)
    value, slope = Stable().correlation_and_slope(distance)
    assert_allclose(slope, 1.5 * distance**1.5 * value, rtol=1e-7)


@pytest.mark.parametrize("kernel", [*FREE, sk.RBF(), Spherical((None, None))], ids=repr)
def test_only_the_spherical_kernel_has_a_finite_range(kernel):
    family = KernelFamily(kernel, POINTS, "euclidean")
    assert family.has_finite_range(family.centre) == isinstance(kernel, Spherical)


def test_constants_of_scikit_learn_kernels_are_not_parameters():
    family = KernelFamily(2.0 * sk.RBF() + sk.WhiteKernel(), POINTS, "euclidean")
    assert family.names == ["k1__k2__length_scale"]


def test_clone_and_nested_parameters():
    kernel = clone(Matern(3.0) + Exponential(1.0)).set_params(k1__nu=2.5, weight=0.25)
    assert_allclose(kernel(POINTS), Matern(3, 2.5)(POINTS) / 4 + 0.75 * Exponential(1)(POINTS))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Matern(-1), "length_scale must"),
        (Matern(nu=0), "nu"),
        (Matern((1, 2, 3)), "one per coordinate"),
        (sk.DotProduct(), "not stationary"),
        ("matern", "must be an instance"),
    ],
)
def test_bad_kernels(kernel, message):
    with pytest.raises(ValueError, match=message):
        KernelFamily(kernel, POINTS, "euclidean")


def test_free_kernel_cannot_be_called():
    with pytest.raises(ValueError, match="length_scale to be estimated"):
        Matern()(POINTS)


def test_chords_ignore_the_longitude_convention():
    east = CrossLags(embed_sites([[179, 0], [181, 0], [10, 90], [250, 90]], "lonlat")).distance
    west = CrossLags(embed_sites([[179, 0], [-179, 0], [10, 90], [-110, 90]], "lonlat")).distance
    assert_allclose(east, west)
    assert east[0, 1] == pytest.approx(2 * EARTH_RADIUS * np.sin(np.radians(1)))
    assert east[2, 3] == 0


def test_axes_on_the_globe_are_east_and_north():
    points = embed_sites([[100, 50], [101, 50], [100, 51]], "lonlat")
    assert_allclose(points[1:, :2] - points[0, :2], [[71.5, 0], [0, 111.2]], atol=0.6)


@pytest.mark.parametrize("nu", [0.1, 0.37, 1.0, 2.2, 9.9, 49.0])
def test_matern_of_any_order_is_the_bessel_formula(nu):
    x = np.geomspace(1e-3 if nu > 10 else 1e-12, 60, 2000)
    factor = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x))
    value, slope = Matern(1.0, nu).correlation_and_slope(x / np.sqrt(2 * nu))
    assert_allclose(value, factor * kv(nu, x), rtol=2e-12)
    assert_allclose(slope, factor * x * kv(nu - 1, x), rtol=1e-9, atol=1e-10)
    assert_allclose(Matern(1.0, nu).correlation(np.array([0, 1e9])), [1, 0], atol=1e-60, rtol=0)
