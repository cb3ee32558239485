"""Refitting the warp to the scores that the generator really produces.

The warp is fitted for normal scores. Seasons, heavy-tailed innovations and any misfit of their
model make the simulated ones differ, which would bias every quantile of the runs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._runtime.compile import compiled
from ..._runtime.parallel import parallel_imap
from ..._runtime.random import stream
from ..._typing import Array
from .._sites import column_blocks
from .climate import Climate
from .run import Run
from .var import SeasonalVAR
from .warp import fit_splines

_REACH, _N_EDGES, _N_RUNS = 4.5, 46, 4


def _sum_powers(climate: Climate, run: Run, steps: Array) -> Array:
    sums = np.zeros((2, len(climate.mean)))
    for span, anomalies in run.anomalies(steps):
        for part, scores in climate.scores(anomalies, span):
            sums[:, part] += scores.sum(axis=1), np.einsum("ij,ij->i", scores, scores)
    return sums


def _standardise(climate: Climate, centre: Array, square: Array) -> Climate:
    """Shift and rescale scores with these two moments to mean zero and variance one."""
    std = np.sqrt(np.maximum(square - centre**2, 1e-12))
    mean, log_scale = climate.mean.copy(), climate.log_scale.copy()
    mean[:, 0] -= centre
    log_scale[:, 0] -= np.log(std)
    return replace(climate, mean=mean / std[:, None], log_scale=log_scale)


@compiled
def _count(scores: Array, counts: Array) -> None:
    for j in range(len(scores)):
        for score in scores[j]:
            position = (score + _REACH) * ((_N_EDGES - 1) / (2 * _REACH)) + 1.0
            counts[j, int(min(position, _N_EDGES)) if position > 0.0 else 0] += 1


def _histograms(climate: Climate, run: Run, steps: Array) -> Array:
    counts = np.zeros((len(climate.mean), _N_EDGES + 1), np.int32)
    for span, anomalies in run.anomalies(steps):
        for part, scores in climate.scores(anomalies, span):
            _count(scores, counts[part])
    return counts


def calibrate(var: SeasonalVAR, model: Any) -> Climate:
    """Return the climate that gives simulated anomalies the margins that `var` describes."""

    def simulate(task: Callable[..., Array], climate: Climate, steps: Array) -> Array:
        shares = enumerate(np.array_split(steps, _N_RUNS))
        tasks = ((climate, Run(var, model, stream(len(steps), k), 0), part) for k, part in shares)
        return np.asarray(sum(parallel_imap(task, tasks, var.n_jobs)))

    # Whole copies of the record keep its seasons; small fields can afford many.
    steps, affordable = var._steps, min(2**22 // var.n_features_in_, 150_000)
    climate = _standardise(var._climate, *simulate(_sum_powers, var._climate, steps) / len(steps))
    copies, old = int(np.clip(affordable // len(steps), 3, 200)), climate.warp
    counts = simulate(_histograms, climate, np.tile(steps, copies))
    edges, total, fits = np.linspace(-_REACH, _REACH, _N_EDGES), counts[0].sum(), []
    weights = np.diff(counts.mean(axis=0).cumsum(), prepend=0)
    weights = (weights[1:] + weights[:-1]) / 2
    for part in column_blocks(_N_EDGES, len(counts)):
        normal = ndtri((counts[part, :-1].cumsum(axis=1) + 0.5) / (total + 1))
        targets = (old[part].to_values(normal) - old.loc[part, None]) / old.scale[part, None]
        fits.append(fit_splines(old.knots, edges, targets, weights))
    slopes, level = map(np.concatenate, zip(*fits, strict=True))
    pieces = old.integrate(old.knots, slopes)
    return replace(climate, warp=replace(old, pieces=pieces, loc=old.loc + old.scale * level))
