"""The seasonal vector autoregression, as a transformer."""

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._estimator.base import Estimator, fresh_fit, is_fitted_attribute
from ..._inputs.records import FieldRecord
from ..._inputs.times import read_times
from ..._state import State
from ..._typing import Array
from .autoregression import SeasonalAutoregression
from .fit import fit_autoregression
from .settings import AutoregressionSettings


def column_state(estimator: Any) -> State:
    """Return what scikit-learn's validation has noted about the training columns."""
    state = {"n_features_in_": estimator.n_features_in_}
    if hasattr(estimator, "feature_names_in_"):
        state["feature_names_in_"] = estimator.feature_names_in_
    return state


def _checker_of(estimator: Any, X: Any) -> Any:
    """Return what to check innovations against; those from `transform` have no column names."""
    checker = copy.copy(estimator)
    if not all(isinstance(name, str) for name in getattr(X, "columns", [None])):
        vars(checker).pop("feature_names_in_", None)
    return checker


class SeasonalVAR(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Turn a field into innovations that are independent in time, and back.

    Each site's values are warped to normal scores and relieved of a harmonic mean and scale.
    The anomalies follow a stable vector autoregression. Its first lag takes a site's neighbours
    and the field's leading patterns; later lags take the site alone. ``warp=None`` with
    ``n_components=0`` is the plain form of Tagle, Castruccio and Genton.

    `X` is an array with one row per step, a data frame with times in its index or in a column,
    or a DataArray. NaN marks a gap. A Dataset holds several variables, each with its own warp and
    seasons. Its innovations have all sites of the first variable, then those of the next.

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
        Principal components in the first lag. None takes one per 200 rows, from 1 to 16.
    period : float or None, default=None
        Steps in a year. None reads it from the dates, and without dates takes 365.25.
    n_harmonics : int, dict or None, default=None
        Harmonics of the year. None chooses up to six by AIC, but at most two for less than a
        year of dates, and none for less than half a year or for a shorter year without dates.
        Steps shorter than a day also get harmonics of the day, which change through the year. A
        dict is by variable.
    trend : bool, "seasonal", None, Series, DataArray or dict, default=False
        A trend in the mean of the warped values. True is a straight line, whose slope differs by
        season if the data show that; with "seasonal" it always does. A series over time, yearly or
        finer, takes the line's place as a covariate. None adds a line if there clearly is one, and
        holds it level outside the record. With False, a large trend warns. A dict is by variable,
        and gives None to those that it does not name.
    warp : {"spline", "auto", None}, default="spline"
        A smooth increasing map per site with straight tails, or none. "auto" is the spline. The
        warps of :mod:`skewspatial.warps` are not accepted.
    lower_bound : float, dict or None, default=None
        Values that would fall below it are reflected. None is zero if no value is negative
        beyond rounding; ``-np.inf`` sets no bound. A dict is by variable.
    n_jobs : int or None, default=None
        Workers for blocks of sites.

    Attributes
    ----------
    period_, lower_bound_ : float
        As used. After a fit to a Dataset, the bound is a dict by variable.
    n_harmonics_, n_components_ : int
        As used. After a fit to a Dataset, the harmonics are a dict by variable.
    trend_ : {"linear", "covariate", None}
        The trend that was fitted. After a fit to a Dataset, a dict by variable.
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
    n_features_in_ : int
        The number of sites, times that of the variables.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.

    References
    ----------
    Tagle, Castruccio and Genton, *A Multi-Resolution Spatial Model for Large Datasets Based on the
    Skew-t Distribution*.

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

    n_features_in_: int
    sites_: Any
    metric_: str
    period_: float
    lower_bound_: float | dict[Any, float]
    n_harmonics_: int | dict[Any, int]
    n_components_: int
    spectral_radius_: float
    trend_: Any

    def __init__(
        self,
        sites: Any = None,
        *,
        metric: str = "euclidean",
        order: int = 2,
        n_neighbors: int = 4,
        n_components: int | None = None,
        period: float | None = None,
        n_harmonics: int | dict[Any, int | None] | None = None,
        trend: Any = False,
        warp: str | None = "spline",
        lower_bound: float | dict[Any, float | None] | None = None,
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

    @fresh_fit
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the warp, the seasons and the autoregression.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites), DataFrame, DataArray or Dataset
            The field; NaN marks a gap.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        settings = AutoregressionSettings.of(self)
        autoregression = fit_autoregression(self, X, settings, calibrate=False).autoregression
        return self.set_state(column_state(self) | autoregression.to_state())

    def transform(self, X: Any) -> Array:
        """Return the innovations of a field.

        The first row, and a value after a gap, are scaled for the past that is unknown.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites), DataFrame, DataArray or Dataset
            The field; NaN marks a gap.

        Returns
        -------
        ndarray of shape (n_rows, n_sites)
            One row per time, member after member. NaN at gaps, and at sites that were constant
            or empty in the fit.
        """
        check_is_fitted(self)
        model = self._autoregression
        anomalies = model.read_anomalies(self, X, n_jobs=self.n_jobs)
        innovations, _ = model.to_innovations(model.fill_censored(anomalies))
        return innovations

    def inverse_transform(self, X: Any, times: Any = None) -> Array:
        """Return the field that innovations drive.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites), DataFrame or DataArray
            The innovations; NaN marks a gap.
        times : sequence of times or None, default=None
            The time of each row. None takes those of `X`; an array starts at the first training
            time.

        Returns
        -------
        ndarray of shape (n_rows, n_sites)
            The field, with the same gaps.
        """
        check_is_fitted(self)
        innovations = self._autoregression.domain.read(_checker_of(self, X), X)
        if times is not None:
            innovations = FieldRecord(innovations.values, read_times(times))
            if np.shape(times) != (len(innovations.values),):
                raise ValueError(f"times must hold one time for each of the {len(X)} rows of X.")
        return self._autoregression.to_field(innovations)

    def _private_state(self) -> State:
        state = self._autoregression.to_state()
        return {name: value for name, value in state.items() if not is_fitted_attribute(name)}

    def _restore(self, state: State) -> None:
        self._autoregression = SeasonalAutoregression.from_state(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
