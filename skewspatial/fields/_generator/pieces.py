"""Several surrogate runs side by side, as consecutive pieces with the record's labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.memory import check_memory
from ..._runtime.parallel import blocks, parallel_map
from ..._runtime.random import stream
from ..._typing import Array
from .autoregression import SeasonalAutoregression
from .run import SurrogateRun
from .trends.scenario import note_trends


def draw_pieces(
    autoregression: SeasonalAutoregression,
    innovation_model: Any,
    *,
    n_runs: int,
    steps: Array,
    labels: Array,
    length: int,
    seed: int,
    n_jobs: int | None,
) -> Iterator[Any]:
    """Return runs at the `steps` that have these `labels`, in pieces of `length` times."""
    domain = autoregression.domain
    n_sites = autoregression.climate.n_sites
    n_bytes = n_runs * length * n_sites * domain.dtype.itemsize
    check_memory(n_bytes, "This piece", "Use iter_sample with fewer n_times.")
    runs = [SurrogateRun(autoregression, innovation_model, stream(seed, k)) for k in range(n_runs)]

    def read(run: SurrogateRun, piece: slice, out: Array) -> None:
        run.read(steps[piece], out)
        if piece.stop == len(steps):
            run.close()

    def draw(piece: slice) -> Any:
        values = np.empty((n_runs, piece.stop - piece.start, n_sites), domain.dtype)
        tasks = [(run, piece, out) for run, out in zip(runs, values, strict=True)]
        parallel_map(read, tasks, n_jobs)
        return note_trends(domain.label_runs(values, labels[piece]), autoregression)

    # Not a generator function, so that too large a piece is refused at the call.
    return map(draw, blocks(len(steps), length))
