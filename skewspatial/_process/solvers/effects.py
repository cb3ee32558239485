"""Vecchia's approximation for what passes, and exact algebra for what lasts at fixed stations.

A station's offset shows only in the mean of all its rows, which no few neighbours can stand for.
So the covariance is split as ``C = V + Z K Z'``. Z holds functions of time at each station, such as
a constant or a harmonic, K is the covariance of their coefficients, and only V is approximated.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._runtime.parallel import blocks, parallel_imap, parallel_map
from ..._typing import Array
from ..covariance import Covariance
from ..products import SumOfProducts
from .base import HeldOutTerms, HoldOut, Terms
from .groups import contrasts
from .space_time import VecchiaInTime

_GROUPS_PER_TASK = 8192
_HELD_OUT_PER_TASK = 1024
_MOST_LEVERAGE = 0.9  # with approximate neighbours it could pass one
_N_PROBES = 8  # of a trace that is a small part of the gradient
_JITTER = 1e-9  # lets a smooth field factorise without offsets beside it


class Lasting(NamedTuple):
    """Some `products` that last, and the `columns` of a point that multiply them; None is one."""

    products: tuple[str, ...]
    columns: tuple[int | None, ...]


@dataclass(frozen=True)
class StationBasis:
    """The design Z. Its columns run through the stations, for each function of time in turn.

    `stations` are points with their place and number, all at one time. A point's
    station is the number in its `station_column`.
    """

    stations: Array
    station_column: int
    parts: tuple[Lasting, ...]

    @property
    def products(self) -> list[str]:
        """The names of all the products that it stands for."""
        return [name for part in self.parts for name in part.products]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.stations) * sum(len(part.columns) for part in self.parts)

    def blocks(self) -> list[list[slice]]:
        """Return, for each part, the coefficients of each of its functions of time."""
        runs = iter(blocks(self.size, len(self.stations)))
        return [[next(runs) for _ in part.columns] for part in self.parts]

    def functions(self, points: Array) -> Array:
        """Return each function of time, as a column."""
        ones = np.ones(len(points))
        columns = [column for part in self.parts for column in part.columns]
        return np.column_stack([ones if k is None else points[:, k] for k in columns])

    def design(self, points: Array) -> sparse.csr_array:
        """Return Z; a point at another station has an empty row."""
        station = points[:, self.station_column].astype(np.intp)
        is_known = station < len(self.stations)
        values = self.functions(points) * is_known[:, None]
        columns = (station * is_known)[:, None] + np.arange(0, self.size, len(self.stations))
        starts = np.arange(0, values.size + 1, values.shape[1])
        shape = len(points), self.size
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

    def roots(self, covariance: SumOfProducts) -> list[Array]:
        """Return each part's Cholesky factor at the stations."""
        lags = CrossLags(self.stations)
        matrices = [covariance.only(part.products).between(lags) for part in self.parts]
        return [linalg.cholesky(one + _JITTER * np.diag(one.diagonal())) for one in matrices]


@dataclass
class Coefficients:
    """The coefficients given each of some vectors, and the likelihood's terms under C.

    `means` has a row for each vector, and ``root' root`` is their common covariance. `precision`
    is ``Z' V⁻¹ Z``, and `scores` has ``Z' C⁻¹`` times each vector.
    """

    log_det: float
    gram: Array
    means: Array
    root: Array
    precision: Array
    scores: Array


class _Sums(NamedTuple):
    log_det: float
    gram: Array
    cross: Array
    precision: Array


def _as_matrix(weights: Array, groups: Array, n_points: int) -> sparse.csr_array:
    """Return a row for each group, with the `weights` of its members."""
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    members = np.maximum(groups.ravel(), 0)  # padding has no weight
    return sparse.csr_array((weights.ravel(), members, starts), shape=(len(groups), n_points))


def _times_blocks(matrix: Array, diagonal: list[Array]) -> Array:
    """Multiply from the right by a matrix with blocks of one size on its diagonal."""
    parts = np.split(matrix, len(diagonal), axis=1)
    return np.hstack([part @ block for part, block in zip(parts, diagonal, strict=True)])


def _whitened_sums(
    covariance: Covariance, points: Array, groups: Array, design: sparse.csr_array, vectors: Array
) -> _Sums:
    """Return the inner products under ``V⁻¹`` that some groups give; `vectors` are columns."""
    found = contrasts(covariance, points, groups)
    whitener = _as_matrix(found, groups, len(points))
    white_vectors = whitener @ vectors
    white_design = whitener @ design
    return _Sums(
        log_det=-2 * float(np.log(found[:, -1]).sum()),
        gram=white_vectors.T @ white_vectors,
        cross=(white_design.T @ white_vectors).T,
        precision=(white_design.T @ white_design).toarray(),
    )


