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
from ..._runtime.compile import compiled_in_order
from ..._runtime.parallel import blocks, parallel_imap, parallel_map
from ..._typing import Array
from ..covariance import Covariance
from ..products import SumOfProducts
from .base import HeldOutTerms, HoldOut, Terms
from .groups import contrasts
from .space_time import VecchiaInTime
from .tables import StationSteps, Tabulated

_GROUPS_PER_TASK = 8192
_HELD_OUT_PER_TASK = 1024
_MOST_LEVERAGE = 0.9  # with approximate neighbours it could pass one
_N_PROBES = 8  # of a trace that is a small part of the gradient
_JITTER = 1e-9  # lets a smooth field factorise without offsets beside it
_PAIRS_PER_ENTRY = 4  # with fewer, a table of the covariance costs about what it saves
_MOST_TABLE_ENTRIES = 2**20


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

    `means` has a row for each vector, and `scores` has ``Z' C⁻¹`` times each. The coefficients are
    the block-diagonal `prior_roots` times white ones, whose precision has the Cholesky `factor`.
    """

    log_det: float
    gram: Array
    means: Array
    scores: Array
    prior_roots: list[Array]
    factor: Array

    @property
    def root(self) -> Array:
        """The matrix whose product with its transpose is the coefficients' covariance."""
        return linalg.whiten(self.factor, block_diag(*self.prior_roots), overwrite=True)

    def times_root(self, rows: Array) -> Array:
        """Return ``rows @ root``, without the cubic cost of `root`."""
        return linalg.whiten(self.factor, _times_blocks(rows, self.prior_roots), overwrite=True)

    def root_times(self, rows: Array) -> Array:
        """Return ``rows @ root.T``, likewise."""
        return _from_white(self.factor, self.prior_roots, rows)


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


def _from_white(factor: Array, prior_roots: list[Array], rows: Array) -> Array:
    white = np.array(rows, order="C")
    linalg.apply_factor(factor, white, True, True)
    return _times_blocks(white, [root.T for root in prior_roots])


@compiled_in_order
def _add_design_products(
    weights: Array,
    groups: Array,
    station: Array,
    functions: Array,
    white_vectors: Array,
    cross: Array,
    half: Array,
) -> None:
    """Whiten Z by the groups' `weights`, and add its products with the vectors and with itself.

    `cross` is vectors × functions × stations. `half` has two stations and a function at each as its
    axes, and lacks its transpose. A group's members share few stations, so they are summed first.
    """
    n_groups, size = groups.shape
    n_functions = functions.shape[1]
    own_stations = np.empty(size, np.intp)
    sums = np.empty((size, n_functions))
    for group in range(n_groups):
        n_own = 0
        for member in range(size):
            point = groups[group, member]
            if point < 0:
                continue
            slot = 0
            while slot < n_own and own_stations[slot] != station[point]:
                slot += 1
            if slot == n_own:
                own_stations[slot] = station[point]
                for i in range(n_functions):
                    sums[slot, i] = 0.0
                n_own += 1
            for i in range(n_functions):
                sums[slot, i] += weights[group, member] * functions[point, i]
        for first in range(n_own):
            row = own_stations[first]
            for k in range(len(cross)):
                for i in range(n_functions):
                    cross[k, i, row] += white_vectors[group, k] * sums[first, i]
            for second in range(first + 1):
                column = own_stations[second]
                for i in range(n_functions):
                    weight = sums[first, i] / 2 if first == second else sums[first, i]
                    for j in range(n_functions):
                        half[row, column, i, j] += weight * sums[second, j]


class _StationDesign(NamedTuple):
    """Z, as each point's `station` and its `functions` of time."""

    n_stations: int
    station: Array
    functions: Array


