"""Moves for an η of so long a range that single sites can hardly move.

Such a field mostly has one sign at all stations. Taking |η| for that sign times η makes its law
normal, and the same at all times of a block. That law gives the proposals, and Metropolis's rule
corrects for the times at which signs differ. The values in a block's gaps are held.
"""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from .chain import Chain, Spectra
from .model import DynamicModel
from .spectra import BlockCovariance, BlockSpectrum
from .unknowns import ChainState

_LEAST_BROAD_SHARE = 0.8  # of η's variance in its broadest pattern; with less, most proposals fail


def is_broad(model: DynamicModel, field: BlockSpectrum) -> bool:
    """Tell whether the moves suit this kernel of η. Under volatility the times' laws differ."""
    blocks = field.blocks
    has_pairs = blocks.sizes > 1
    if model.gaussian.volatility_prior or not has_pairs.any():
        return False
    largest = field.eigenvalues[np.arange(len(blocks.sizes)), blocks.sizes - 1]
    return bool(largest[has_pairs].sum() >= _LEAST_BROAD_SHARE * blocks.sizes[has_pairs].sum())


def _signs(field: Array) -> Array:
    """A field and its negative are equally likely; the moves work on the one with a sum above 0."""
    return np.where(field.sum(axis=-1, keepdims=True) < 0, -1.0, 1.0)


class _Normal:
    """Normal rows in blocks, with the log-density ``slopes · x − x · precision · x / 2``."""

    def __init__(self, precision: Array, slopes: Array, is_member: Array) -> None:
        padding = ~is_member[:, None] * np.eye(is_member.shape[1])
        self._factor = np.linalg.cholesky(precision + padding)
        self._inverse = np.linalg.inv(self._factor)
        self._white_means = slopes @ self._inverse.mT

    def scores(self, rows: Array) -> Array:
        """Return the rows' standard normal scores."""
        return rows @ self._factor - self._white_means

    def rows(self, scores: Array) -> Array:
        """Return the rows with these scores."""
        return (self._white_means + scores) @ self._inverse

    def log_jacobians(self) -> Array:
        """Return that of `scores`, for a row of each block."""
        return np.log(self._factor.diagonal(axis1=1, axis2=2)).sum(axis=1)


class _UnfoldedLaw:
    """The normal law of η if the data saw ``σ η``. Its arrays are in blocks."""

    def __init__(self, model: DynamicModel, state: ChainState, spectra: Spectra) -> None:
        data = model.data
        self._blocks = data.station_blocks
        whitener = spectra.gaussian.eigenvectors / np.sqrt(
            state.gaussian.covariance(spectra.gaussian).eigenvalues
        )
        skews = model.station_skews(state)[self._blocks.members]
        is_own_series = data.station_in_block[:, None] == np.arange(skews.shape[1])[:, None]
        loadings = skews[:, :, None] * is_own_series @ whitener
        targets = data.blocks.gather(state.residuals + model.skew_term(state)) @ whitener
        self._data_precision = loadings @ loadings.mT
        self._precision = spectra.field.precision + self._data_precision
        self._slopes = targets @ loadings.mT

    def cost_of_folding(self, field: Array) -> Array:
        """Return how far each time's true log-density lies below this law's."""
        sizes = np.abs(field)
        return np.vecdot(sizes - field, (sizes + field) @ self._data_precision / 2 - self._slopes)

    def of_fields(self) -> _Normal:
        """Return the law of η."""
        return _Normal(self._precision, self._slopes, self._blocks.is_member)

    def of_departures(self, means: Array) -> _Normal:
        """Return that of η's departures from its `means`, given those.

        They are of all stations but the first, whose own makes up a sum of zero.
        """
        is_member = self._blocks.is_member[:, 1:]

        def on_departures(slopes: Array) -> Array:
            return (slopes[:, :, 1:] - slopes[:, :, :1]) * is_member[:, None]

        projected = on_departures(self._precision)
        slopes = on_departures(self._slopes) - means * projected.sum(axis=1, keepdims=True)
        return _Normal(on_departures(projected.mT), slopes, is_member)


def _with_field(model: DynamicModel, state: ChainState, field: Array) -> ChainState:
    """Return the state with another η, which is in blocks, and the residuals that it leaves."""
    moved = replace(state, field=model.data.station_blocks.scatter(field))
    moved.residuals = state.residuals + model.skew_term(state) - model.skew_term(moved)
    return moved


def move_broad_field(model: DynamicModel, chain: Chain) -> None:
    """Propose a whole new η at each time."""
    blocks = model.data.station_blocks
    law = _UnfoldedLaw(model, chain.state, chain.spectra)
    normal = law.of_fields()
    field = blocks.gather(chain.state.field)
    signs = _signs(field)
    old = signs * field
    new = normal.rows(chain.overrelax(normal.scores(old))) * blocks.is_cell

    costs = law.cost_of_folding(new) - law.cost_of_folding(old)
    is_accepted = (costs < chain.rng.standard_exponential(costs.shape)) & (new.sum(axis=2) > 0)
    chain.state = _with_field(
        model, chain.state, signs * np.where(is_accepted[..., None], new, old)
    )


def carry_broad_field(
    model: DynamicModel, chain: Chain, proposed: ChainState, spectra: Spectra
) -> tuple[ChainState, float]:
    """Carry η over to `proposed` kernels, keeping its mean and its scores given the data.

    That nearly integrates it out. Returns the state, and what η adds to the log-odds: the change in
    its log-prior, and the map's log-Jacobian.
    """
    state = chain.state
    blocks = model.data.station_blocks
    field = blocks.gather(state.field)
    signs = _signs(field)
    old = signs * field
    means = old.sum(axis=2, keepdims=True) / blocks.sizes[:, None, None]
    before = _UnfoldedLaw(model, state, chain.spectra).of_departures(means)
    after = _UnfoldedLaw(model, proposed, spectra).of_departures(means)
    departures = after.rows(before.scores((old - means)[:, :, 1:])) * blocks.is_cell[:, :, 1:]
    of_first = -departures.sum(axis=2, keepdims=True)
    new = means + np.concatenate([of_first, departures], axis=2)
    carried = _with_field(model, proposed, signs * new)

    log_odds = _log_prior(carried.field, spectra.field)
    log_odds -= _log_prior(state.field, chain.spectra.field)
    log_odds += blocks.lengths @ (before.log_jacobians() - after.log_jacobians())
    return carried, log_odds


def _log_prior(field: Array, spectrum: BlockSpectrum) -> float:
    return BlockCovariance(spectrum, 1.0, 0.0).log_density(field)
