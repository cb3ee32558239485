"""Fitting the modulation: the parents' weights, then each class's shift and scale."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from .._copula.graph import ParentGraph
from .._copula.regression import GroupRegressions
from .._local import local_correlations, repair, spread_sites
from .._sites import series
from .modulation import (
    LARGEST_LOG_SCALE,
    N_TERMS,
    Modulation,
    feature,
    scale_terms,
    shift_terms,
)
from .pooling import PooledFit, Pooling
from .waves import evaluate_waves, list_waves

_N_PARENTS = 8
_NUGGET = 1e-4  # of the parents' correlations; sites can be exact copies
_NUGGET_ROWS = 0.5  # over the number of rows, a further nugget against noise
_VALUES_PER_TASK = 2**19
MOST_OWN_CLASSES = 256  # sites of a variable; more are grouped by what their parents leave
_N_GROUPED_CLASSES = 16
_SMALLEST_UNIT = 1e-3  # of a site's forecast error; a smaller contrast is rounding
_MOST_VALUES = 2**20  # of a variable, which the coefficients are fitted to
_MOST_LACKING = 0.3  # of the parents' absolute weights; with more, a residual is not the usual
_LARGEST_SQUARE = 36.0  # six standard deviations, so that no single storm steers the scale
_N_SCORING_STEPS = 4
_FALSE_ALARMS = 1e-3  # the chance that noise passes for a modulation

# Uncompiled, the same formulas take arrays.
_feature = inspect.unwrap(feature)
_shift_terms = inspect.unwrap(shift_terms)
_scale_terms = inspect.unwrap(scale_terms)


def _regress_on_parents(errors: Array, groups: Array) -> tuple[Array, Array]:
    """Return the weights of each site's parents, and the units of its residual and its error."""
    needed, members = np.unique(groups, return_inverse=True)
    members = np.where(groups < 0, -1, members.reshape(groups.shape))
    values = series(errors, np.maximum(needed, 0))
    stds = np.maximum(np.sqrt(np.nanmean(values**2, axis=1)), 1e-6)[members]
    correlations = local_correlations(values, members)
    if np.isnan(values).any():
        correlations = repair(correlations)
    nugget = _NUGGET + _NUGGET_ROWS / len(errors)
    correlations += nugget * (np.eye(groups.shape[1]) - correlations)
    regressions = GroupRegressions.of(correlations)
    own_std = stds[:, -1]
    weights = regressions.coefficients * own_std[:, None] / stds[:, :-1]
    return weights, np.column_stack([own_std * np.sqrt(regressions.variance), own_std])


def residual_shares(modulation: Modulation, sites: Array) -> Array:
    """Return the share of each site's error variance that its parents leave."""
    return (modulation.units[sites, 0] / modulation.units[sites, 1]) ** 2


def _classify(shares: Array) -> Array:
    """Give each site a class of its own or, if there are many, one by its residual's share."""
    if len(shares) <= MOST_OWN_CLASSES:
        return np.arange(len(shares))
    edges = np.linspace(np.log(shares.min()), 0, _N_GROUPED_CLASSES + 1)[1:-1]
    return np.unique(np.digitize(np.log(shares), edges), return_inverse=True)[1]


