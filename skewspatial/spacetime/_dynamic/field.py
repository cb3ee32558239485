"""Sweeps of the field η, whose times are independent given everything else."""

import math
from typing import NamedTuple

import numpy as np

from ..._process.folded import Folded, flip_patches, gibbs_sweep
from ..._process.folded.model import add_column
from ..._process.solvers.base import Whitener
from ..._runtime.compile import compiled_in_order
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel, SkewPart

# The eigenvectors along which η shifts, counted from the broadest; that one mixes worst.
_PATTERN_RANKS = np.array([1, 2, 3, 1, 1])
# A shift's width is log-uniform, from this many prior standard deviations down by e³.
_WIDEST_SHIFT = 2.0
_LOG_SHIFT_RANGE = 3.0
_FLIP_CHANCE = 0.25  # flipping patches costs several sweeps


class FieldPrior(NamedTuple):
    """In each block: the parts of η's whitener, the eigenvalues, and the next-door stations.

    η shifts along the eigenvectors of these `pattern_ranks`.
    """

    sizes: Array
    starts: Array
    columns: Array
    squares: Array
    eigenvalues: Array
    edges: Array
    pattern_ranks: Array


class FieldLikelihood(NamedTuple):
    """How the residuals in each block see η; `station` is each series' among its block's.

    The rotated residuals are white after ``* inverse_stds``, which has each time or one for all.
    `whitener` is space for what a unit at each station adds to them.
    """

    lengths: Array
    skews: Array
    station: Array
    is_seen: Array
    has_new_gaps: Array
    eigenvectors: Array
    inverse_stds: Array
    whitener: Whitener


class SweptValues(NamedTuple):
    """η in blocks, with the whitened η and rotated residuals that each move keeps in step."""

    field: Array
    white_field: Array
    rotated: Array


class _FieldAtOneTime(NamedTuple):
    """η, and the whitened η and residuals."""

    field: Array
    white_field: Array
    white_residuals: Array


@compiled_in_order
def _whiten_stations(likelihood: FieldLikelihood, block: int, t: int) -> None:
    """Fill the likelihood's whitener for one time."""
    _, _, columns, squares = likelihood.whitener
    scales = likelihood.inverse_stds[block, t % likelihood.inverse_stds.shape[1]]
    width = len(scales)
    for entry in range(len(columns)):
        columns[entry] = 0.0
    for series in range(width):
        if likelihood.is_seen[block, t, series]:
            start = likelihood.station[block, series] * width
            for k in range(width):
                # An unsigned index spares the test for a negative one.
                position = np.uint64(start + k)
                columns[position] += likelihood.eigenvectors[block, series, k] * scales[k]
    for i in range(len(squares)):
        total = 0.0
        for k in range(width):
            total += columns[np.uint64(i * width + k)] ** 2
        squares[i] = total


@compiled_in_order
def _shift_along(
    rng: np.random.Generator,
    folded: Folded,
    direction: int,
    eigenvalue: float,
    now: _FieldAtOneTime,
    proposed_residuals: Array,
) -> None:
    """Propose to move a whole field along an eigenvector, which single sites do only slowly."""
    field, white_field, white_residuals = now
    step = _WIDEST_SHIFT * math.exp(-_LOG_SHIFT_RANGE * rng.random()) * rng.standard_normal()
    added_squares = step * (2.0 * white_field[direction] + step)
    for k in range(len(white_residuals)):
        proposed_residuals[k] = white_residuals[k]
    for i in range(len(field)):
        shift = step * eigenvalue * folded.field.values[folded.field.starts[i] + direction]
        change = folded.scale[i] * (abs(field[i]) - abs(field[i] + shift))
        add_column(folded.noise, i, change, proposed_residuals)
    for k in range(len(white_residuals)):
        added_squares += proposed_residuals[k] ** 2 - white_residuals[k] ** 2
    if added_squares < 2.0 * rng.standard_exponential():
        white_field[direction] += step
        for i in range(len(field)):
            field[i] += step * eigenvalue * folded.field.values[folded.field.starts[i] + direction]
        for k in range(len(white_residuals)):
            white_residuals[k] = proposed_residuals[k]


