"""Sweeps of the field η, whose times are independent given everything else."""

import math
from typing import NamedTuple

import numpy as np

from ..._process.folded import Folded, flip_patches, gibbs_sweep
from ..._process.solvers.base import Whitener
from ..._process.solvers.dense import DenseFactor
from ..._process.spectrum import JITTER
from ..._runtime.compile import compiled, inlined
from ..._typing import Array
from .chain import Chain
from .gaps import redraw_gaps
from .model import DynamicModel, SkewPart
from .unknowns import ChainState

# The eigenvectors along which η shifts, counted from the broadest; that one mixes worst.
_PATTERN_RANKS = np.array([1, 2, 3, 1, 1])
# A shift's width is log-uniform, from this many prior standard deviations down by e³.
_WIDEST_SHIFT = 2.0
_LOG_SHIFT_RANGE = 3.0
_FLIP_CHANCE = 0.25  # flipping patches costs several sweeps


class FieldPrior(NamedTuple):
    """The whitener of η, its next-door stations, and broad patterns before and after whitening."""

    whitener: Whitener
    edges: Array
    patterns: Array
    white_patterns: Array


class FieldLikelihood(NamedTuple):
    """The residuals at time t are white after ``@ eigenvectors * inverse_stds[t]``."""

    skews: Array
    station: Array
    missing: Array
    eigenvectors: Array
    inverse_stds: Array


class _FieldAtOneTime(NamedTuple):
    """η, and the whitened η and residuals that every move keeps in step with it."""

    field: Array
    white_field: Array
    white_residuals: Array


@inlined
def _whiten_stations(likelihood: FieldLikelihood, t: int, columns: Array, squares: Array) -> None:
    """Find what a unit at each station adds to time t's white residuals, and its sum of squares."""
    n_stations, n_series = columns.shape
    columns[:] = 0.0
    for series in range(n_series):
        if not likelihood.missing[t, series]:
            column = columns[likelihood.station[series]]
            for k in range(n_series):
                column[k] += likelihood.eigenvectors[series, k] * likelihood.inverse_stds[t, k]
    for i in range(n_stations):
        total = 0.0
        for k in range(n_series):
            total += columns[i, k] ** 2
        squares[i] = total


@inlined
def _shift_along(
    rng: np.random.Generator,
    pattern: Array,
    white_pattern: Array,
    skews: Array,
    columns: Array,
    now: _FieldAtOneTime,
    proposed_residuals: Array,
) -> None:
    """Propose to move a whole field along a broad pattern, which single sites do only slowly."""
    field, white_field, white_residuals = now
    step = _WIDEST_SHIFT * math.exp(-_LOG_SHIFT_RANGE * rng.random()) * rng.standard_normal()
    added_squares = 0.0
    for k in range(len(white_residuals)):
        proposed_residuals[k] = white_residuals[k]
    for i in range(len(field)):
        change = skews[i] * (abs(field[i]) - abs(field[i] + step * pattern[i]))
        added_squares += step * white_pattern[i] * (2.0 * white_field[i] + step * white_pattern[i])
        for k in range(len(white_residuals)):
            proposed_residuals[k] += change * columns[i, k]
    for k in range(len(white_residuals)):
        added_squares += proposed_residuals[k] ** 2 - white_residuals[k] ** 2
    if added_squares < 2.0 * rng.standard_exponential():
        for i in range(len(field)):
            field[i] += step * pattern[i]
            white_field[i] += step * white_pattern[i]
        for k in range(len(white_residuals)):
            white_residuals[k] = proposed_residuals[k]


