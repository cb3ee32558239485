"""What the calibration needs to know of the values that the warp was fitted to."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._typing import Array
from ..._sites import column_blocks, order_statistics, series
from ..._spline import Splines
from .pooled_scores import pooled_quantiles

_LEVELS = np.linspace(0.02, 0.98, 25)  # beyond them, a smooth tail is surer than the data


def _quantile_offsets(field: Array, sites: Array, warp: Splines, classes: Array) -> Array:
    offsets = np.zeros((len(sites), len(_LEVELS)), np.float32)
    ideal = np.array([pooled_quantiles(_LEVELS, k) for k in range(classes.max() + 1)])
    seasonal = np.flatnonzero(classes)
    for block in column_blocks(len(field), len(seasonal)):
        positions = seasonal[block]
        scores = series(field, sites[positions])
        warp[positions].to_scores(scores)
        for rows, ordered in order_statistics(scores):
            found = np.quantile(ordered, _LEVELS, axis=1, method="normal_unbiased").T
            offsets[positions[rows]] = found - ideal[classes[positions[rows]]]
    return offsets


@dataclass(kw_only=True)
class MarginSample:
    """Where the values lie, since a margin pools just those seasons, and the law of their scores.

    `missing` has a row for each of the `steps` and a column per active site, or is None. A true
    cycle is no sine wave, so the scores' quantiles lie `offsets` off those of their `classes`.
    """

    steps: Array
    missing: Array | None
    classes: Array
    offsets: Array

    @classmethod
    def of(
        cls,
        field: Array,
        sites: Array,
        *,
        is_gap: Array | None,
        span: Array,
        warp: Splines,
        classes: Array,
    ) -> Self:
        """Describe a grid that has the steps `span` for each member.

        A censored value is NaN in `field`, but no gap: runs censor their own.
        """
        steps = span
        missing = None
        if is_gap is not None:
            by_member = is_gap.reshape(-1, len(span), field.shape[1])
            in_no_member = np.logical_and.reduce(by_member)[:, sites]
            is_seen = ~in_no_member.all(axis=1)
            steps = span[is_seen]
            missing = in_no_member[is_seen]
        offsets = _quantile_offsets(field, sites, warp, classes)
        return cls(steps=steps, missing=missing, classes=classes, offsets=offsets)

    def subset(self, positions: Array, steps: Array) -> Self:
        """Describe some sites at any `steps` of the grid.

        A gap that was filled from other sites stays filled, since the warp was fitted to that.
        """
        rows = np.searchsorted(self.steps, steps).clip(max=len(self.steps) - 1)
        missing = np.repeat((self.steps[rows] != steps)[:, None], len(positions), axis=1)
        if self.missing is not None:
            missing |= self.missing[np.ix_(rows, positions)]
        return type(self)(
            steps=steps,
            missing=missing,
            classes=self.classes[positions],
            offsets=self.offsets[positions],
        )

    def score_quantiles(self, positions: Array, probabilities: Array) -> Array:
        """Return quantiles of the scores, given one row for each of some sites of one class."""
        cycle_class = int(self.classes[positions[0]])
        quantiles = pooled_quantiles(probabilities, cycle_class)
        if cycle_class:
            for row, offsets in enumerate(self.offsets[positions]):
                quantiles[row] += np.interp(probabilities[row], _LEVELS, offsets)
        return quantiles
