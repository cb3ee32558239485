"""What sweep.py times: each estimator's calls, their sizes, and the growth that they need."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import sweep_data as data

import skewspatial as ss

Calls = dict[str, Callable[[], Any]]  # made in their order, so a fit comes first

# What stays the same while one size grows.
N_ASKED = 1000  # rows of a prediction
N_DRAWS = 20
N_TRAINING_ROWS = 150
N_FIELD_ROWS = 100  # asked of a field
N_FIELD_TIMES = 1000
N_FIELD_SITES = 30
N_STATIONS = 10
N_ASKED_TIMES = 3  # of a network, at each new place


class Growth(NamedTuple):
    """The exponents of the size between which a time should grow.

    The `least` is negative where the number of posterior draws falls as the data grow.
    """

    most: float
    least: float = 0.0


LINEAR = Growth(1)
SQUARE = Growth(2)
CUBIC = Growth(3)
FEWER_DRAWS = Growth(1, least=-1)


@dataclass(frozen=True)
class Sweep:
    """Some calls of one estimator at the `sizes` along an `axis`.

    Up to `most_dense`, the algebra is exact and may take cubic time.
    """

    kind: type
    axis: str
    sizes: list[int]
    prepare: Callable[[type, int], Calls]
    growth: dict[str, Growth]
    most_dense: int = 0


def ladder(smallest: int, largest: int, switches: Iterable[int] = ()) -> list[int]:
    """Return 3, 10, 30, 100 and so on, with the last size before each switch and the next."""
    rungs = [digit * 10**power for power in range(8) for digit in (1, 3)]
    sizes = {smallest, largest, *(size for size in rungs if smallest < size < largest / 1.3)}
    return sorted(sizes.union(*({last, last + 1} for last in switches)))


def new(kind: type, **options: Any) -> Any:
    """Return a seeded estimator with its defaults."""
    seed = {"random_state": 0} if "random_state" in kind().get_params() else {}
    return kind(**seed, **options)


def predictions(model: Any, rows: Any) -> Calls:
    """Return a regressor's calls at some rows."""
    return {
        "predict": partial(model.predict, rows, return_std=True),
        "sample": partial(model.sample, rows, N_DRAWS, random_state=0),
    }


def kriging(kind: type, n_rows: int) -> Calls:
    """Fit to a sample of `n_rows`."""
    model = new(kind)
    fit = partial(model.fit, *data.spatial_sample(kind, n_rows))
    return {"fit": fit} | predictions(model, data.places(N_ASKED, seed=9))


@lru_cache(maxsize=1)
def fitted_kriging(kind: type) -> Any:
    return new(kind).fit(*data.spatial_sample(kind, N_TRAINING_ROWS))


def kriging_at(kind: type, n_rows: int) -> Calls:
    """Predict at `n_rows` new places."""
    return predictions(fitted_kriging(kind), data.places(n_rows, seed=9))