class VecchiaWithEffects(VecchiaInTime):
    """Its `terms` and `hold_out` are those of C. All else is of the covariance that it is given."""

    def __init__(
        self,
        points: Array,
        n_neighbors: int,
        n_jobs: int | None,
        stretch: Array,
        basis: StationBasis,
    ) -> None:
        super().__init__(points, n_neighbors, n_jobs, stretch)
        self.basis = basis
        self.design = basis.design(points)

    def coefficients(self, covariance: SumOfProducts, vectors: Array) -> Coefficients:
        """Condition the coefficients on each of the `vectors`."""
        passing = covariance.without(self.basis.products)
        groups = self.likelihood_groups
        columns = np.ascontiguousarray(vectors.T)
        tasks = [
            (passing, self.points, groups[part], self.design, columns)
            for part in blocks(len(groups), _GROUPS_PER_TASK)
        ]
        parts = parallel_imap(_whitened_sums, tasks, self.n_jobs)
        sums = next(parts)
        for part in parts:
            sums = _Sums(*map(add, sums, part))

        roots = zip(self.basis.roots(covariance), self.basis.parts, strict=True)
        prior_roots = [root for root, part in roots for _ in part.columns]
        whitened = _times_blocks(_times_blocks(sums.precision, prior_roots).T, prior_roots)
        whitened[np.diag_indices_from(whitened)] += 1
        factor = linalg.cholesky(whitened, overwrite=True)
        root = linalg.whiten(factor, block_diag(*prior_roots), overwrite=True).T
        projections = sums.cross @ root.T
        means = projections @ root
        return Coefficients(
            log_det=sums.log_det + linalg.log_determinant(factor),
            gram=sums.gram - projections @ projections.T,
            means=means,
            root=root,
            precision=sums.precision,
            scores=sums.cross - means @ sums.precision,
        )

    def terms(self, covariance: Covariance, vectors: Array, derivatives: bool = True) -> Terms:
        assert isinstance(covariance, SumOfProducts)
        given = self.coefficients(covariance, vectors)
        n_noise = 0 if covariance.rows is None else len(covariance.rows.derivatives)
        size = len(covariance.parameters) + n_noise if derivatives else 0
        terms = Terms(
            given.log_det,
            given.gram,
            log_det_derivatives=np.zeros(size),
            gram_derivatives=np.zeros((size, *given.gram.shape)),
            information=np.zeros((size, size)),
        )
        if size:
            self._add_passing(terms, covariance, vectors, given)
        if size and covariance.parameters:
            self._add_lasting(terms, covariance, given)
        return terms

    def _add_passing(
        self, terms: Terms, covariance: SumOfProducts, vectors: Array, given: Coefficients
    ) -> None:
        """Add the derivatives through V; its own information is a little too high, which is safe.

        ``C⁻¹`` times a vector is ``V⁻¹`` times what its coefficients leave of it. Their uncertainty
        adds a trace to the determinant's derivative, which a few draws of their error estimate.
        """
        passing = covariance.without(self.basis.products)
        errors = self._probes @ given.root
        columns = self.design @ np.vstack([-given.means, errors]).T
        columns[:, : len(vectors)] += vectors.T
        own = super().terms(passing, columns.T)
        parameters = covariance.parameters
        positions = [parameters.index(one) for one in passing.parameters]
        positions += range(len(parameters), len(terms.information))
        given_part, error_part = slice(len(vectors)), slice(len(vectors), None)
        traces = np.einsum("aii->a", own.gram_derivatives[:, error_part, error_part])
        terms.log_det_derivatives[positions] += own.log_det_derivatives + traces
        terms.gram_derivatives[positions] += own.gram_derivatives[:, given_part, given_part]
        terms.information[np.ix_(positions, positions)] += own.information

    @cached_property
    def _probes(self) -> Array:
        """Rows whose outer products sum to about the identity."""
        size = self.basis.size
        if size <= _N_PROBES:
            return np.eye(size)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, size))
        return signs / np.sqrt(_N_PROBES)

    def _add_lasting(self, terms: Terms, covariance: SumOfProducts, given: Coefficients) -> None:
        """Add the derivatives through K; the information takes each function of time alone."""
        lags = CrossLags(self.basis.stations)
        explained = given.root @ given.precision
        for part, runs in zip(self.basis.parts, self.basis.blocks(), strict=True):
            own = covariance.only(part.products)
            positions = [covariance.parameters.index(one) for one in own.parameters]
            changes = np.reshape(own.differentiate(lags)[1], (-1, *lags.distance.shape))
            for run in runs:
                precision = given.precision[run, run] - explained[:, run].T @ explained[:, run]
                images = precision @ changes
                scores = given.scores[:, run]
                terms.log_det_derivatives[positions] += np.einsum("aii->a", images)
                terms.gram_derivatives[positions] -= scores @ changes @ scores.T
                information = np.einsum("aij,bji->ab", images, images) / 2
                terms.information[np.ix_(positions, positions)] += information

    def hold_out(self, rows: Array) -> HoldOut:
        return partial(self._held_out_with_effects, rows, self._neighbours_without_self(rows))

    def _held_out_with_effects(
        self, rows: Array, neighbours: Array, covariance: Covariance, vectors: Array
    ) -> HeldOutTerms:
        """Krige what the coefficients leave, and then take each row's part in them away."""
        assert isinstance(covariance, SumOfProducts)
        given = self.coefficients(covariance, vectors)
        passing = covariance.without(self.basis.products)
        columns = vectors.T - self.design @ given.means.T
        root = np.ascontiguousarray(given.root.T)

        def krige(part: slice) -> Array:
            found = contrasts(passing, self.points, neighbours[part], self.points[rows[part]])
            groups = np.column_stack([neighbours[part], rows[part]])
            errors = _as_matrix(found / found[:, -1:], groups, len(self.points))
            from_coefficients = np.square((errors @ self.design) @ root).sum(axis=1)
            return np.vstack([(errors @ columns).T, found[:, -1] ** -2, from_coefficients])

        tasks = [(part,) for part in blocks(len(rows), _HELD_OUT_PER_TASK)]
        results = np.hstack(parallel_map(krige, tasks, self.n_jobs))
        misses = results[:-2]
        variances, from_coefficients = results[-2:]
        noise = 0.0 if covariance.rows is None else covariance.rows.variances[rows]
        leverages = np.minimum(from_coefficients / (variances + noise), _MOST_LEVERAGE)
        has_part = np.isin(rows, self.term_rows)
        inflation = np.where(has_part, 1 / (1 - leverages), 1.0)
        return HeldOutTerms(
            given.gram, misses * inflation, variances + inflation * from_coefficients
        )
