"""Fitting the vector autoregression by ridge regression, site by site."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from ...._runtime.compile import compiled
from ...._runtime.parallel import parallel_map
from ...._typing import Array
from ..._local import local_correlations, principal_patterns, repair
from ..._sites import column_blocks, series
from .dynamics import Dynamics, is_clearly_stable, spectral_radius
from .filtering import run_filter, subtract_forecasts, write_errors
from .model import Weather
from .pooled_lag import typical_persistence

_LARGEST_RADIUS = 0.995  # a run then forgets its start within a thousand steps
# Other sites are nearly collinear with a site's own past. The ridge on their coefficients is a
# fixed prior precision plus a share of the rows, which mutes contrasts of very small variance.
_RIDGE = 5.0
_RIDGE_PER_ROW = 0.005
_RIDGE_MULTIPLES = (1, 10, 100)  # tried in turn until the fit is stable
_OWN_PAST_RIDGE = 1e-2  # just enough to keep the normal equations definite
# With gaps, every site also gets so many rows of the network's typical persistence. Else a site
# with a handful of values could come out explosive, and the remedy would weaken all the others.
_PRIOR_ROWS = 10
_N_IMPUTATION_ROUNDS = 2  # the first fills the gaps by that persistence alone
# Correlations over different times need not fit together, and a regression on neighbours would
# magnify that. So a stencil gets this nugget times the largest share of rows that a site lacks.
_NUGGET_OF_GAPS = 0.05
_INDEPENDENT_ROWS = 2.0  # added to a stencil's correlations, so that a few rows cannot fix them
_SMALLEST_VARIANCE = 1e-12  # the filter divides by it


@compiled
def _sum_products(
    values: Array, stencil: Array, components: Array, usable: Array, products: Array
) -> None:
    """Write the products of each site's stencil, later lags, components and response.

    `values` and `components` have one series in each row. `usable` marks each site's responses.
    """
    n_sites, stencil_size = stencil.shape
    n_times = values.shape[1]
    n_predictors = products.shape[1] - 1
    first_component = n_predictors - len(components)
    # The response is the last row, so that one product gives both sides of the normal equations.
    design = np.zeros((n_predictors + 1, n_times))
    for i in range(n_sites):
        for k in range(n_predictors + 1):
            source = values[stencil[i, k if k < stencil_size else 0]]
            lag = 1
            if k == n_predictors:
                lag = 0
            elif k >= first_component:
                source = components[k - first_component]
            elif k >= stencil_size:
                lag = k - stencil_size + 2
            for t in range(n_times - lag):
                later = np.uint64(t + lag)  # unsigned, which lets the loop vectorise
                value = source[t]
                design[k, later] = value if usable[i, later] else 0.0
        gram = np.dot(design, design.T)
        for a in range(len(gram)):
            for b in range(len(gram)):
                products[i, a, b] = gram[a, b]


def _regress_sites(
    values: Array, stencil: Array, components: Array, usable: Array, priors: Array
) -> tuple[Array, Array]:
    """Return each site's coefficients of its stencil, its later lags and the components.

    `priors` are added to each site's products of its predictors and its response. Also returns
    the correlations within each stencil, which those products hold.
    """
    products = np.empty(priors.shape)
    _sum_products(values, stencil, components, usable, products)
    own = np.arange(stencil.shape[1])
    norms = np.sqrt(products[:, own, own] + _INDEPENDENT_ROWS)
    correlations = products[:, own[:, None], own] / (norms[:, :, None] * norms[:, None, :])
    correlations[:, own, own] = 1.0
    products += priors
    coefficients = np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])
    return coefficients[..., 0], np.ascontiguousarray(correlations, np.float32)


def _stencil_series(grid: Array, stencil: Array) -> tuple[Array, Array]:
    """Return the series that a block of stencils needs, and the stencils as rows among them."""
    needed, positions = np.unique(stencil, return_inverse=True)
    return series(grid, needed), positions.reshape(stencil.shape)


def _block_moments(innovations: Array, stencil: Array) -> tuple[Array, Array]:
    values, stencil = _stencil_series(innovations, stencil)
    centres = values[stencil[:, 0]]
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    variance = np.nansum(centres**2, axis=1) / counts[stencil[:, 0]]
    lacking = 1 - counts[stencil].min(axis=1) / counts[stencil].max(axis=1)
    nugget = _NUGGET_OF_GAPS * lacking[:, None, None]
    correlations = repair(local_correlations(values, stencil))
    correlations += nugget * (np.eye(stencil.shape[1]) - correlations)
    return np.maximum(variance, _SMALLEST_VARIANCE), correlations


def fit_moments(dynamics: Dynamics, innovations: Array, n_jobs: int | None) -> Dynamics:
    """Estimate the innovations' variances, and their correlations within each stencil."""
    tasks = [(innovations, dynamics.stencil[block]) for block in column_blocks(*innovations.shape)]
    variances, correlations = zip(*parallel_map(_block_moments, tasks, n_jobs), strict=True)
    return dynamics._replace(
        innovation_variance=np.concatenate(variances),
        stencil_correlations=np.concatenate(correlations),
    )


