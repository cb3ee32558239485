import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

from skewspatial import GaussianKriging
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential, Matern, Spherical

MEUSE = load_meuse()
X, Y = np.column_stack([MEUSE.data[:, :2], np.sqrt(MEUSE.data[:, 2])]), np.log(MEUSE.target)
NEW = np.array(
    [
        [181180, 333740, 0],
        [180580, 332500, 0.0921598**0.5],
        [180660, 331660, 0.679292**0.5],
        [178820, 330740, 0.0373395**0.5],
        [179220, 329620, 0],
    ]
)
# From krige in the R package gstat 2.1-0: kernel, partial sill, nugget, columns, means, variances.
GSTAT = [
    (Spherical(900), 0.59, 0.05, 2,
     [6.50089231617064, 6.45985993041505, 4.93684757600185, 6.62069794506949, 6.42415618819808],
     [0.317979791611171, 0.134219027535098, 0.336164230099496,
      0.161314948812168, 0.235133839402774]),
    (Exponential(300), 0.15, 0.05, 3,
     [7.03834362171526, 6.34612822822397, 4.75295951547552, 6.74996644357236, 7.02735166766792],
     [0.159410166038835, 0.0972950922041221, 0.161619116271538,
      0.108978175700346, 0.13993279319982]),
    (Matern(250 * 3**0.5), 0.6, 0.08, 2,
     [6.60691500177714, 6.43594033491116, 4.8038472978534, 6.63350307943816, 6.49107287500899],
     [0.259178115528217, 0.111395428202425, 0.277205786460386,
      0.129217972161523, 0.190531650971725]),
]  # fmt: skip


def field(n, seed=0, kernel=None, nugget=0.1):
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    covariance = (kernel or Matern(0.2))(points) + nugget * np.eye(n)
    return points, np.linalg.cholesky(covariance) @ rng.standard_normal(n)


@pytest.mark.parametrize("n_neighbors", [None, 155])
@pytest.mark.parametrize("case", GSTAT, ids=["spherical", "universal", "matern"])
def test_predictions_match_gstat(case, n_neighbors):
    kernel, variance, nugget, width, mean, error = case
    model = GaussianKriging(
        kernel, coords=[0, 1], variance=variance, nugget=nugget, n_neighbors=n_neighbors
    )
    predicted, std = model.fit(X[:, :width], Y).predict(NEW[:, :width], return_std=True)
    assert_allclose([predicted, std**2], [mean, error], atol=1e-8, rtol=0)
    assert_allclose(model.predict(NEW[:, :width], True, noise=False)[1] ** 2, std**2 - nugget)


def test_maximum_matches_nlme():
    model = GaussianKriging(coords=[0, 1]).fit(
        X, Y
    )  # the values are from gls in the R package nlme
    assert model.log_likelihood_ == pytest.approx(-74.9204662696208, abs=1e-5)
    found = [
        model.kernel_.length_scale,
        model.variance_,
        model.nugget_,
        model.intercept_,
        *model.coef_,
    ]
    assert_allclose(found, [169.79904, 0.14326116, 0.04524633, 6.98481064, -2.56872615], rtol=3e-3)
    assert model.aic() == model.aic(X, Y) == pytest.approx(10 + 2 * 74.920466, abs=1e-4)
    assert "kernel__length_scale" in model.summary()


@pytest.mark.parametrize("fixed", [{}, {"variance": 0.2}, {"nugget": 0.03}, {"nugget": 0}], ids=str)
def test_reml_maximises_the_likelihood_of_contrasts(fixed):
    from scipy.linalg import null_space

    x, y = X[::2], Y[::2]
    contrasts = null_space(np.array([np.ones(len(y)), x[:, 2]]))

    def loss(logs):
        given = dict(zip(["length", "variance", "nugget"], np.exp(logs), strict=True)) | fixed
        matrix = given["variance"] * Exponential(given["length"])(x[:, :2]) + given[
            "nugget"
        ] * np.eye(len(y))
        return -stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts).logpdf(
            y @ contrasts
        )

    model = GaussianKriging(coords=[0, 1], method="reml", **fixed).fit(x, y)
    found = np.log([model.kernel_.length_scale, model.variance_, model.nugget_ + 1e-300])
    assert loss(found) < minimize(loss, np.log([200, 0.1, 0.05])).fun + 1e-4


