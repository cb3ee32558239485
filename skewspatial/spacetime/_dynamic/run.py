"""Running chains in rounds until they have mixed, keeping a bounded sample."""

import copy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._runtime.parallel import Shared, parallel_imap, parallel_map
from ..._runtime.random import stream
from ..._typing import Array
from .chain import Chain
from .model import Model, Point

_MOST_POINTS, _FEWEST_POINTS, _MOST_CELLS = 512, 32, 2**22
_ROUND = 500  # steps between looks at the progress
_LEAST_WARMUP = 100
_MARGIN = 20.0  # of the log-posterior; about three times the scatter of its estimate in one mode


@dataclass
class Static:
    """Draws of the parameters that do not change with time, on leading axes."""

    noise: Array
    field_vector: Array
    spreads: Array
    log_volatility: Array
    weights: Array
    skew_mean: Array


@dataclass
class Kept:
    """Whole points from the posterior; each field has one more axis in front."""

    points: Point
    skew_mean: Array

    def __len__(self) -> int:
        return len(self.skew_mean)

    def __getitem__(self, k: int) -> Point:
        return Point(**{name: values[k] for name, values in vars(self.points).items()})


def _advance(
    chain: Chain, model: Model, n_steps: int, stride: int
) -> tuple[Chain, list[Array], dict[int, Any]]:
    """Return the chain, a row of static values per step, and the point at every `stride`-th."""
    rows, points, chain.model = [], {}, model
    for _ in range(n_steps):
        chain.step()
        point, number, mean = chain.point, chain.n_steps - chain.n_warmup, chain.skew_mean()
        parts = point.noise, point.field_vector, point.spreads, [point.log_volatility]
        if number > 0:
            rows.append(np.concatenate([*parts, point.weights, [mean]]))
        if number > 0 and number % stride == 0:
            points[number] = copy.deepcopy(point), mean
    return chain, rows, points


def _scout(model: Model, seed: int, number: int, n_warmup: int) -> tuple[float, Chain]:
    chain = Chain(model, stream(seed, number), n_warmup, number)
    for _ in range(n_warmup // 3):
        chain.step()
    return chain.height(), chain


def start_chains(
    model: Model, count: int, n_warmup: int, seed: int, n_jobs: int | None
) -> list[Chain]:
    """Return chains that are part of the way through their warm-up.

    A skewed model can have modes that no chain leaves although they hold no mass. So twice as many
    chains set out, and only those near the highest go on.
    """
    if not model.field or n_warmup < _LEAST_WARMUP:
        return [Chain(model, stream(seed, k), n_warmup, k) for k in range(count)]
    shared = Shared(model)
    tasks = [(shared, seed, k, n_warmup) for k in range(2 * max(count, 2))]
    scouts = sorted(parallel_map(_scout, tasks, n_jobs, "processes"), key=lambda pair: -pair[0])
    best = [chain for height, chain in scouts if not height < scouts[0][0] - _MARGIN]
    chains = [copy.deepcopy(best[k % len(best)]) for k in range(count)]
    for k, chain in enumerate(chains):
        chain.rng = stream(seed, k, 1)
    return chains


class Run:
    """Several chains, and what they have drawn since the warm-up."""

    def __init__(self, model: Model, chains: list[Chain], n_jobs: int | None, bar: Any) -> None:
        self.model = Shared(model)
        self.chains, self.n_jobs, self.bar, self.stride = chains, n_jobs, bar, 1
        self.rows: list[list[Array]] = [[] for _ in chains]
        self.points: list[dict[int, Any]] = [{} for _ in chains]
        total = np.clip(_MOST_CELLS // model.values.size, _FEWEST_POINTS, _MOST_POINTS)
        self.room = max(int(total) // len(chains), 1)

    def extend(self, length: int) -> None:
        """Run on until every chain is `length` steps past its warm-up."""
        while length // self.stride > self.room:
            self.stride *= 2
        self.points = [
            {k: v for k, v in own.items() if k % self.stride == 0} for own in self.points
        ]
        while (left := length + self.chains[0].n_warmup - self.chains[0].n_steps) > 0:
            tasks = [(chain, self.model, min(left, _ROUND), self.stride) for chain in self.chains]
            results = parallel_imap(_advance, tasks, self.n_jobs, where="processes")
            for k, (chain, rows, points) in enumerate(results):
                self.chains[k] = chain
                self.rows[k] += rows
                self.points[k] |= points
                self.bar.update(min(left, _ROUND))

    def static(self, thin: int) -> Static:
        """Return every `thin`-th draw, with the axes chain and draw in front."""
        point, first = self.chains[0].point, thin - 1
        table = np.array([rows[first::thin] for rows in self.rows])
        sizes = [
            len(point.noise),
            len(point.field_vector),
            len(point.spreads),
            1,
            len(point.weights),
        ]
        return Static(*np.split(table, np.cumsum(sizes), axis=2))

    def kept(self) -> Kept:
        """Return the whole points."""
        points, means = zip(*(pair for own in self.points for pair in own.values()), strict=True)
        stacked: dict[str, Any] = {
            field.name: np.array([getattr(point, field.name) for point in points])
            for field in fields(Point)
        }
        return Kept(Point(**stacked), np.array(means))
