"""The stochastic generator."""

import math
import numbers
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._inputs.checks import check_choice, check_count
from ..._inputs.labelled import is_labelled
from ..._inputs.times import read_times
from ..._runtime.memory import check_memory
from ..._runtime.parallel import blocks, parallel_fill, serial_blas
from ..._runtime.random import stream
from ..._typing import Array, RandomLike
from .._base import FieldModel
from .._copula.estimator import SkewTCopulaField
from . import innovations as noise
from .calibration import calibrate
from .dynamics import run_filter
from .record import Record, distinct_steps
from .run import Run
from .var import SeasonalVAR


class StochasticGenerator(FieldModel):
    """Surrogate runs of a field: a :class:`SeasonalVAR` driven by a model of its innovations.

    `X` is an array with one row per step, a data frame with times in its index or in a column, or
    a DataArray, which may have an ensemble dimension. NaN marks a gap.

    Parameters
    ----------
    innovations : estimator or None, default=None
        The innovations' model, which is given `sites` and `metric`. None is
        :class:`SkewTCopulaField`. Any estimator with `fit`, `sample` and `score_samples` serves.
    sites, metric, order, n_neighbors, n_components
        The places and the lags, as in :class:`SeasonalVAR`.
    period, n_harmonics, trend, warp, lower_bound
        The seasons and the margins, as in :class:`SeasonalVAR`.
    calibrate : bool, default=True
        Adjust the fit so that runs keep the data's margins, and their covariance and persistence
        at large scales. This costs a little likelihood; `score` is that of the adjusted model.
    n_jobs : int or None, default=None
        Workers for the fit and for the runs. Results do not depend on it.
    verbose : int, default=0
        Show the progress of the innovation model's fit.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the innovation model if it has no seed, and `sample` when it is given none.

    Attributes
    ----------
    var_ : SeasonalVAR
        The fitted autoregression.
    innovations_ : estimator
        The fitted innovation model.
    lower_bound_ : float
        No surrogate value lies below it.
    log_likelihood_ : float
        Of the training data, in their units.
    n_parameters_, n_iter_ : int
        Of both models together, and of the innovation model.
    converged_ : bool
        Whether the innovation model's fit converged.

    Examples
    --------
    >>> from skewspatial import StochasticGenerator
    >>> from skewspatial.datasets import load_irish_wind
    >>> wind = load_irish_wind(as_frame=True)
    >>> generator = StochasticGenerator(sites=wind.sites, metric="lonlat").fit(wind.data)
    >>> generator.sample(3, times=365, random_state=0).shape
    (3, 365, 12)
    """

    def __init__(
        self,
        innovations: Any = None,
        *,
        sites: Any = None,
        metric: str = "euclidean",
        order: int = 2,
        n_neighbors: int = 4,
        n_components: int | None = None,
        period: float | None = None,
        n_harmonics: int | None = None,
        trend: bool = False,
        warp: str | None = "spline",
        lower_bound: float | None = None,
        calibrate: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.innovations = innovations
        self.sites = sites
        self.metric = metric
        self.order = order
        self.n_neighbors = n_neighbors
        self.n_components = n_components
        self.period = period
        self.n_harmonics = n_harmonics
        self.trend = trend
        self.warp = warp
        self.lower_bound = lower_bound
        self.calibrate = calibrate
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the autoregression, then the model of its innovations."""
        template = SkewTCopulaField() if self.innovations is None else self.innovations
        var = SeasonalVAR(**{name: getattr(self, name) for name in SeasonalVAR().get_params()})
        if self.sites is None and getattr(template, "sites", None) is not None:
            var.set_params(sites=template.sites, metric=template.metric)
        check_choice(self.calibrate, "calibrate", (True, False))
        values = var._fit(X, tilted=self.calibrate)
        shared = {name: getattr(self, name) for name in ("n_jobs", "verbose", "random_state")}
        model = noise.configure(template, var.sites_, var.metric_, **shared)
        active = var._climate.mask.active
        self.innovations_, self.var_ = noise.fit(model, values, active), var
        self._nodes, self._n_rows = noise.nodes(values, active, self.n_jobs), len(values)
        del values
        if self.calibrate:
            var._climate = calibrate(var, model)

        self.n_features_in_, self.lower_bound_ = var.n_features_in_, var.lower_bound_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(var, "feature_names_in_"):
            self.feature_names_in_ = var.feature_names_in_
        self.n_iter_ = getattr(model, "n_iter_", 1)
        self.converged_ = getattr(model, "converged_", True)
        self.n_parameters_ = var.n_parameters_ + getattr(model, "n_parameters_", math.nan)
        self.log_likelihood_ = math.nan
        if hasattr(model, "score_samples"):
            self.log_likelihood_ = float(self._log_density(X, np.float32).sum())  # saves memory
        return self

    def score_samples(self, X: Any) -> Array:
        """Return each row's log-density given the rows before it, in the data's units."""
        check_is_fitted(self)
        return self._log_density(X, None)

    def _log_density(self, X: Any, dtype: Any) -> Array:
        values, jacobian = self.var_._innovations(X, dtype)
        active = self.var_._climate.mask.active
        return noise.log_density(self.innovations_, values, active) + jacobian

    def predict(self, X: Any) -> Any:
        """Return each row's mean given the rows before it, labelled if `X` is a DataArray.

        The mean averages the warp over the training innovations. To forecast the step after a
        record, append a row of NaN.
        """
        check_is_fitted(self)
        var = self.var_
        place, grid, _ = var._anomalies(X)
        steps, result = place.steps, np.zeros((len(grid), self.n_features_in_))
        for rows, mean, inflation, _ in run_filter(var._dynamics, grid, place.n_steps):
            for node, weight in zip(self._nodes, noise.NODE_WEIGHTS, strict=True):
                anomalies = mean + inflation * node
                result[rows] += weight * var._climate.to_field(anomalies, steps[rows], result.dtype)
        result = place.collect(result)
        return var._layout.like(X, result) if var._layout and is_labelled(X) else result

    def _schedule(self, times: Any) -> tuple[Array, Array]:
        """Return the steps to simulate and their labels."""
        var = self.var_
        if times is None:
            return var._steps, var.times_
        if isinstance(times, numbers.Integral):
            steps = np.arange(check_count(times, "times"))
            return steps, var._axis.labels(steps)
        given = read_times(times)
        steps = distinct_steps(given, var._axis)
        if np.any(np.diff(steps) < 0):
            raise ValueError("times must be in increasing order. Sort them.")
        return steps, var._axis.labels(steps) if given.labels.dtype.kind == "U" else given.labels

    def sample(self, n_samples: int = 1, times: Any = None, random_state: RandomLike = None) -> Any:
        """Draw independent surrogate runs.

        Parameters
        ----------
        n_samples : int, default=1
            The number of runs.
        times : sequence of times, int or None, default=None
            Any increasing times on the fitted step, or a count of steps from the first training
            time. None is the training times.
        random_state : int, RandomState, Generator or None, default=None
            None uses the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples, n_times, n_sites), or DataArray
            After a fit to a DataArray, a DataArray with its coordinates and attributes and a
            first dimension "run".
        """
        return next(self.iter_sample(n_samples, times, random_state, n_times=None))

    def iter_sample(
        self,
        n_samples: int = 1,
        times: Any = None,
        random_state: RandomLike = None,
        *,
        n_times: int | None = 365,
    ) -> Iterator[Any]:
        """Yield the runs of :meth:`sample`, with the same values, `n_times` times at a time."""
        check_is_fitted(self)
        var, seed, (steps, labels) = self.var_, self._seed(random_state), self._schedule(times)
        length = min(len(steps) if n_times is None else check_count(n_times, "n_times"), len(steps))
        size = check_count(n_samples, "n_samples") * length * self.n_features_in_
        check_memory(
            size * var._dtype.itemsize, "This piece", "Use iter_sample with fewer n_times."
        )
        runs = [
            Run(var, self.innovations_, stream(seed, k), int(steps[0])) for k in range(n_samples)
        ]

        def read(run: Run, out: Array, part: slice) -> None:
            run.read(out, steps[part])
            if part.stop == len(steps):
                del run.block

        def draw(part: slice) -> Any:
            out = np.empty((n_samples, part.stop - part.start, self.n_features_in_), var._dtype)
            with serial_blas():
                parallel_fill(
                    read, [(run, out[k], part) for k, run in enumerate(runs)], self.n_jobs
                )
            return var._layout.label(out, labels[part]) if var._layout else out

        return map(draw, blocks(len(steps), length))

    def _refit_parameters(self) -> dict[str, Any]:
        if not isinstance(self.innovations_, FieldModel):
            raise TypeError(
                f"The bootstrap cannot read the estimates of a {type(self.innovations_).__name__}. "
                "Use one of skewspatial's field models as innovations."
            )
        inner = clone(self.innovations_).set_params(**self.innovations_._refit_parameters())
        return {
            "innovations": inner,
            "period": self.var_.period_,
            "n_harmonics": self.var_.n_harmonics_,
        }

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        var = self.var_
        record = Record.read(var, X, var._layout, reset=False)
        place = var._place(record)
        grid = np.empty((len(place.steps), self.n_features_in_))
        for member in np.split(grid, place.n_members):
            Run(var, self.innovations_, rng, place.first).read(member, place.steps[: place.n_steps])
        grid[np.isnan(place.spread(record.values))] = np.nan
        return (
            var._layout.like(X, place.collect(grid)) if var._layout and is_labelled(X) else grid,
        )

    def _estimates(self) -> dict[str, float]:
        return {"spectral_radius": self.var_.spectral_radius_} | self.innovations_._estimates()

    def summary(self) -> str:
        """Describe the autoregression and the innovation model."""
        check_is_fitted(self)
        var, model = self.var_, self.innovations_
        own = (
            f"VAR({var.order}) with {var.n_neighbors} neighbours and {var.n_components_} "
            f"components, spectral radius {var.spectral_radius_:.3f}\n{var.n_harmonics_} harmonics "
            f"of {var.period_:g} steps, warp {var.warp}, lower bound {var.lower_bound_:g}"
        )
        inner = model.summary() if hasattr(model, "summary") else repr(model)
        return report.format_summary(self, self._n_rows, own, inner)