def _ridge(dynamics: Dynamics, on_other_sites: float) -> Array:
    """Return the penalty of each predictor, in the order of `_regress_sites`."""
    on_stencil = np.full(dynamics.stencil.shape[1], on_other_sites)
    on_stencil[0] = _OWN_PAST_RIDGE
    on_later_lags = np.full(dynamics.order - 1, _OWN_PAST_RIDGE)
    on_components = np.full(len(dynamics.patterns), on_other_sites)
    return np.concatenate([on_stencil, on_later_lags, on_components])


def _typical_products(dynamics: Dynamics, persistence: float) -> Array:
    """Return what a row of independent AR(1) series adds to the products in `_regress_sites`."""
    stencil_size = dynamics.stencil.shape[1]
    size = stencil_size + dynamics.order + len(dynamics.patterns)
    own = [-1, 0, *(stencil_size + np.arange(dynamics.order - 1))]  # the response, then each lag
    products = np.eye(size)
    products[np.ix_(own, own)] = toeplitz(persistence ** np.arange(len(own)))
    return products


def _count_prior_rows(observed: Array, usable: Array) -> Array:
    """Return the typical rows of each site. One that never has two steps in a row needs many."""
    n_after_gaps = np.count_nonzero(usable[:, 1:] & ~observed[:, :-1], axis=1)
    share = n_after_gaps / np.maximum(np.count_nonzero(usable, axis=1), 1)
    return _PRIOR_ROWS + n_after_gaps * share**2


def _with_coefficients(dynamics: Dynamics, coefficients: Array) -> Dynamics:
    """Unpack the result of `_regress_sites`."""
    first_lag = dynamics.stencil.shape[1]
    first_component = first_lag + dynamics.order - 1
    return dynamics._replace(
        stencil_weights=np.ascontiguousarray(coefficients[:, :first_lag]),
        lag_weights=np.ascontiguousarray(coefficients[:, first_lag:first_component]),
        component_weights=np.ascontiguousarray(coefficients[:, first_component:]),
    )


def _shrink_roots(dynamics: Dynamics, factor: float) -> Dynamics:
    """Multiply every root by `factor`, which multiplies the weights of lag k by its kth power."""
    later_lags = np.arange(2, dynamics.order + 1)
    return dynamics._replace(
        stencil_weights=dynamics.stencil_weights * factor,
        component_weights=dynamics.component_weights * factor,
        lag_weights=dynamics.lag_weights * factor**later_lags,
    )


@dataclass(kw_only=True)
class _LaggedRegression:
    """The steps of the fit. `has_lags` marks the rows with values, but for a member's first.

    `persistence` is the network's typical lag-one autocorrelation, or None without gaps.
    """

    anomalies: Array
    n_steps: int
    has_lags: Array
    persistence: float | None
    n_jobs: int | None

    def fit_complete(self, dynamics: Dynamics) -> Dynamics:
        """Fit anomalies without gaps, and overwrite them with the innovations."""
        dynamics = self._fit_weights(dynamics, predictors=self.anomalies)
        subtract_forecasts(dynamics, self.anomalies, self.n_steps, self.n_jobs)
        dynamics = fit_moments(dynamics, self.anomalies, self.n_jobs)
        # The inflation of each member's first row had to wait for the innovations' variance.
        self.anomalies[:: self.n_steps] *= np.sqrt(np.minimum(dynamics.innovation_variance, 1))
        return dynamics

    def fit_with_gaps(self, dynamics: Dynamics) -> Dynamics:
        """Do the same by turns with filling the missing predictors, which depends on the fit."""
        # One work array holds the innovations and the filled anomalies in turn.
        work = np.empty_like(self.anomalies)
        span = np.arange(self.n_steps)
        for _ in range(_N_IMPUTATION_ROUNDS):
            write_errors(Weather(dynamics), self.anomalies, span, out=work)
            dynamics = fit_moments(dynamics, work, self.n_jobs)
            for block in run_filter(Weather(dynamics), self.anomalies, span):
                work[block.rows] = block.filled
            dynamics = self._fit_weights(dynamics, predictors=work)
        del work
        write_errors(Weather(dynamics), self.anomalies, span, out=self.anomalies)
        return fit_moments(dynamics, self.anomalies, self.n_jobs)

    def _fit_weights(self, dynamics: Dynamics, predictors: Array) -> Dynamics:
        """Regress, with a stronger ridge for as long as the result is close to unstable."""
        components = dynamics.patterns @ series(predictors, dynamics.anchors)
        weakest_ridge = _RIDGE + _RIDGE_PER_ROW * self.has_lags.sum()

        def regress(stencil: Array, multiple: int) -> tuple[Array, Array]:
            responses = self.anomalies.take(stencil[:, 0], axis=1)
            observed = np.ascontiguousarray(~np.isnan(responses.T))
            usable = observed & self.has_lags
            ridge = np.append(_ridge(dynamics, on_other_sites=multiple * weakest_ridge), 0.0)
            priors = np.tile(np.diag(ridge), (len(stencil), 1, 1))
            if self.persistence is not None:
                n_rows = multiple * _count_prior_rows(observed, usable)
                priors += n_rows[:, None, None] * _typical_products(dynamics, self.persistence)
            values, stencil = _stencil_series(predictors, stencil)
            return _regress_sites(values, stencil, components, usable, priors)

        stencils = [dynamics.stencil[block] for block in column_blocks(*predictors.shape)]
        for multiple in _RIDGE_MULTIPLES:
            tasks = [(stencil, multiple) for stencil in stencils]
            coefficients, correlations = zip(
                *parallel_map(regress, tasks, self.n_jobs), strict=True
            )
            dynamics = _with_coefficients(dynamics, np.concatenate(coefficients))
            dynamics = dynamics._replace(level_correlations=np.concatenate(correlations))
            if is_clearly_stable(dynamics):
                return dynamics
            radius = spectral_radius(dynamics)
            if radius <= _LARGEST_RADIUS:
                return dynamics
        return _shrink_roots(dynamics, _LARGEST_RADIUS / radius)


