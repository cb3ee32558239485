"""A kriging posterior as a few named values, and back."""

import numpy as np

from .._process.covariance import KernelWithNugget, RowNoise
from .._process.observations import Observations
from .._process.posterior import Posterior, Trend
from .._process.solvers import make_solver
from .._process.solvers.base import Solver
from .._state import State
from .._typing import Array
from ..kernels._forms import form_of


def posterior_state(posterior: Posterior) -> State:
    """Return all of a posterior but its observations."""
    correlation = posterior.covariance
    assert isinstance(correlation, KernelWithNugget)
    noise = correlation.row_noise
    return {
        "row_noise": None if noise is None else noise.variances,
        "stand_ins": None if noise is None else posterior.values,
        "kernel": correlation.form.kernel,
        "nugget_share": correlation.nugget_share,
        "total_variance": posterior.total,
        "trend_weights": posterior.trend.weights,
        "trend_root": posterior.trend.root,
        "neighbor_stretch": posterior.solver.stretch,
    }


class PosteriorBuilder:
    """Undoes `posterior_state`. Posteriors with the same neighbours share one solver."""

    def __init__(self, sample: Observations, n_neighbors: int | None, n_jobs: int | None) -> None:
        self._sample = sample
        self._n_neighbors = n_neighbors
        self._n_jobs = n_jobs
        self._solvers: dict[bytes, Solver] = {}

    def _solver(self, stretch: Array | None) -> Solver:
        key = b"" if stretch is None else stretch.tobytes()
        if key not in self._solvers:
            points = self._sample.points
            self._solvers[key] = make_solver(points, self._n_neighbors, stretch, self._n_jobs)
        return self._solvers[key]

    def build(self, state: State, values: Array) -> Posterior:
        """Return the posterior given one or several rows of `values`."""
        form = form_of(state["kernel"], n_axes=self._sample.points.shape[1])
        trend = Trend(state["trend_weights"], state["trend_root"])
        covariance = KernelWithNugget(form, state["nugget_share"])
        if state["row_noise"] is not None:
            covariance = covariance.with_row_noise(RowNoise(state["row_noise"]))
            values = state["stand_ins"]
        return Posterior(
            solver=self._solver(state["neighbor_stretch"]),
            covariance=covariance,
            total=state["total_variance"],
            design=self._sample.design[: len(trend.weights)],
            values=np.atleast_2d(values),
            trend=trend,
        )
