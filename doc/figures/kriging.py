"""The figures of the kriging models' pages. Most show simulated values along a line."""

import matplotlib.pyplot as plt
import numpy as np

import skewspatial as ss
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Matern

LINE = np.linspace(0, 10, 301)[:, None]


def smooth_field(rng, length=1.0):
    covariance = Matern(length)(LINE) + 1e-8 * np.eye(len(LINE))
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(LINE))


def some_rows(rng, count):
    """Choose rows of the line, but none in one stretch."""
    return np.sort(rng.choice(np.flatnonzero(np.abs(LINE[:, 0] - 6) > 0.9), count, replace=False))


def show(ax, title, law, x, y):
    ax.fill_between(LINE[:, 0], *law.interval(0.9), alpha=0.25, label="90% interval")
    ax.plot(LINE, law.mean(), label="mean")
    ax.plot(x, y, "k.", label="observed")
    ax.set(title=title, xlabel="place")


def side_by_side():
    _, axes = plt.subplots(1, 2, sharey=True)
    axes[0].set_ylabel("value")
    return axes


def compare(models, x, y):
    axes = side_by_side()
    for ax, model in zip(axes, models, strict=True):
        show(ax, type(model).__name__, model.fit(x, y).predict_distribution(LINE), x, y)
    axes[0].margins(y=0.25)
    axes[0].legend(ncols=2, loc="upper left")
    return axes


def gaussian():
    rng = np.random.default_rng(1)
    rows = some_rows(rng, 30)
    y = smooth_field(rng)[rows] + 0.15 * rng.standard_normal(len(rows))
    model = ss.GaussianKriging(Matern()).fit(LINE[rows], y)
    left, right = side_by_side()
    show(left, "predict_distribution", model.predict_distribution(LINE), LINE[rows], y)
    left.legend()
    right.plot(LINE, model.sample(LINE, 5, random_state=0, noise=False).T, linewidth=0.8)
    right.plot(LINE[rows], y, "k.")
    right.set(title="sample, with noise=False", xlabel="place")


def trans_gaussian():
    rng = np.random.default_rng(3)
    rows = some_rows(rng, 50)
    y = np.exp(smooth_field(rng)[rows] + 0.25 * rng.standard_normal(len(rows)))
    models = ss.GaussianKriging(Matern()), ss.TransGaussianKriging(Matern())
    for ax in compare(models, LINE[rows], y):
        ax.axhline(0, color="grey", linewidth=0.6)


def robust():
    rng = np.random.default_rng(1)
    rows = some_rows(rng, 50)
    y = smooth_field(rng)[rows] + 0.1 * rng.standard_normal(len(rows))
    y[[9, 24, 41]] += [1.5, -1.4, 1.6]
    models = ss.GaussianKriging(Matern()), ss.RobustKriging(Matern(), warp=None, random_state=0)
    compare(models, LINE[rows], y)


def skew_gaussian():
    rng = np.random.default_rng(2)
    folded = smooth_field(rng, 0.6)
    symmetric = 0.5 * smooth_field(rng, 2.0) + 0.1 * rng.standard_normal(len(LINE))
    left, right = side_by_side()
    left.plot(LINE, 2 * np.abs(folded), label=r"$\sigma_1 |X|$")
    left.plot(LINE, symmetric, label="$W$")
    left.set(title="The two parts", xlabel="place")
    left.legend()
    right.plot(LINE, 2 * np.abs(folded) + symmetric, color="black")
    right.set(title="Their sum", xlabel="place")


def cokriging():
    rng = np.random.default_rng(4)
    field = smooth_field(rng)
    Y = field[:, None] + 0.15 * rng.standard_normal((len(LINE), 2))
    x = LINE[::5]
    Y = Y[::5]
    Y[np.abs(x[:, 0] - 6) < 2.2, 0] = np.nan
    alone = ss.TransGaussianKriging(Matern(), warp=None).fit(x, Y[:, 0])
    together = ss.CoKriging(Matern(), warp=None).fit(x, Y)
    left, right = side_by_side()
    show(left, "One variable alone", alone.predict_distribution(LINE), x, Y[:, 0])
    show(right, "CoKriging", together.predict_distribution(LINE)[0], x, Y[:, 0])
    (other,) = right.plot(x, Y[:, 1], "+", color="tab:orange", label="a related variable")
    left.legend()
    right.legend(handles=[other])


def auto():
    meuse = load_meuse()
    model = ss.AutoKriging(random_state=0).fit(meuse.data[:, :2], meuse.target)
    _, ax = plt.subplots()
    ax.barh(list(model.names_), model.weights_)
    ax.invert_yaxis()
    ax.set(xlabel="weight in the prediction")
