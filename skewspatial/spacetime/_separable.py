"""The separable estimator and its two temporal correlations."""

from typing import Any

import numpy as np

from .._inputs.checks import check_choice, check_number
from .._numerics import linalg
from .._process.families import CovarianceFamily
from .._typing import Array
from ._engine import KroneckerEngine, Links, Matrices
from ._gaussian import GaussianNetwork
from ._likelihood import Process, Solution
from ._panel import Panel
from ._spatial import Spatial

_JITTER = 1e-8  # the states' precision must exist, also for smooth kernels


class Autoregressive(Process):
    """The states are the field at the stations. A free artanh(persistence) ends the vector."""

    def __init__(self, spatial: Spatial, panel: Panel, persistence: float | None) -> None:
        self.spatial, self.panel, self.fixed = spatial, panel, persistence
        self.bounds = np.hstack(
            [spatial.bounds, np.tile([[-5.0], [5.0]], int(persistence is None))]
        )

    def persistence(self, theta: Array) -> float:
        return float(np.tanh(theta[-1])) if self.fixed is None else self.fixed

    def nugget(self, theta: Array) -> float:
        return max(self.spatial.nugget(theta), 1e-7 * self.spatial.total(theta))

    def _field(self, theta: Array) -> Array:
        stations = self.panel.stations
        return self.spatial.signal(theta, stations, stations) * (
            1 + _JITTER * np.eye(len(stations))
        )

    def matrices(self, theta: Array) -> Matrices:
        field, persistence, series = self._field(theta), self.persistence(theta), self.panel.station
        return {
            "loadings": np.eye(len(field))[series],
            "noise": self.nugget(theta) * np.eye(len(series)),
            "transition": persistence * np.eye(len(field)),
            "innovation": (1 - persistence**2) * field,
            "initial": field,
        }

    def links(self, theta: Array, points: Array) -> Links:
        field, cross = self._field(theta), self.spatial.signal(theta, points, self.panel.stations)
        loadings = linalg.solve(linalg.cholesky(field), cross)
        own = field[0, 0] - np.einsum("ij,ij->i", loadings, cross)
        return Links(loadings, np.zeros((len(points), len(self.panel.station))), own)

    def simulate(
        self,
        theta: Array,
        points: Array,
        initial: Array,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> Array:
        fields, persistence = self.spatial.draw(theta, points, shape, rng), self.persistence(theta)
        for t in range(1, len(fields)):
            fields[t] = persistence * fields[t - 1] + np.sqrt(1 - persistence**2) * fields[t]
        return fields


class Unstructured(Process):
    """The vector ends with the temporal correlation's factor, scaled to a unit diagonal."""

    engine = KroneckerEngine

    def __init__(self, spatial: Spatial, n_steps: int) -> None:
        self.spatial, self.lower = spatial, np.tri(n_steps, k=-1, dtype=bool)
        self.bounds = np.hstack([spatial.bounds, np.tile([[-50.0], [50.0]], int(self.lower.sum()))])

    def factor(self, theta: Array) -> Array:
        factor = np.eye(len(self.lower))
        factor[self.lower] = theta[self.spatial.size :]
        return factor / np.linalg.norm(factor, axis=1, keepdims=True)

    def nugget(self, theta: Array) -> float:
        return self.spatial.nugget(theta)

    def matrices(self, theta: Array) -> Matrices:
        factor, space = self.factor(theta), self.spatial.signal(theta, self.spatial.points)
        return {"time": factor @ factor.T, "space": space, "nugget": np.array(self.nugget(theta))}

    def links(self, theta: Array, points: Array) -> Links:
        own = np.full(len(points), self.spatial.total(theta) - self.nugget(theta))
        return Links(np.empty((len(points), 0)), self.spatial.signal(theta, points), own)

    def simulate(
        self,
        theta: Array,
        points: Array,
        initial: Array,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> Array:
        return np.tensordot(self.factor(theta), self.spatial.draw(theta, points, shape, rng), 1)

    def check_steps(self, steps: Array, n_steps: int) -> None:
        if steps.min() < 0 or steps.max() >= n_steps:
            raise ValueError(
                "An unstructured correlation knows the training times only. "
                'Use temporal="ar1" to forecast.'
            )


class SeparableKriging(GaussianNetwork):
    """A spatial kernel times a temporal correlation, with a nugget.

    The covariance is ``variance · kernel(s, s′) · Ω(t, t′)``, plus the nugget and any site effects.
    A number fixes a parameter; None estimates it.

    Parameters
    ----------
    kernel, time, coords, metric
        As in :class:`StateSpaceKriging`.
    temporal : {"ar1", "unstructured"}, default="ar1"
        Ω is ``persistence^|t − t′|``, or any correlation matrix. The latter suits a short series
        with many more stations than times, and cannot forecast.
    persistence : float in (−1, 1) or None, default=None
        The correlation from one step to the next, with "ar1".
    variance, nugget, site_effects, warp, max_iter, tol, verbose
        As in :class:`StateSpaceKriging`.

    Attributes
    ----------
    persistence_ : float
        With "ar1".
    temporal_correlation_ : ndarray of shape (n_times, n_times)
        With "unstructured".
    kernel_, intercept_, coef_, variance_, nugget_, site_variance_, warp_, times_
        As in :class:`StateSpaceKriging`.
    log_likelihood_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.
    """

    def __init__(
        self,
        kernel: Any = None,
        *,
        time: Any = None,
        coords: Any = None,
        metric: str = "euclidean",
        temporal: str = "ar1",
        persistence: float | None = None,
        variance: float | None = None,
        nugget: float | None = None,
        site_effects: bool = False,
        warp: str | None = None,
        max_iter: int = 300,
        tol: float = 1e-8,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.time = time
        self.coords = coords
        self.metric = metric
        self.temporal = temporal
        self.persistence = persistence
        self.variance = variance
        self.nugget = nugget
        self.site_effects = site_effects
        self.warp = warp
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _process(
        self, covariance: CovarianceFamily, residuals: Array, unit: float
    ) -> tuple[Process, Array]:
        check_choice(self.temporal, "temporal", ("ar1", "unstructured"))
        spatial, n_steps = Spatial(covariance, self._panel.points, unit), len(residuals)
        if self.temporal == "ar1":
            fixed = (
                None
                if self.persistence is None
                else check_number(self.persistence, "persistence", -1, 1)
            )
            return Autoregressive(spatial, self._panel, fixed), np.append(
                spatial.start(residuals), [0.6] * (fixed is None)
            )
        if self.persistence is not None or n_steps > min(len(self._panel.stations), 50):
            raise ValueError(
                f'temporal="unstructured" takes no persistence, and at most 50 times and no more '
                f'than there are stations; got {n_steps} times. Use temporal="ar1".'
            )
        process = Unstructured(spatial, n_steps)
        return process, np.append(spatial.start(residuals), np.zeros(process.lower.sum()))

    def _describe(self, process: Any, theta: Array, solution: Solution) -> list[str]:
        covariance = process.spatial.covariance
        self.kernel_, self.variance_, self.nugget_ = covariance.describe(
            theta, process.spatial.total(theta)
        )
        if self.temporal == "ar1":
            self.persistence_ = process.persistence(theta)
        else:
            self.temporal_correlation_ = process.matrices(theta)["time"]
        return covariance.kernels.on_bounds(theta[: covariance.kernels.size])

    def _estimates(self) -> dict[str, float]:
        if self.temporal == "ar1":
            return super()._estimates() | {"persistence": self.persistence_}
        lagged = np.diagonal(self.temporal_correlation_, 1)
        return super()._estimates() | {
            f"temporal_correlation[{t},{t + 1}]": v for t, v in enumerate(lagged)
        }