def plain_modulation(
    errors: Array, points: Array, variables: list[slice], *, periods: Array, n_jobs: int | None
) -> Modulation:
    """Return the parents and classes in these variables' columns, with coefficients of zero."""
    n_rows, n_sites = errors.shape
    modulation = Modulation.none()._replace(
        parents=np.full((n_sites, _N_PARENTS), -1, np.int32),
        parent_weights=np.zeros((n_sites, _N_PARENTS)),
        units=np.ones((n_sites, 4)),
        classes=np.zeros(n_sites, np.intp),
        periods=periods,
    )
    orders = []
    n_classes = 0
    for block in variables:
        graph = ParentGraph.of(points[block], _N_PARENTS, n_jobs)
        groups = np.where(graph.groups < 0, -1, graph.groups + block.start)[graph.nearby]
        tasks = [(errors, groups[part]) for part in blocks(len(groups), _VALUES_PER_TASK // n_rows)]
        weights, units = zip(*parallel_map(_regress_on_parents, tasks, n_jobs), strict=True)
        sites = groups[:, -1]
        n_parents = groups.shape[1] - 1
        modulation.parents[sites, :n_parents] = groups[:, :-1]
        modulation.parent_weights[sites, :n_parents] = np.concatenate(weights)
        modulation.units[sites, :2] = np.concatenate(units)
        classes = _classify(residual_shares(modulation, np.arange(block.start, block.stop)))
        modulation.classes[block] = n_classes + classes
        n_classes += classes.max() + 1
        orders.append(block.start + graph.order)
    coefficients = np.zeros((n_classes, N_TERMS, len(list_waves(periods))))
    return modulation._replace(order=np.concatenate(orders), coefficients=coefficients)


def _from_parents(modulation: Modulation, table: Array, sites: Array) -> Array:
    """Return the weighted sum of some sites' parents in each row."""
    total = np.zeros((len(table), len(sites)))
    for parents, weights in zip(
        modulation.parents[sites].T, modulation.parent_weights[sites].T, strict=True
    ):
        total += table[:, parents] * weights  # padding has no weight
    return total


def trial_sites(modulation: Modulation, block: slice) -> Array:
    """Return the sites of one variable that its coefficients are fitted to: some of each class."""
    classes = modulation.classes[block]
    numbers = np.unique(classes)
    per_class = MOST_OWN_CLASSES // len(numbers)
    members = [block.start + np.flatnonzero(classes == number) for number in numbers]
    return np.concatenate([sites[spread_sites(len(sites), per_class)] for sites in members])


@dataclass(kw_only=True)
class Situations:
    """What the terms are made of, at some `sites` (rows) and `steps` (columns), in anomalies.

    `residual` is NaN where a site, or much of its parents, had no value.
    """

    sites: Array
    steps: Array
    forecast: Array
    news: Array
    contrast: Array
    residual: Array

    @classmethod
    def gather(
        cls, modulation: Modulation, sites: Array, parts: Iterable[tuple[Array, Array, Array]]
    ) -> Self:
        """Take blocks of steps, with the forecasts and their errors (NaN in gaps) at all sites."""
        absolute = modulation._replace(parent_weights=np.abs(modulation.parent_weights))
        most_lacking = _MOST_LACKING * absolute.parent_weights[sites].sum(axis=1)
        steps = []
        tables = []
        for own_steps, forecasts, errors in parts:
            is_gap = np.isnan(errors)
            news = _from_parents(modulation, np.where(is_gap, 0.0, errors), sites)
            residual = errors[:, sites] - news
            if is_gap.any():
                residual[_from_parents(absolute, is_gap, sites) > most_lacking] = np.nan
            contrast = forecasts[:, sites] - _from_parents(modulation, forecasts, sites)
            steps.append(own_steps)
            tables.append([forecasts[:, sites].T, news.T, contrast.T, residual.T])
        forecast, news, contrast, residual = np.concatenate(tables, axis=-1, dtype=np.float32)
        return cls(
            sites=sites,
            steps=np.concatenate(steps),
            forecast=forecast,
            news=news,
            contrast=contrast,
            residual=residual,
        )


class _ClassSample(NamedTuple):
    """One class's standardised residuals; the terms and the waves have a row for each."""

    residual: Array
    of_shift: Array
    of_scale: Array
    waves: Array


def _sample_class(modulation: Modulation, situations: Situations, is_member: Array) -> _ClassSample:
    members = np.flatnonzero(is_member)
    positions, times = np.nonzero(~np.isnan(situations.residual[members]))
    affordable = _MOST_VALUES * len(members) // len(is_member)
    chosen = spread_sites(len(times), affordable)
    cells = (members[positions[chosen]], times[chosen])
    of_residual, of_error, of_contrast, of_anomaly = modulation.units[situations.sites[cells[0]]].T

    forecast = situations.forecast[cells]
    news = situations.news[cells]
    level = _feature(forecast + news, of_anomaly)
    of_shift = _shift_terms(
        level,
        _feature(forecast, of_anomaly),
        _feature(news, of_error),
        _feature(situations.contrast[cells], of_contrast),
    )
    of_scale = _scale_terms(level)
    return _ClassSample(
        residual=situations.residual[cells] / of_residual,
        of_shift=np.column_stack(np.broadcast_arrays(*of_shift)).astype(np.float32),
        of_scale=np.column_stack(np.broadcast_arrays(*of_scale)).astype(np.float32),
        waves=evaluate_waves(modulation.periods, situations.steps[cells[1]]).astype(np.float32),
    )


def _gram(terms: Array, waves: Array) -> Array:
    """Return X'X of the design that has each term times each wave."""
    size = terms.shape[1] * waves.shape[1]
    design = (terms[:, :, None] * waves[:, None, :]).reshape(-1, size).astype(np.float64)
    return design.T @ design


def _products(terms: Array, waves: Array, response: Array) -> Array:
    """Return X'y for that design."""
    return ((terms * response[:, None]).T @ waves).ravel()


def _fitted(terms: Array, waves: Array, coefficients: Array) -> Array:
    """Return Xb for that design."""
    return np.einsum("vt,vt->v", terms, waves @ coefficients.reshape(terms.shape[1], -1).T)


def _groups(n_terms: int, periods: Array) -> Array:
    """Number the coefficients, so that a cosine and its sine are kept or pruned together."""
    harmonics = [wave.harmonics for wave in list_waves(periods)]
    of_waves = np.unique(harmonics, axis=0, return_inverse=True)[1].ravel()
    return np.add.outer(np.arange(n_terms) * (of_waves.max() + 1), of_waves).ravel()


def _variances(responses: list[Array]) -> Array:
    """Return each class's mean square, drawn a little towards one."""
    return np.array([(response @ response + 1) / (len(response) + 1) for response in responses])


def _fit_shift(samples: list[_ClassSample], pooling: Pooling) -> PooledFit:
    """Use least squares without weights, which keeps the covariances of the data."""
    grams = np.array([_gram(sample.of_shift, sample.waves) for sample in samples])
    products = [_products(sample.of_shift, sample.waves, sample.residual) for sample in samples]
    variances = _variances([sample.residual for sample in samples])
    return pooling.fit(grams / variances[:, None, None], products / variances[:, None])


def _fit_scale(samples: list[_ClassSample], shifts: Array, pooling: Pooling) -> PooledFit:
    """Maximise the normal likelihood by Fisher scoring; the p-value is that of the score test."""
    grams = np.array([_gram(sample.of_scale, sample.waves) for sample in samples])
    squares = []
    coefficients = np.zeros(grams.shape[:2])
    for sample, shift in zip(samples, shifts, strict=True):
        squares.append((sample.residual - _fitted(sample.of_shift, sample.waves, shift)) ** 2)
    # Each class keeps its variance, so that the terms only move it between situations.
    squares = [own / (own.mean() + 1e-30) if len(own) else own for own in squares]
    fits = []
    for _ in range(_N_SCORING_STEPS):
        responses = []
        for sample, own, current in zip(samples, squares, coefficients, strict=True):
            log_scale = _fitted(sample.of_scale, sample.waves, current)
            ratios = own * np.exp(-2 * log_scale.clip(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))
            responses.append((np.minimum(ratios, _LARGEST_SQUARE) - 1) / 2)
        products = np.einsum("cij,cj->ci", grams, coefficients) + [
            _products(sample.of_scale, sample.waves, response)
            for sample, response in zip(samples, responses, strict=True)
        ]
        variances = _variances(responses)
        fits.append(pooling.fit(grams / variances[:, None, None], products / variances[:, None]))
        coefficients = fits[-1].coefficients
    return fits[-1]._replace(p_value=fits[0].p_value)


def class_shares(modulation: Modulation, sites: Array) -> tuple[Array, Array]:
    """Return the classes of these sites, and the mean of `residual_shares` in each."""
    numbers, positions = np.unique(modulation.classes[sites], return_inverse=True)
    return numbers, np.bincount(positions, residual_shares(modulation, sites)) / np.bincount(
        positions
    )


def fit_coefficients(modulation: Modulation, situations: Situations) -> float:
    """Write one variable's coefficients, if the data need any, and return their effective number."""
    numbers, shares = class_shares(modulation, situations.sites)
    classes = modulation.classes[situations.sites]
    samples = [_sample_class(modulation, situations, classes == number) for number in numbers]

    def pooling(terms: Array) -> Pooling:
        return Pooling(covariate=shares, groups=_groups(terms.shape[1], modulation.periods))

    shift = _fit_shift(samples, pooling(samples[0].of_shift))
    scale = _fit_scale(samples, shift.coefficients, pooling(samples[0].of_scale))
    if min(shift.p_value, scale.p_value) > _FALSE_ALARMS / 2:
        return 0.0
    joined = np.hstack([shift.coefficients, scale.coefficients])
    modulation.coefficients[numbers] = joined.reshape(len(numbers), N_TERMS, -1)
    return shift.n_parameters + scale.n_parameters


class ForecastSquares:
    """Sums the squares from which the units of the contrasts and of the anomalies follow."""

    def __init__(self, modulation: Modulation) -> None:
        self._modulation = modulation
        self._sums = np.zeros((2, len(modulation.units)))
        self._n_rows = 0
        parents = modulation.parents
        children = np.broadcast_to(np.arange(len(parents))[:, None], parents.shape)
        entries = (modulation.parent_weights.ravel(), (children.ravel(), parents.clip(0).ravel()))
        self._regression = sparse.csr_array(entries, shape=(len(parents), len(parents)))

    def add(self, forecasts: Array) -> None:
        """Take in some rows of forecasts."""
        by_site = forecasts.T
        contrasts = by_site - self._regression @ by_site
        self._sums[0] += np.einsum("it,it->i", contrasts, contrasts)
        self._sums[1] += np.einsum("it,it->i", by_site, by_site)
        self._n_rows += len(forecasts)

    def write_units(self) -> None:
        """Complete the modulation's units."""
        units = self._modulation.units
        of_contrasts, of_forecasts = self._sums / self._n_rows
        units[:, 2] = np.maximum(np.sqrt(of_contrasts), _SMALLEST_UNIT * units[:, 1])
        units[:, 3] = np.sqrt(of_forecasts + units[:, 1] ** 2)
