"""Moves for an η of so long a range that single sites can hardly move.

Such a field mostly has one sign at all stations. Taking |η| for that sign times η makes its law
normal, and the same at all times. That law gives the proposals, and Metropolis's rule corrects for
the times at which signs differ. The values in the gaps are held.
"""

from dataclasses import replace

import numpy as np

from ..._numerics import linalg
from ..._process.spectrum import SpectralCovariance, Spectrum
from ..._typing import Array
from .chain import Chain, Spectra
from .linear import overrelax
from .model import DynamicModel
from .unknowns import ChainState

_LEAST_BROAD_SHARE = 0.8  # of η's variance in its broadest pattern; with less, most proposals fail


def is_broad(model: DynamicModel, field: Spectrum) -> bool:
    """Tell whether the moves suit this kernel of η. Under volatility the times' laws differ."""
    share = field.eigenvalues[-1] / model.data.n_stations
    is_possible = model.data.n_stations > 1 and not model.gaussian.volatility_prior
    return is_possible and bool(share >= _LEAST_BROAD_SHARE)


def _signs(field: Array) -> Array:
    """A field and its negative are equally likely; the moves work on the one with a sum above 0."""
    return np.where(field.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


class _UnfoldedLaw:
    """The normal law of η if the data saw ``σ η``, by its `precision` and each time's `slopes`."""

    def __init__(self, model: DynamicModel, state: ChainState, spectra: Spectra) -> None:
        eigenvalues = state.gaussian.covariance(spectra.gaussian).eigenvalues()
        whitener = spectra.gaussian.eigenvectors / np.sqrt(eigenvalues)
        is_own_series = model.data.station == np.arange(model.data.n_stations)[:, None]
        self.to_series = model.station_skews(state)[:, None] * is_own_series
        self._loadings = self.to_series @ whitener
        self._targets = state.residuals @ whitener + np.abs(state.field) @ self._loadings
        self.precision = spectra.field.power(-1) + self._loadings @ self._loadings.T
        self.slopes = self._targets @ self._loadings.T

    def cost_of_folding(self, field: Array) -> Array:
        """Return how far each time's true log-density lies below this law's."""
        folded = _squares(self._targets - np.abs(field) @ self._loadings)
        return (folded - _squares(self._targets - field @ self._loadings)) / 2

    def given_means(self, means: Array) -> tuple[Array, Array]:
        """Return the precision's factor and the white means of η's departures from its `means`.

        Those are of all stations but the last, whose own makes up a sum of zero.
        """
        projected = _on_departures(self.precision)
        factor = linalg.cholesky(_on_departures(projected.T))
        slopes = _on_departures(self.slopes) - means * projected.sum(axis=0)
        return factor, linalg.whiten(factor, slopes)


def _on_departures(slopes: Array) -> Array:
    return slopes[:, :-1] - slopes[:, -1:]


def move_broad_field(model: DynamicModel, chain: Chain) -> None:
    """Propose a whole new η at each time."""
    state = chain.state
    law = _UnfoldedLaw(model, state, chain.spectra)
    factor = linalg.cholesky(law.precision)
    signs = _signs(state.field)
    old = signs * state.field
    white_means = linalg.whiten(factor, law.slopes)
    new = white_means + overrelax(old @ factor - white_means, chain)
    linalg.apply_factor(factor, new, solve=True, transpose=True)

    costs = law.cost_of_folding(new) - law.cost_of_folding(old)
    is_accepted = (costs < chain.rng.standard_exponential(len(new))) & (new.sum(axis=1) > 0)
    new = np.where(is_accepted[:, None], new, old)
    state.residuals += (np.abs(old) - np.abs(new)) @ law.to_series
    state.field = signs * new


def carry_broad_field(
    model: DynamicModel, chain: Chain, proposed: ChainState, spectra: Spectra
) -> tuple[ChainState, float]:
    """Carry η over to `proposed` kernels, keeping its mean and its scores given the data.

    That nearly integrates it out. Returns the state, and what η adds to the log-odds: the change in
    its log-prior, and the map's log-Jacobian.
    """
    state = chain.state
    signs = _signs(state.field)
    old = signs * state.field
    means = old.mean(axis=1, keepdims=True)
    old_factor, old_means = _UnfoldedLaw(model, state, chain.spectra).given_means(means)
    law = _UnfoldedLaw(model, proposed, spectra)
    factor, white_means = law.given_means(means)
    departures = white_means + (old - means)[:, :-1] @ old_factor - old_means
    linalg.apply_factor(factor, departures, solve=True, transpose=True)
    new = means + np.column_stack([departures, -departures.sum(axis=1)])

    log_odds = _log_prior(new, spectra.field) - _log_prior(old, chain.spectra.field)
    log_odds += len(new) * (linalg.log_determinant(old_factor) - linalg.log_determinant(factor)) / 2
    residuals = state.residuals + (np.abs(old) - np.abs(new)) @ law.to_series
    return replace(proposed, field=signs * new, residuals=residuals), log_odds


def _log_prior(field: Array, spectrum: Spectrum) -> float:
    return SpectralCovariance(spectrum, np.ones(1), 0.0).log_density(field)
