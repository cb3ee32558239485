"""The seasonal vector autoregression, as a transformer."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.geometry import embed_sites
from ..._inputs.labelled import Layout, is_labelled
from ..._inputs.timeaxis import TimeAxis
from ..._inputs.times import read_times
from ..._numerics.neighbors import nearest
from ..._runtime.parallel import serial_blas
from ..._typing import Array
from .._local import similarity_points, spread_sites
from .._sites import SiteMask, series
from .._spline import Splines
from .climate import Climate
from .dynamics import fit_dynamics, run_filter, spectral_radius
from .record import Placement, Record
from .season import Cycles
from .tilt import tilt
from .warp import fit_warp


class SeasonalVAR(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Turn a field into innovations that are independent in time, and back.

    Each site's values are warped to normal scores and relieved of a harmonic mean and scale.
    The anomalies follow a stable vector autoregression. Its first lag takes a site's neighbours
    and the field's leading patterns; later lags take the site alone. ``warp=None`` with
    ``n_components=0`` is the plain form of Tagle, Castruccio and Genton.

    `X` is an array with one row per step, a data frame with times in its index or in a column,
    or a DataArray. NaN marks a gap.

    Parameters
    ----------
    sites : array-like of shape (n_sites, n_coordinates), default=None
        The place of each column. A DataArray brings its own. Without places, neighbours are the
        sites with the most similar series.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", `sites` are degrees of longitude and latitude.
    order : int, default=2
        The number of lags.
    n_neighbors : int, default=4
        Other sites in the first lag's stencil.
    n_components : int or None, default=None
        Principal components in the first lag. None takes one per 200 rows, and at most 16.
    period : float or None, default=None
        Steps in a year. None reads it from the dates, and without dates takes 365.25.
    n_harmonics : int or None, default=None
        Harmonics of the year. None chooses up to six by AIC, and none for a record shorter than
        a year. Steps shorter than a day also get harmonics of the day.
    trend : bool, default=False
        Add a linear trend to the mean of the warped values.
    warp : {"spline", None}, default="spline"
        A smooth increasing map per site with straight tails, or none.
    lower_bound : float or None, default=None
        Values that would fall below it are reflected. None is zero if no value is negative;
        ``-np.inf`` sets no bound.
    n_jobs : int or None, default=None
        Workers for blocks of sites.

    Attributes
    ----------
    period_, lower_bound_ : float
        As used.
    n_harmonics_, n_components_ : int
        As used.
    spectral_radius_ : float
        The share of the slowest disturbance that survives a step; at most 0.995.
    times_ : ndarray
        The training times in order, or row numbers.
    sites_ : array-like or None
        The places given or found in a DataArray.
    metric_ : str
        Their metric.
    n_parameters_ : int
        Fitted coefficients.

    Examples
    --------
    >>> import numpy as np
    >>> from skewspatial import SeasonalVAR
    >>> from skewspatial.datasets import load_irish_wind
    >>> wind = load_irish_wind(as_frame=True)
    >>> model = SeasonalVAR(wind.sites, metric="lonlat")
    >>> innovations = model.fit_transform(wind.data)
    >>> np.allclose(model.inverse_transform(innovations), wind.data)
    True
    """

    def __init__(
        self,
        sites: Any = None,
        *,
        metric: str = "euclidean",
        order: int = 2,
        n_neighbors: int = 4,
        n_components: int | None = None,
        period: float | None = None,
        n_harmonics: int | None = None,
        trend: bool = False,
        warp: str | None = "spline",
        lower_bound: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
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
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the warp, the seasons and the autoregression."""
        self._fit(X, tilted=False)
        return self

    def _fit(self, X: Any, tilted: bool) -> Array:
        """Fit, to tilted anomalies if asked, and return their innovations."""
        self._check_parameters()
        self._layout = Layout.of(X) if is_labelled(X) else None
        self.sites_, self.metric_ = self.sites, self.metric
        if self._layout is not None and self.sites is None:
            self.sites_, self.metric_ = self._layout.sites(X)
        record = Record.read(self, X, self._layout, reset=True)
        mask, place = SiteMask.fit(record.values), self._fit_times(record)
        self.lower_bound_, self._dtype = self._find_bound(record.values), record.values.dtype
        grid = place.spread(record.values)
        n_rows = int(np.count_nonzero(~np.isnan(np.fmax.reduce(grid, axis=1))))
        with serial_blas():
            warp = fit_warp(record.values, mask.active, n_rows, self.warp is not None, self.n_jobs)
            cycles = self._choose_cycles(grid, place, mask, warp)
            self._climate = Climate.fit(
                grid, place.steps, mask, warp, cycles, self.lower_bound_, self.n_jobs
            )
            # Single precision is ample for estimates, and halves the largest work array.
            anomalies = self._climate.to_anomalies(grid, place.steps, np.float32, self.n_jobs)[0]
            count = min(n_rows // 100, 16)
            if tilted and count:
                tilt(anomalies, grid, place.steps, self._climate, count, self.n_jobs)
            del grid
            self._fit_dynamics(anomalies, place, mask, n_rows)
        model = self._dynamics
        sizes = [part.size for part in (model.near, model.own, model.far, self._climate.mean)]
        n_slopes = (len(warp.knots) - 1) * (self.warp is not None) - self.trend
        self.n_parameters_ = sum(sizes) + sizes[-1] + n_slopes * len(mask.active)
        return mask.widen(place.collect(anomalies))

    def _check_parameters(self) -> None:
        check_count(self.order, "order")
        check_count(self.n_neighbors, "n_neighbors", 0)
        for name in ("n_components", "n_harmonics"):
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name, 0)
        if self.period is not None:
            check_number(self.period, "period", 2, closed=True)
        check_choice(self.trend, "trend", (True, False))
        check_choice(self.warp, "warp", ("spline", None))
        check_choice(self.metric, "metric", ("euclidean", "lonlat"))

    def _fit_times(self, record: Record) -> Placement:
        times = record.times or read_times(np.arange(len(record.values)))
        if len(times.labels) < 2 * self.order + 3:
            raise ValueError(
                f"X has {len(times.labels)} rows, too few for order={self.order}, which needs "
                f"{2 * self.order + 3}. Give a longer record or lower the order."
            )
        self._axis = TimeAxis.fit(times)
        place = Placement.of(record, self._axis)
        order = np.argsort(place.rows[: len(times.labels)])
        self.times_, self._steps = times.labels[order], place.rows[order]
        self._placement = place
        return place

    def _find_bound(self, values: Array) -> float:
        lowest = np.fmin.reduce(values, axis=None)
        if self.lower_bound is None:
            return 0.0 if lowest >= 0 else -np.inf
        bound = check_number(self.lower_bound, "lower_bound", closed=True)
        if lowest < bound:
            raise ValueError(
                f"X holds {lowest:g}, below lower_bound={bound:g}. Lower the bound, or replace "
                "such values with NaN."
            )
        return bound

    def _choose_cycles(
        self, grid: Array, place: Placement, mask: SiteMask, warp: Splines
    ) -> Cycles:
        self.period_ = float(self.period or self._axis.steps_per_year or 365.25)
        span, day = place.n_steps if self.trend else None, self._axis.steps_per_day
        cycles = Cycles(
            self.period_, self.n_harmonics or 0, day if day and day >= 2 else None, span
        )
        if self.n_harmonics is None:
            some = spread_sites(len(mask.active), 100)
            scores = series(grid, mask.active[some])
            warp[some].to_scores(scores)
            cycles = cycles.with_best_count(scores, place.steps)
        self.n_harmonics_ = min(cycles.n_harmonics, int(self.period_ // 2))
        return cycles

    def _fit_dynamics(
        self, anomalies: Array, place: Placement, mask: SiteMask, n_rows: int
    ) -> None:
        if self.sites_ is None:
            points = similarity_points(anomalies, np.arange(len(mask.active)))
        else:
            points = embed_sites(self.sites_, self.metric_, self.n_features_in_, mask.active)
        count = min(n_rows // 200, 16) if self.n_components is None else self.n_components
        stencil = nearest(points, self.n_neighbors)
        self._dynamics = fit_dynamics(
            anomalies, place.n_steps, stencil, self.order, count, self.n_jobs
        )
        self.n_components_ = len(self._dynamics.patterns)
        self.spectral_radius_ = spectral_radius(self._dynamics)

    def _place(self, record: Record) -> Placement:
        if record.times is not None:
            return Placement.of(record, self._axis)
        if len(record.values) == len(self._placement.rows):
            return self._placement
        if self._climate.cycles.varies:
            warnings.warn(
                "X has no times, so its first row is taken to fall at the first training time. If "
                "it does not, its seasons are wrong: use a data frame with dates or step numbers "
                "as its index.",
                stacklevel=4,
            )
        return Placement.of(record, self._axis)

    def _anomalies(self, X: Any, dtype: Any = np.float64) -> tuple[Placement, Array, Array]:
        """Return where the rows lie, the grid of anomalies, and its rows' log-Jacobians."""
        check_is_fitted(self)
        record = Record.read(self, X, self._layout, reset=False)
        place = self._place(record)
        grid = place.spread(record.values)
        return place, *self._climate.to_anomalies(
            grid, place.steps, dtype or grid.dtype, self.n_jobs
        )

    def _innovations(self, X: Any, dtype: Any = None) -> tuple[Array, Array]:
        """Return the innovations of all sites, and each row's log-Jacobian."""
        place, grid, jacobian = self._anomalies(X, dtype)
        for rows, mean, inflation, _ in run_filter(self._dynamics, grid, place.n_steps):
            grid[rows] = (grid[rows] - mean) / inflation
            if inflation.max() > 1:
                jacobian[rows] -= np.log(inflation).sum(axis=1, where=~np.isnan(grid[rows]))
        return self._climate.mask.widen(place.collect(grid)), place.collect(jacobian)

    def transform(self, X: Any) -> Array:
        """Return the innovations, shape ``(n_rows, n_sites)``; NaN at gaps and idle sites.

        The first row, and a value after a gap, are scaled for the past that is unknown.
        """
        return self._innovations(X)[0]

    def inverse_transform(self, X: Any, times: Any = None) -> Array:
        """Return the field that innovations drive, at their own times or at `times`."""
        check_is_fitted(self)
        with warnings.catch_warnings():  # `transform` returns no column names
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            record = Record.read(self, X, self._layout, reset=False)
        if times is not None:
            record = Record(record.values, read_times(times))
            if np.shape(times) != record.values.shape[:1]:
                raise ValueError(f"times must hold one time for each of the {len(X)} rows of X.")
        place = self._place(record)
        grid = place.spread(record.values.take(self._climate.mask.active, axis=1))
        for rows, _, _, filled in run_filter(self._dynamics, grid, place.n_steps, invert=True):
            grid[rows] = np.where(np.isnan(grid[rows]), np.nan, filled)
        return place.collect(self._climate.to_field(grid, place.steps, grid.dtype))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
