"""Everyday calls that are far from the headline ones, each beside a natural baseline."""

import warnings
from functools import partial

import numpy as np
from common import options, publish, target
from networks import COLUMNS, camp_fire
from timing import N_LONG_ROUNDS, race

from skewspatial import (
    GaussianKriging,
    SeparableKriging,
    SkewDynamicKriging,
    StateSpaceKriging,
    TransGaussianKriging,
)
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Matern

N_NOISE_ROWS = 30


def beside(name, call, baseline_name, baseline, *, at_most, **settings):
    """Return a table's row for a call and its baseline."""
    found = race({name: call, baseline_name: baseline}, **settings)
    ratio = found.ratio(name, baseline_name)
    target(f"{name} / {baseline_name}", ratio.median, at_most=at_most)
    return [name, found.time(name), baseline_name, ratio]


def on_meuse():
    meuse = load_meuse()
    X = meuse.data[:, :2]
    y = meuse.target
    grid = meuse.grid[:, :2]

    def make_map(kind):
        return kind().fit(X, y).predict(grid, return_std=True)

    model = TransGaussianKriging().fit(X, y)
    draws = partial(model.sample, n_samples=100, random_state=0)
    row = beside(
        "TransGaussianKriging, 100 draws at 1,500 places",
        partial(draws, grid[:1500]),
        "at all 3,103",
        partial(draws, grid),
        at_most=1,
    )
    target("seconds for those draws", row[1].median, at_most=2)
    yield row
    yield beside(
        "its fit to meuse with Matern(nu=None)",
        partial(TransGaussianKriging(Matern(nu=None)).fit, X, y),
        "its default fit",
        partial(TransGaussianKriging().fit, X, y),
        at_most=3,
        n_rounds=15,
    )
    yield beside(
        "its default fit, and a map with standard deviations",
        partial(make_map, TransGaussianKriging),
        "GaussianKriging's",
        partial(make_map, GaussianKriging),
        at_most=6,
        n_rounds=15,
    )


def on_noise():
    """Each row has a place of its own, and in the second case a time of its own too."""
    rng = np.random.default_rng(0)
    places = rng.random((N_NOISE_ROWS, 2))
    y = rng.standard_normal(N_NOISE_ROWS)
    cases = {
        "one time": (SkewDynamicKriging(random_state=0), places),
        f"{N_NOISE_ROWS} times": (
            SkewDynamicKriging(time=0, random_state=0),
            np.column_stack([np.arange(N_NOISE_ROWS), places]),
        ),
    }
    for times, (model, X) in cases.items():
        name = f"SkewDynamicKriging, {N_NOISE_ROWS} rows of noise at {times}"
        seconds = race({name: partial(model.fit, X, y)}, N_LONG_ROUNDS).time(name)
        target(f"seconds for {name}", seconds.median, at_most=15)
        yield [name, seconds, "", ""]


def on_smoke(folder):
    table = camp_fire(folder).dropna(subset="y")
    separable, state_space = (
        partial(kind(metric="lonlat").fit, table[COLUMNS], table.y)
        for kind in (SeparableKriging, StateSpaceKriging)
    )
    yield beside(
        "SeparableKriging, a fit to Camp Fire smoke with its gaps",
        separable,
        "StateSpaceKriging's",
        state_space,
        at_most=8,
        n_rounds=N_LONG_ROUNDS,
    )


if __name__ == "__main__":
    given = options(__doc__, data=True)
    warnings.simplefilter("ignore")
    rows = [*on_meuse(), *on_noise(), *(on_smoke(given.data) if given.data else [])]
    publish("everyday", ["call", "seconds", "baseline", "times the baseline"], rows)