@pytest.mark.parametrize("n_neighbors", [None, 60])
def test_leave_one_out_equals_refitting(n_neighbors):
    x, y = X[::3], Y[::3]
    model = GaussianKriging(
        Exponential(300), coords=[0, 1], variance=0.15, nugget=0.05, n_neighbors=n_neighbors
    )
    closed = model.fit(x, y).leave_one_out()
    for k in (0, 17, 40):
        mean, std = model.fit(np.delete(x, k, axis=0), np.delete(y, k)).predict(x[[k]], True)
        assert_allclose([closed.mean()[k], closed.std()[k]], [mean[0], std[0]])


def test_leave_one_out_passes_over_the_repeat_of_a_wild_value():
    x, y = field(50)
    y[7] = 1e4
    model = GaussianKriging(Exponential(0.3), outliers="drop")
    expected = model.fit(np.delete(x, 7, axis=0), np.delete(y, 7)).leave_one_out().mean()
    rows = np.append(np.arange(50), 7)
    with pytest.warns(UserWarning, match="repeat another|are wild"):
        model.fit(x[rows], y[rows])
    assert_allclose(model.leave_one_out().mean(), expected)


@pytest.mark.parametrize(("n_neighbors", "n_more"), [(None, 0), (20, 0), (None, 2100)])
def test_joint_draws_have_the_kriging_covariance(n_neighbors, n_more):
    points, y = field(40)
    new = np.vstack(
        [
            [[0.5, 0.5], [0.52, 0.5], [1.5, 1.5], points[0]],
            np.random.default_rng(1).random((n_more, 2)),
        ]
    )
    model = GaussianKriging(Matern(0.2), variance=1, nugget=0.1, n_neighbors=n_neighbors).fit(
        points, y
    )
    draws = model.sample(new, 4000, random_state=0)[:, :4]
    # A huge prior variance of the mean gives ordinary kriging.
    joint = Matern(0.2)(np.vstack([new[:4], points])) + 0.1 * np.eye(44) + 1e5
    expected = np.linalg.inv(np.linalg.inv(joint)[:4, :4])
    scale = np.sqrt(expected.diagonal())
    assert (
        np.abs((np.cov(draws.T) - expected) / np.outer(scale, scale)).max() < 4 * (2 / 4000) ** 0.5
    )
    assert np.abs((draws.mean(axis=0) - model.predict(new[:4])) / scale).max() < 4 / 4000**0.5
    free = model.sample(new[:4], 4000, random_state=0, conditional=False)
    assert_allclose(free.var(axis=0), 1.1, rtol=4 * (2 / 4000) ** 0.5)


def test_default_neighbours_are_as_good_as_dense_also_in_a_gap():
    points, y = field(1500, kernel=Exponential(0.3), nugget=0.02)
    test = (np.hypot(*(points - 0.5).T) < 0.2) | (np.arange(1500) < 200)
    dense, sparse = (
        GaussianKriging(n_neighbors=n).fit(points[~test], y[~test]) for n in (None, 30)
    )
    scores = [
        model.predict_distribution(points[test]).crps(y[test]).mean() for model in (dense, sparse)
    ]
    assert scores[1] == pytest.approx(scores[0], rel=0.01)
    assert sparse.log_likelihood_ == pytest.approx(dense.log_likelihood_, abs=3)


def test_anisotropy_is_recovered_with_neighbours():
    points, y = field(1200, kernel=Matern([0.4, 0.08], angle=30), nugget=0.01)
    kernel = (
        GaussianKriging(Matern([None, None], angle=None), n_neighbors=15).fit(points, y).kernel_
    )
    long = int(np.argmax(kernel.length_scale))
    assert (kernel.angle + 90 * long) % 180 == pytest.approx(30, abs=3)
    assert kernel.length_scale[long] / kernel.length_scale[1 - long] == pytest.approx(5, rel=0.2)