def new_rows(n_rows: int) -> Any:
    """Return a network's rows at new places, for its first times."""
    return data.long_table(data.places(n_rows // N_ASKED_TIMES, seed=9), N_ASKED_TIMES)


def network(kind: type, n_stations: int, n_times: int) -> Calls:
    """Fit to a network."""
    model = new(kind, time=0)
    fit = partial(model.fit, *data.network(kind, n_stations, n_times))
    return {"fit": fit} | predictions(model, new_rows(N_ASKED))


def network_in_time(kind: type, n_times: int) -> Calls:
    """Fit to a record of `n_times` at a few stations."""
    return network(kind, N_STATIONS, n_times)


@lru_cache(maxsize=1)
def fitted_network(kind: type) -> Any:
    return new(kind, time=0).fit(*data.network(kind, N_STATIONS, N_TRAINING_ROWS // N_STATIONS))


def network_at(kind: type, n_rows: int) -> Calls:
    """Predict `n_rows` at new places."""
    return predictions(fitted_network(kind), new_rows(n_rows))


def field_predictions(model: Any, rows: Any) -> Calls:
    """Return a field's calls for these rows, or for as many."""
    if isinstance(model, ss.SeasonalVAR):
        return {"transform": partial(model.transform, rows)}
    if isinstance(model, ss.StochasticGenerator):
        forecast = partial(model.predict, rows)
        return {"predict": forecast, "sample": partial(model.sample, times=len(rows))}
    fill = partial(model.predict, data.with_gaps(rows))
    return {"predict": fill, "sample": partial(model.sample, len(rows))}


def field(kind: type, n_sites: int) -> Calls:
    """Fit to a field of `n_sites`."""
    sites, values = data.wind(kind, n_sites, N_FIELD_TIMES)
    model = new(kind, sites=sites)
    return {"fit": partial(model.fit, values)} | field_predictions(model, values[:N_FIELD_ROWS])


def field_in_time(kind: type, n_times: int) -> Calls:
    """Fit to a record of `n_times` at a few sites, and ask for as many rows."""
    sites, values = data.wind(kind, N_FIELD_SITES, n_times)
    model = new(kind, sites=sites)
    return {"fit": partial(model.fit, values)} | field_predictions(model, values)


def each(fit: Growth, others: Growth) -> dict[str, Growth]:
    """Return the growth of a fit, and of the calls that follow it."""
    return {"fit": fit, "predict": others, "sample": others}


def kriging_sweeps() -> Iterator[Sweep]:
    """Yield the sweeps of the estimators for one sample."""
    linear = each(LINEAR, LINEAR)
    averaged = each(LINEAR, FEWER_DRAWS)
    # The switches are those of the solver, the search's pilots, the draws and the candidates.
    for kind, largest, switches, growth, most_dense in [
        (ss.GaussianKriging, 1_000_000, [250, 400, 4000, 200_000], linear, 400),
        (ss.TransGaussianKriging, 100_000, [250, 400, 1500, 2250], averaged, 400),
        (ss.SkewGaussianKriging, 100_000, [250, 400, 5000], averaged, 250),
        (ss.RobustKriging, 2000, [250], each(CUBIC, CUBIC), 2000),
        (ss.AutoKriging, 100_000, [250, 400, 500, 1500, 2000], averaged, 500),
        (ss.CoKriging, 30_000, [250, 300, 4500], linear, 300),
    ]:
        sizes = ladder(30, largest, switches)
        yield Sweep(kind, "training rows", sizes, kriging, growth, most_dense)

        is_plain = kind is ss.GaussianKriging
        sizes = ladder(30, 10_000_000 if is_plain else 30_000)
        yield Sweep(kind, "rows asked for", sizes, kriging_at, {"predict": LINEAR})
        # A draw is exact up to 500 places, with those of the training rows.
        sizes = ladder(30, 1_000_000 if is_plain else 30_000, [500 - N_TRAINING_ROWS])
        yield Sweep(kind, "rows asked for", sizes, kriging_at, {"sample": LINEAR})


def network_sweeps() -> Iterator[Sweep]:
    """Yield the sweeps of the estimators in space and time."""
    for kind, most_stations, n_times, most_times, in_stations in [
        (ss.SpaceTimeKriging, 1000, 1000, 10_000, LINEAR),
        (ss.StateSpaceKriging, 300, 3650, 10_000, CUBIC),
        (ss.SeparableKriging, 300, 100, 10_000, CUBIC),
        (ss.LeZidekKriging, 300, 100, 10_000, CUBIC),
        (ss.SkewDynamicKriging, 44, 90, 365, SQUARE),
    ]:
        in_space = partial(network, n_times=n_times)
        growth = each(in_stations, in_stations)
        yield Sweep(kind, "stations", ladder(3, most_stations), in_space, growth)

        # The exact pilot ends at 300 values, and the exact solver at 600.
        switches = [33, 66] if kind is ss.SpaceTimeKriging else []
        sizes = ladder(3, most_times, switches)
        growth = each(LINEAR, LINEAR)
        yield Sweep(kind, "times", sizes, network_in_time, growth, max(switches, default=0))

        is_free_form = kind is ss.LeZidekKriging  # each draw has a covariance matrix of the places
        sizes = ladder(30, 3000 if is_free_form else 10_000)
        growth = {"predict": LINEAR, "sample": CUBIC if is_free_form else LINEAR}
        yield Sweep(kind, "rows asked for", sizes, network_at, growth)


def field_sweeps() -> Iterator[Sweep]:
    """Yield the sweeps of the estimators for fields."""
    for kind, most_sites, most_times in [
        (ss.StochasticGenerator, 100_000, 100_000),
        (ss.SeasonalVAR, 30_000, 100_000),
        (ss.SkewTCopulaField, 10_000, 30_000),
        (ss.MultiResolutionSkewT, 100_000, 10_000),
        (ss.MultiResolutionGaussian, 10_000, 10_000),
    ]:
        growth = each(LINEAR, LINEAR)
        if kind is ss.SeasonalVAR:
            growth = {"fit": LINEAR, "transform": LINEAR}
        yield Sweep(kind, "sites", ladder(10, most_sites), field, growth)
        yield Sweep(kind, "times", ladder(30, most_times), field_in_time, growth)


SWEEPS = list(itertools.chain(field_sweeps(), kriging_sweeps(), network_sweeps()))
