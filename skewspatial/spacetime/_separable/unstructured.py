"""The separable model with any correlation between the training times."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.scoring import box
from ..._process.sites import SiteCovariance, SiteCovarianceFamily
from ..._typing import Array
from .._gaussian.engine import PanelVectors, RowLinks
from .._gaussian.kronecker_engine import KroneckerEngine
from .._gaussian.process import (
    ChainTerm,
    DrawRequest,
    FreeDraws,
    PanelProcess,
    PanelProcessFamily,
    chained,
)

_LIMIT = 50.0  # of an entry over its row's diagonal, which allows correlations up to 0.9998


@dataclass
class UnstructuredProcess(PanelProcess):
    """`factor` is the lower Cholesky factor of the temporal correlation."""

    spatial: SiteCovariance
    factor: Array

    @property
    def temporal_correlation(self) -> Array:
        """The correlation between the times."""
        return self.factor @ self.factor.T

    def engine(self, vectors: PanelVectors) -> KroneckerEngine:
        return KroneckerEngine(
            time=self.temporal_correlation,
            space=self.spatial.field_matrix(),
            nugget=self.nugget,
            vectors=vectors,
        )

    def links(self, points: Array) -> RowLinks:
        no_loadings = np.empty((len(points), 0))
        variance = np.full(len(points), self.spatial.variance)
        return RowLinks(no_loadings, self.spatial.between(points), variance)

    def simulate(
        self, request: DrawRequest, initial_mean: Array, n_draws: int, rng: np.random.Generator
    ) -> FreeDraws:
        fields = self.spatial.draw(request.places, (request.n_steps, n_draws), rng)
        fields = np.tensordot(self.factor, fields, 1)
        return FreeDraws(fields[..., : request.n_stations], fields[request.asked])

    def check_steps(self, steps: Array, n_steps: int) -> None:
        if steps.min() < 0 or steps.max() >= n_steps:
            raise ValueError(
                "An unstructured correlation knows the training times only. "
                'Use temporal="ar1" to forecast, or to update with other times.'
            )

    def check_new_steps(self, steps: Array, n_steps: int) -> None:
        self.check_steps(steps, n_steps)


class UnstructuredFamily(PanelProcessFamily):
    """The vector is that of `spatial`, then the factor's entries over their rows' diagonals."""

    def __init__(self, spatial: SiteCovarianceFamily, n_steps: int) -> None:
        self.spatial = spatial
        self._n_steps = n_steps
        self._rows, self._columns = np.tril_indices(n_steps, k=-1)
        self.bounds = np.hstack([spatial.bounds, box(-_LIMIT, _LIMIT, len(self._rows))])
        self._temporal_part = slice(spatial.size, self.size)

    def start(self, residuals: Array) -> Array:
        """Start from independent times."""
        return np.append(self.spatial.start(residuals), np.zeros(len(self._rows)))

    def at(self, theta: Array) -> UnstructuredProcess:
        factor = np.eye(self._n_steps)
        factor[self._rows, self._columns] = theta[self._temporal_part]
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        return UnstructuredProcess(self.spatial.at(theta), factor)

    def _differentiate_correlation(self, process: UnstructuredProcess) -> Array:
        """An entry in row i of the factor moves only row i and column i of the correlation."""
        factor = process.factor
        rows = self._rows
        entries = factor[rows, self._columns]
        # The entry moves its row along one axis, less the part that normalising takes back.
        changes = factor.T[self._columns] - entries[:, None] * process.temporal_correlation[rows]
        changes *= factor[rows, rows][:, None]
        derivatives = np.zeros((len(rows), self._n_steps, self._n_steps))
        parameters = np.arange(len(rows))
        derivatives[parameters, rows, :] = changes
        derivatives[parameters, :, rows] = changes
        return derivatives

    def scoring(
        self, theta: Array, engine: KroneckerEngine, combinations: Array
    ) -> tuple[Array, Array]:
        scores = engine.scores(combinations)
        process = self.at(theta)
        derivatives = self.spatial.differentiate_field(theta)
        in_nugget = process.nugget * derivatives.log_nugget[:, None, None]
        spatial_part = slice(self.spatial.size)
        terms = [
            ChainTerm(scores.space, spatial_part, derivatives.field),
            ChainTerm(scores.nugget, spatial_part, in_nugget),
            ChainTerm(scores.time, self._temporal_part, self._differentiate_correlation(process)),
        ]
        return chained(terms, self.size)
