"""What the space-time estimators share: reading a long table, and fitting the warp."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._estimator.convergence import warn_if_flat, warn_on_bounds, warn_unless_converged
from .._estimator.regressor import Regressor
from .._inputs.checks import check_count, check_number
from .._numerics.lags import CrossLags
from .._numerics.optimize import maximise
from .._numerics.stopping import Stop
from .._process.families import CovarianceFamily
from .._runtime.parallel import serial_blas
from .._state import State
from .._typing import Array
from ..kernels import Exponential
from ..kernels._forms import form_of
from ..warps import Warp
from ..warps._family import WarpFamily, refit_warp, warp_estimates, warp_families
from ._panel import Panel


class Network(Regressor):
    """A model of a long table of stations and times."""

    kernel: Any
    metric: str
    warp: str | None
    variance: float | None
    nugget: float | None
    max_iter: int
    converged_: bool
    n_iter_: int
    intercept_: float

    def _lay_out(self, X: Any, y: Any) -> tuple[Array, Array]:
        """Find the panel; return the design and the values of its cells."""
        check_count(self.max_iter, "max_iter")
        table, y = self._read_training_data(X, y)
        self._panel = panel = Panel.of(table, y)
        self.times_ = panel.axis.labels(np.arange(len(panel.missing)))
        if self.nugget is not None and np.all(self.nugget == 0):
            panel.refuse_replicates()
        return table.design[:, panel.rows], y[panel.rows]

    def _private_state(self) -> State:
        return super()._private_state() | self._panel.to_state()

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._panel = Panel.from_state(state)

    def _covariance(self, kernel: Any, variance: Any, nugget: Any) -> CovarianceFamily:
        kernel = Exponential() if kernel is None else kernel
        return CovarianceFamily(kernel, self._panel.stations, self.metric, variance, nugget)

    def _warn_if_flat(self, parts: list[tuple[Any, Any]], nugget: float) -> bool:
        """Judge the correlation of next-door stations, from pairs of a kernel and its variance."""
        stations = self._panel.stations
        pairs = CrossLags(stations[:200], stations)
        total = sum(variance for _, variance in parts) + nugget
        if len(stations) < 2 or total < 1e-20 * self.intercept_**2 + 1e-100:
            return False
        nearest = np.arange(len(pairs.first)), pairs.distance.argsort(axis=1)[:, 1]
        near = sum(
            variance * form_of(kernel, stations.shape[1]).evaluate(pairs)[nearest]
            for kernel, variance in parts
        )
        return warn_if_flat(float(np.median(near)) / total, len(self._panel.rows))


class LikelihoodNetwork(Network):
    """A linear trend plus a process in space and time, after a warp, by maximum likelihood."""

    tol: float
    kernel_: Any
    variance_: float
    nugget_: float

    @abstractmethod
    def _fit(self, covariance: CovarianceFamily, design: Array, z: Array, again: bool) -> list[str]:
        """Fit to warped values, `again` from the last fit; name the estimates on a bound."""

    @abstractmethod
    def _residual_gram(self, design: Array, vectors: Array) -> Array:
        """Return inner products under the fitted covariance, after removing the trend."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to one row per station and time, in any order; NaN in `y` is a gap."""
        check_number(self.tol, "tol", 0)
        design, y = self._lay_out(X, y)
        covariance = self._covariance(self.kernel, self.variance, self.nugget)
        covariance.bounds[0, covariance.kernels.size :] = -12.0  # the filter loses digits beyond
        warps = warp_families(self.warp, y)
        if warps[0].size and not covariance.has_free_total:
            raise ValueError(
                f"variance and nugget have no fixed scale while warp={self.warp!r} is estimated. "
                'Leave them None, or use warp="log" or "sqrt".'
            )
        with serial_blas():
            family, self.warp_ = _best_warp(warps, y, lambda rows: _plain_gram(design, rows))
            on_bounds = self._fit(covariance, design, self.warp_.forward(y)[0], False)
            # The warp and the covariance depend little on each other, so they take turns.
            for _ in range(2 * bool(family.size)):
                family, self.warp_ = _best_warp(
                    warps, y, lambda rows: self._residual_gram(design, rows)
                )
                warps, earlier = [family], self.n_iter_
                on_bounds = self._fit(covariance, design, self.warp_.forward(y)[0], True)
                self.n_iter_ += earlier
        self.log_likelihood_ += float(self.warp_.forward(y)[1].sum())
        self.n_parameters_ += family.size
        if not self.converged_:
            warn_unless_converged(self, Stop.OUT_OF_ITERATIONS, self.n_iter_)
        if not self._warn_if_flat([(self.kernel_, self.variance_)], self.nugget_):
            warn_on_bounds(self, on_bounds)
        return self

    def _warp_estimates(self) -> dict[str, float]:
        return warp_estimates(self.warp_)

    def _refit_parameters(self) -> dict[str, Any]:
        return {"warp": refit_warp(self.warp, self.warp_)}


def residual_variance(rest: Array, z: Array) -> tuple[float, bool]:
    """Return a positive unit of variance, and whether the trend fits `z` exactly."""
    exact = bool(np.abs(rest).max() <= 1e-13 * np.abs(z).max())
    return float(1e-24 * (np.mean(z**2) or 1e-100) if exact else rest.var()), exact


def _plain_gram(design: Array, rows: Array) -> Array:
    rows = rows - (rows @ design.T / rows.shape[1]) @ design
    return rows @ rows.T


@dataclass
class _WarpFit:
    """The likelihood of a warp's parameters, given the correlation that `gram` applies."""

    warp: WarpFamily
    y: Array
    gram: Callable[[Array], Array]

    @property
    def bounds(self) -> Array:
        return self.warp.bounds

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        warped, count = self.warp.normalise(theta, self.y, True), len(self.y)
        products = self.gram(np.vstack([warped.values, warped.first]))
        prior, slope, curvature = self.warp.log_prior(theta)
        value = prior - count * np.log(products[0, 0]) / 2
        products = products * (count / products[0, 0])
        return value, slope - products[0, 1:], products[1:, 1:] + np.diag(curvature)


def _best_warp(
    warps: list[WarpFamily], y: Array, gram: Callable[[Array], Array]
) -> tuple[WarpFamily, Warp]:
    """Return the warp of highest penalised likelihood."""
    if not warps[0].size:
        return warps[0], warps[0].template
    fits = [maximise(_WarpFit(w, y, gram), w.start, tol=0.05, max_iter=30) for w in warps]
    best = int(np.argmax([fit.value - len(fit.theta) for fit in fits]))
    return warps[best], warps[best].at(fits[best].theta)