@compiled
def sweep_each_time(
    rng: np.random.Generator,
    prior: FieldPrior,
    likelihood: FieldLikelihood,
    field: Array,
    white_field: Array,
    residuals: Array,
    n_sweeps: int,
) -> None:
    """Redraw each time's field and the residuals in its gaps, in place.

    A gap's residual stays while the field moves, so a gap holds the field back in no way.
    """
    skews, station, missing, eigenvectors, inverse_stds = likelihood
    n_series = len(station)
    n_stations = len(skews)
    rotated = np.dot(residuals, eigenvectors)
    # These are allocated once; the residuals' whitener is a view of the first two.
    columns = np.empty((n_stations, n_series))
    squares = np.empty(n_stations)
    old_sizes = np.empty(n_stations)
    workspace = np.empty(n_series)
    starts = n_series * np.arange(n_stations + 1)
    noise = Whitener(starts, prior.whitener.rows, columns.reshape(-1), squares)
    folded = Folded(prior.whitener, noise, skews, 1.0, prior.edges)
    for t in range(len(field)):
        now = _FieldAtOneTime(field[t], white_field[t], rotated[t])
        for k in range(n_series):
            now.white_residuals[k] *= inverse_stds[t, k]
        for i in range(n_stations):
            old_sizes[i] = abs(now.field[i])
        _whiten_stations(likelihood, t, columns, squares)

        for _ in range(n_sweeps):
            gibbs_sweep(rng, folded, now.field, now.white_field, now.white_residuals, 1.0)
        for k in range(len(prior.patterns)):
            pattern = prior.patterns[k]
            _shift_along(rng, pattern, prior.white_patterns[k], skews, columns, now, workspace)
        if rng.random() < _FLIP_CHANCE:
            flip_patches(rng, folded, now.field, now.white_field)

        for series in range(n_series):
            if not missing[t, series]:
                i = station[series]
                residuals[t, series] += skews[i] * (old_sizes[i] - abs(now.field[i]))
        if missing[t].any():
            white = now.white_residuals
            redraw_gaps(rng, eigenvectors, inverse_stds[t], missing[t], white, residuals[t])


class FieldSampler:
    """Sweeps η at a chain's current parameters, with or without `shifts` along its patterns."""

    def __init__(
        self, model: DynamicModel, skew: SkewPart, chain: Chain, *, shifts: bool = True
    ) -> None:
        self._rng = chain.rng
        self._station = model.data.station
        self._skews = model.station_skews(chain.state)
        self._eigenvectors = chain.spectra.gaussian.eigenvectors
        residual_covariance = chain.state.residual_covariance(chain.spectra.gaussian)
        self._inverse_stds = residual_covariance.eigenvalues() ** -0.5

        spectrum = chain.spectra.field
        correlation = spectrum.power(1)
        np.fill_diagonal(correlation, 1 + JITTER)
        self._factor = DenseFactor(correlation)
        ranks = _PATTERN_RANKS if shifts else np.empty(0, int)
        broad = -np.minimum(ranks, model.data.n_stations)  # the eigenvalues ascend
        patterns = (spectrum.eigenvectors[:, broad] * np.sqrt(spectrum.eigenvalues[broad])).T
        self.prior = FieldPrior(
            whitener=self._factor.whitener(),
            edges=skew.edges,
            patterns=np.ascontiguousarray(patterns),
            white_patterns=self._factor.whiten(patterns),
        )

    def likelihood(self, missing: Array, inverse_temperature: float = 1.0) -> FieldLikelihood:
        """Return the likelihood, raised to a power."""
        return FieldLikelihood(
            skews=self._skews,
            station=self._station,
            missing=missing,
            eigenvectors=self._eigenvectors,
            inverse_stds=self._inverse_stds * inverse_temperature**0.5,
        )

    def whiten(self, field: Array) -> Array:
        """Return η whitened by its prior."""
        return self._factor.whiten(field)

    def sweep(
        self, state: ChainState, missing: Array, n_sweeps: int, inverse_temperature: float
    ) -> None:
        """Update a state's field and residuals, with the likelihood raised to a power."""
        likelihood = self.likelihood(missing, inverse_temperature)
        white_field = self.whiten(state.field)
        sweep_each_time(
            self._rng, self.prior, likelihood, state.field, white_field, state.residuals, n_sweeps
        )
