"""Refitting the warp to the scores that the generator really produces.

The warp is fitted for normal scores. Seasons, heavy-tailed innovations and any misfit of their
model make the simulated ones differ, which would bias every quantile of the runs.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._core.compile import compiled
from ..._core.typing import Array
from .._sites import column_blocks
from .climate import Climate
from .warp import fit_splines

_REACH, _N_EDGES = 4.5, 46


def _standardise(climate: Climate, runs: Iterable[tuple[Array, Array]]) -> Climate:
    """Shift and rescale the scores to mean zero and variance one."""
    sums, count = np.zeros((2, len(climate.mean))), 0
    for steps, anomalies in runs:
        count += len(steps)
        for part, scores in climate.scores(anomalies, steps):
            sums[:, part] += scores.sum(axis=1), np.square(scores).sum(axis=1)
    centre = sums[0] / count
    std = np.sqrt(np.maximum(sums[1] / count - centre**2, 1e-12))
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


def calibrate(
    climate: Climate, short: Iterable[tuple[Array, Array]], long: Iterable[tuple[Array, Array]]
) -> Climate:
    """Return the climate that gives simulated anomalies the margins that `climate` describes.

    `short` and `long` yield blocks of steps and anomalies.
    """
    climate, old = _standardise(climate, short), climate.warp
    counts = np.zeros((len(climate.mean), _N_EDGES + 1), np.int32)
    for steps, anomalies in long:
        for part, scores in climate.scores(anomalies, steps):
            _count(scores, counts[part])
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