@compiled_in_order
def sweep_each_time(
    rng: np.random.Generator,
    prior: FieldPrior,
    likelihood: FieldLikelihood,
    values: SweptValues,
    n_sweeps: int,
) -> None:
    """Redraw each time's field in place. A gap's residual stays, so it holds back nothing."""
    noise = likelihood.whitener
    inverse_stds = likelihood.inverse_stds
    n_blocks, n_distinct, width = inverse_stds.shape
    white = np.empty(width)
    workspace = np.empty(width)
    for block in range(n_blocks):
        size = prior.sizes[block]
        whitener = Whitener(prior.starts, noise.rows, prior.columns[block], prior.squares[block])
        folded = Folded(whitener, noise, likelihood.skews[block], 1.0, prior.edges[block])
        for t in range(likelihood.lengths[block]):
            if t < n_distinct or likelihood.has_new_gaps[block, t]:
                _whiten_stations(likelihood, block, t)
            field = values.field[block, t][:size]
            now = _FieldAtOneTime(field, values.white_field[block, t], white)
            for k in range(width):
                white[k] = values.rotated[block, t, k] * inverse_stds[block, t % n_distinct, k]

            for _ in range(n_sweeps):
                gibbs_sweep(rng, folded, field, now.white_field, white, 1.0)
            if size > 1:
                for rank in prior.pattern_ranks:
                    direction = max(size - rank, 0)  # the eigenvalues ascend
                    eigenvalue = prior.eigenvalues[block, direction]
                    _shift_along(rng, folded, direction, eigenvalue, now, workspace)
                if rng.random() < _FLIP_CHANCE:
                    flip_patches(rng, folded, field, now.white_field)

            for k in range(width):
                values.rotated[block, t, k] = white[k] / inverse_stds[block, t % n_distinct, k]


class FieldSampler:
    """What `sweep_each_time` needs at a chain's state, with or without `shifts` along patterns."""

    def __init__(
        self, model: DynamicModel, skew: SkewPart, chain: Chain, *, shifts: bool = True
    ) -> None:
        data = model.data
        state = chain.state
        spectrum = chain.spectra.field
        n_blocks, n_stations = spectrum.eigenvalues.shape
        columns = spectrum.eigenvectors / np.sqrt(spectrum.eigenvalues[:, None])
        self.prior = FieldPrior(
            sizes=data.station_blocks.sizes,
            starts=n_stations * np.arange(n_stations + 1),
            columns=columns.reshape(n_blocks, -1),
            squares=np.vecdot(columns, columns),
            eigenvalues=spectrum.eigenvalues,
            edges=skew.edges,
            pattern_ranks=_PATTERN_RANKS if shifts else _PATTERN_RANKS[:0],
        )

        self.covariance = state.residual_covariance(chain.spectra.gaussian)
        width = data.blocks.members.shape[1]
        self.likelihood = FieldLikelihood(
            lengths=data.blocks.lengths,
            skews=model.station_skews(state)[data.station_blocks.members],
            station=data.station_in_block,
            is_seen=data.is_seen,
            has_new_gaps=data.has_new_gaps,
            eigenvectors=chain.spectra.gaussian.eigenvectors,
            inverse_stds=1 / np.sqrt(self.covariance.eigenvalues),
            whitener=Whitener(
                starts=width * np.arange(n_stations + 1),
                rows=np.empty(0, np.int32),
                values=np.empty(n_stations * width),
                squares=np.empty(n_stations),
            ),
        )

        field = data.station_blocks.gather(state.field).copy()
        self.values = SweptValues(
            field=field,
            white_field=field @ columns,
            rotated=chain.spectra.gaussian.rotate(state.residuals),
        )