def _whitened_sums(
    covariance: Covariance, points: Array, groups: Array, design: _StationDesign, vectors: Array
) -> _Sums:
    """Return the inner products under ``V⁻¹`` that some groups give; `vectors` are columns."""
    found = contrasts(covariance, points, groups)
    white_vectors = _as_matrix(found, groups, len(points)) @ vectors
    n_stations, station, functions = design
    n_functions = functions.shape[1]
    half = np.zeros((n_stations, n_stations, n_functions, n_functions))
    cross = np.zeros((vectors.shape[1], n_functions, n_stations))
    _add_design_products(found, groups, station, functions, white_vectors, cross, half)
    by_function = half.transpose(2, 0, 3, 1).reshape(n_functions * n_stations, -1)
    return _Sums(
        log_det=-2 * float(np.log(found[:, -1]).sum()),
        gram=white_vectors.T @ white_vectors,
        cross=cross.reshape(len(cross), -1),
        precision=by_function + by_function.T,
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
        station = points[:, basis.station_column].astype(np.intp)
        self._by_station = _StationDesign(len(basis.stations), station, basis.functions(points))
        self._grid = StationSteps.find(points, basis.stations, time_column=len(stretch) - 1)

    def _quickest(self, covariance: Covariance) -> Covariance:
        """Return the same covariance of the solver's points, from tables if they pay."""
        grid = self._grid
        n_groups, size = self.likelihood_groups.shape
        n_pairs = n_groups * size * (size - 1) // 2
        if grid is None or grid.n_entries > min(n_pairs / _PAIRS_PER_ENTRY, _MOST_TABLE_ENTRIES):
            return covariance
        if isinstance(covariance, SumOfProducts) and grid.can_tabulate(covariance):
            return Tabulated(covariance, grid)
        return covariance

    def innovations(self, covariance: Covariance, values: Array) -> tuple[Array, Array]:
        return super().innovations(self._quickest(covariance), values)

    def coefficients(self, covariance: SumOfProducts, vectors: Array) -> Coefficients:
        """Condition the coefficients on each of the `vectors`."""
        passing = self._quickest(covariance.without(self.basis.products))
        groups = self.likelihood_groups
        columns = np.ascontiguousarray(vectors.T)
        tasks = [
            (passing, self.points, groups[part], self._by_station, columns)
            for part in blocks(len(groups), _GROUPS_PER_TASK)
        ]
        parts = parallel_imap(_whitened_sums, tasks, self.n_jobs)
        sums = next(parts)
        for part in parts:
            sums = _Sums(*map(add, sums, part, strict=True))

        roots = zip(self.basis.roots(covariance), self.basis.parts, strict=True)
        prior_roots = [root for root, part in roots for _ in part.columns]
        whitened = _times_blocks(_times_blocks(sums.precision, prior_roots).T, prior_roots)
        whitened[np.diag_indices_from(whitened)] += 1
        factor = linalg.cholesky(whitened, overwrite=True)
        projections = linalg.whiten(factor, _times_blocks(sums.cross, prior_roots))
        means = _from_white(factor, prior_roots, projections)
        return Coefficients(
            log_det=sums.log_det + linalg.log_determinant(factor),
            gram=sums.gram - projections @ projections.T,
            means=means,
            scores=sums.cross - means @ sums.precision,
            prior_roots=prior_roots,
            factor=factor,
        )

    def terms(self, covariance: Covariance, vectors: Array, derivatives: bool = True) -> Terms:
        assert isinstance(covariance, SumOfProducts)
        given = self.coefficients(covariance, vectors)
        n_noise = 0 if covariance.row_noise is None else len(covariance.row_noise.derivatives)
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
        errors = given.root_times(self._probes)
        columns = self.design @ np.vstack([-given.means, errors]).T
        columns[:, : len(vectors)] += vectors.T
        own = super().terms(self._quickest(passing), columns.T)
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
        # The white coefficients' covariance. In their basis, ``Z' C⁻¹ Z`` is I less it.
        left = linalg.inverse(given.factor)
        roots = self.basis.roots(covariance)
        for part, runs, root in zip(self.basis.parts, self.basis.blocks(), roots, strict=True):
            own = covariance.only(part.products)
            positions = [covariance.parameters.index(one) for one in own.parameters]
            changes = np.reshape(own.differentiate(lags)[1], (-1, *lags.distance.shape))
            white_changes = linalg.whiten(root, linalg.whiten(root, changes).transpose(0, 2, 1))
            for run in runs:
                images = white_changes - left[run, run] @ white_changes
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

        def krige(part: slice) -> Array:
            found = contrasts(passing, self.points, neighbours[part], self.points[rows[part]])
            groups = np.column_stack([neighbours[part], rows[part]])
            errors = _as_matrix(found / found[:, -1:], groups, len(self.points))
            of_design = (errors @ self.design).toarray()
            from_coefficients = np.square(given.times_root(of_design)).sum(axis=1)
            return np.vstack([(errors @ columns).T, found[:, -1] ** -2, from_coefficients])

        tasks = [(part,) for part in blocks(len(rows), _HELD_OUT_PER_TASK)]
        results = np.hstack(parallel_map(krige, tasks, self.n_jobs))
        misses = results[:-2]
        variances, from_coefficients = results[-2:]
        noise = 0.0 if covariance.row_noise is None else covariance.row_noise.variances[rows]
        leverages = np.minimum(from_coefficients / (variances + noise), _MOST_LEVERAGE)
        has_part = np.isin(rows, self.term_rows)
        inflation = np.where(has_part, 1 / (1 - leverages), 1.0)
        return HeldOutTerms(
            given.gram, misses * inflation, variances + inflation * from_coefficients
        )
