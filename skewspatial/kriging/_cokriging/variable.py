"""One variable's values, and its fit alone, from which a joint fit starts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.bounds import Bounds
from ..._inputs.columns import Rows
from ..._inputs.design import Design
from ..._inputs.measurements import Measurements
from ..._process.anchor import warp_reach
from ..._process.families import CovarianceFamily
from ..._process.fitting import condition_on, find_maxima
from ..._process.likelihood import Likelihood
from ..._process.observations import Observations, is_all_trend
from ..._process.solvers import make_solver
from ..._process.solvers.sizes import MOST_DENSE_IF_ROUGH, ROUGH_NEIGHBORS
from ..._typing import Array
from ...warps._family import NormalisedValues, WarpFamily, warp_families
from .._trans_gaussian import TransGaussianKriging

_SEARCH: dict[str, Any] = {"tol": 1e-6, "max_iter": 100, "verbose": 0}


@dataclass(frozen=True)
class Variable:
    """The `observations` in a `column` and some `rows` of y, with a `design` of their own."""

    column: int
    rows: Array
    design: Design
    observations: Observations
    bounds: Bounds

    @classmethod
    def of(cls, column: int, table: Rows, measured: Measurements, bounds: Bounds) -> Self:
        """Gather the values of one column of y, in an order that is free of the table's."""
        rows = np.flatnonzero(~np.isnan(measured.values))
        measured = measured[rows]
        design = Design.fit(table.covariates[rows], intercept=True)
        regressors = design.regressors(table.covariates[rows])
        how = () if measured.are_plain else (measured.sides, measured.errors)
        observations = Observations(table.points[rows], regressors, measured.values, *how)
        order = observations.canonical_order()
        return cls(column, rows[order], design, observations[order], bounds)

    @property
    def sides(self) -> Array:
        """−1 for a value on the floor, 1 for one on the ceiling, and otherwise 0."""
        sides = self.observations.sides
        return np.zeros(len(self.rows), np.int8) if sides is None else sides


@dataclass(frozen=True)
class Margin:
    """A variable's families, with their vectors at the maximum of its own likelihood.

    There, its normalised warped values have the standard deviation `unit`.
    """

    variable: Variable
    correlations: CovarianceFamily
    warps: WarpFamily
    correlation_vector: Array
    warp_vector: Array
    unit: float

    @classmethod
    def fit(cls, variable: Variable, lone: TransGaussianKriging, metric: str) -> Self | None:
        """Fit with the parameters of the `lone` model; None if no covariance can show."""
        observations = variable.observations
        points = observations.points
        family = CovarianceFamily(lone.kernel, points, metric, variance=None, nugget=None)
        n_parameters = len(observations.design) + family.size + 1
        if len(points) < n_parameters or is_all_trend(observations.design, observations.values):
            return None
        is_dense = lone.n_neighbors is None or len(points) <= MOST_DENSE_IF_ROUGH
        stretch = family.typical_stretch(points.shape[1])
        solver = make_solver(points, None if is_dense else ROUGH_NEIGHBORS, stretch, lone.n_jobs)
        reach = warp_reach(len(points))
        rivals = [
            Likelihood(solver, observations, family, warps, restricted=True, penalised=True)
            for warps in warp_families(lone.warp, observations.values, most_reach=reach)
        ]
        (fit,) = find_maxima(rivals, only_best=True, **_SEARCH)

        warps = fit.likelihood.warps
        correlation_vector, warp_vector, _ = np.split(
            fit.theta, [family.size, family.size + warps.size]
        )
        posterior, _ = condition_on(fit.likelihood, fit.theta)
        warped = warps.normalise(warp_vector, observations.values, False, variable.sides == 0)
        unit = float(np.sqrt(posterior.total) * np.exp(-warped.mean_log_slope))
        return cls(variable, family, warps, correlation_vector, warp_vector, unit)

    def standardise(self, warp_vector: Array, derivatives: bool = False) -> NormalisedValues:
        """Return the warped values over ``exp(mean_log_slope)``, which here includes the unit."""
        y = self.variable.observations.values
        warped = self.warps.normalise(warp_vector, y, derivatives, self.variable.sides == 0)
        return NormalisedValues(
            values=warped.values / self.unit,
            first=warped.first / self.unit,
            second=warped.second / self.unit,
            mean_log_slope=warped.mean_log_slope + np.log(self.unit),
        )

    @property
    def stretch(self) -> Array | None:
        """The stretch in which to seek this variable's neighbours."""
        n_axes = self.variable.observations.points.shape[1]
        return self.correlations.at(self.correlation_vector).stretch(n_axes)