def white_noise_dynamics(
    anomalies: Array, stencil: Array, *, order: int, n_components: int
) -> Dynamics:
    """Return the start of a fit: its predictors, with all weights at zero."""
    n_sites = anomalies.shape[1]
    anchors, _, patterns = principal_patterns(anomalies, np.arange(n_sites), n_components)
    # A leading component's variance grows with the anchors, and a minor one's does not. The
    # fourth root is a compromise, so that one ridge suits both.
    patterns = np.ascontiguousarray(patterns / len(anchors) ** 0.25)
    return Dynamics(
        stencil=stencil,
        stencil_weights=np.zeros(stencil.shape),
        lag_weights=np.zeros((n_sites, order - 1)),
        anchors=anchors,
        patterns=patterns,
        component_weights=np.zeros((n_sites, len(patterns))),
        innovation_variance=np.ones(n_sites),
        stencil_correlations=np.ones((0, 0, 0)),  # estimated before the filter meets a gap
        level_correlations=np.ones((0, 0, 0), np.float32),
    )


def _with_persistence(white_noise: Dynamics, persistence: float) -> Dynamics:
    """Make every site an independent AR(1) series of variance one."""
    n_sites, stencil_size = white_noise.stencil.shape
    stencil_weights = np.zeros((n_sites, stencil_size))
    stencil_weights[:, 0] = persistence
    return white_noise._replace(
        stencil_weights=stencil_weights,
        innovation_variance=np.full(n_sites, 1 - persistence**2),
        stencil_correlations=np.tile(np.eye(stencil_size), (n_sites, 1, 1)),
    )


def rough_dynamics(start: Dynamics, anomalies: Array, n_steps: int, n_jobs: int | None) -> Dynamics:
    """Return dynamics that serve to fill gaps: one persistence, and each stencil's correlations."""
    dynamics = _with_persistence(start, typical_persistence(anomalies, n_steps))
    innovations = np.empty_like(anomalies)
    write_errors(Weather(dynamics), anomalies, np.arange(n_steps), out=innovations)
    return fit_moments(dynamics, innovations, n_jobs)


def fit_dynamics(start: Dynamics, anomalies: Array, n_steps: int, n_jobs: int | None) -> Dynamics:
    """Fit the weights, and overwrite the anomalies with the innovations to save memory.

    A new member starts every `n_steps` rows. Missing responses are left out.
    """
    n_rows, n_sites = anomalies.shape
    n_missing = np.count_nonzero(np.isnan(anomalies), axis=1)
    has_lags = (np.arange(n_rows) % n_steps >= start.order) & (n_missing < n_sites)
    persistence = typical_persistence(anomalies, n_steps) if n_missing.any() else None
    regression = _LaggedRegression(
        anomalies=anomalies,
        n_steps=n_steps,
        has_lags=has_lags,
        persistence=persistence,
        n_jobs=n_jobs,
    )
    if persistence is None:
        return regression.fit_complete(start)
    return regression.fit_with_gaps(_with_persistence(start, persistence))
