"""Forecasts from an origin that rolls through a table."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from .._inputs.checks import check_count, check_number
from .._inputs.pipelines import final_model
from .._inputs.tables import as_table, check_target
from .._runtime.duration import paced
from .._runtime.messages import warn
from .._runtime.progress import progress_bar
from .._typing import Array
from ._origins import Origins
from ._scores import ForecastScores, as_leads, score_rows
from ._timeline import Timeline


def rolling_forecast(
    estimator: Any,
    X: Any,
    y: Any,
    horizon: Any,
    origins: Any = 10,
    *,
    every: Any = None,
    refit: bool | int = False,
    confidence: float = 0.9,
    time: Any = None,
    step: Any = None,
    station: Any = None,
    verbose: int = 0,
) -> ForecastScores:
    """Score forecasts from a series of origins, each made from the rows up to that time.

    A copy of the estimator is fitted at the first origin, and updated from each to the next. One
    without ``update`` is fitted anew. See :doc:`/forecasting`.

    Parameters
    ----------
    estimator : estimator, pipeline or search
        It must lead to a model with ``predict_distribution``. An update leaves a pipeline's
        transformers and a search's choice as fitted.
    X : array-like of shape (n_rows, n_features)
        A long table in any order. Its times need not lie on a step.
    y : array-like of shape (n_rows,)
        The values; rows with NaN are not forecast.
    horizon : str, timedelta or number
        Each origin forecasts all rows up to this long after it, such as "24h", "3D" or, for monthly
        times, "6MS". It is a number if the times are numbers.
    origins : int or array-like of times, default=10
        The times, or how many. A count takes the table's latest times that lie `every` apart, leave
        a whole horizon, and have a value within it.
    every : str, timedelta, number or None, default=None
        The least time between counted origins. None is the `horizon`.
    refit : bool or int, default=False
        Estimate again at every origin, or after this many.
    confidence : float, default=0.9
        The probability of the central intervals.
    time, step, station
        As in :class:`ForwardTimeSplit`. None takes the model's own; in a pipeline, a column only
        if `X` has its name.
    verbose : int, default=0
        Show progress.

    Returns
    -------
    ForecastScores
        Each forecast with its origin, lead and scores, and their means by lead.

    Examples
    --------
    >>> from skewspatial import StateSpaceKriging
    >>> from skewspatial.datasets import load_midwest_ozone
    >>> from skewspatial.model_selection import rolling_forecast
    >>> ozone = load_midwest_ozone(as_frame=True)
    >>> model = StateSpaceKriging(metric="lonlat", lower_bound=-float("inf"))
    >>> scores = rolling_forecast(model, ozone.data, ozone.target, "2D", origins=3)
    >>> scores.table()["lead"]
    array([1, 2], dtype='timedelta64[D]')
    """
    confidence = check_number(confidence, "confidence", 0, 1)
    table, names = as_table(X, mixed=True)
    y = check_target(y, table)
    template, is_piped = _unfitted_model(estimator)
    roles = _own_roles(template, names if is_piped else None)
    given = {"time": time, "step": step, "station": station}
    roles |= {role: value for role, value in given.items() if value is not None}
    timeline = Timeline.of(table, **roles)
    if step is None and not hasattr(template, "step"):  # its time is continuous
        timeline = timeline.resolving(horizon)
    schedule = Origins.of(timeline, ~np.isnan(y), origins, horizon, every)
    forecaster = _Forecaster(estimator, table, y, refit)

    parts = []
    work = f"Forecasting from {len(schedule):,} origins"
    remedy = "Use fewer origins, or refit less often."
    with progress_bar("origins", len(schedule), verbose) as bar:
        for origin in paced(range(len(schedule)), len(schedule), work, remedy):
            is_known, rows, leads = schedule.split(origin)
            if rows.size:
                label = schedule.times.labels[[origin]]
                forecaster.learn(is_known, origin=label[0])
                model, ahead = final_model(forecaster.fitted, _safe_indexing(table, rows))
                times = timeline.times.labels[rows]
                where = {"origin": label.repeat(len(rows)), "time": times, "lead": leads}
                scores = score_rows(y[rows], model.predict_distribution(ahead), confidence)
                parts.append(where | {"row": rows} | scores)
            bar.update()
    if not parts:
        raise ValueError(
            f"No value lies within horizon={horizon!r} after any of the origins. Lengthen it, or "
            "move them."
        )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["lead"] = as_leads(columns["lead"], timeline.unit, schedule.horizon)
    return ForecastScores(columns, schedule.horizon, timeline.unit, forecaster.n_fits)


def _unfitted_model(estimator: Any) -> tuple[Any, bool]:
    """Return the model inside any pipelines and searches, and whether there is a pipeline."""
    model = estimator
    is_piped = False
    while isinstance(model, Pipeline) or hasattr(model, "estimator"):
        if isinstance(model, FrozenEstimator):
            raise TypeError(
                "A frozen model cannot be fitted to the past alone, and may have seen the rows "
                "that it is to forecast. Pass the model itself."
            )
        is_piped |= isinstance(model, Pipeline)
        model = model[-1] if isinstance(model, Pipeline) else model.estimator
    return model, is_piped


def _own_roles(model: Any, piped_names: list[Any] | None) -> dict[str, Any]:
    """Return a model's time, step and station; behind a pipeline, only columns known by name."""
    roles = {role: getattr(model, role, None) for role in ("time", "step", "station")}
    for role in ("time", "station"):
        key = roles[role]
        if piped_names is not None and not (isinstance(key, str) and key in piped_names):
            roles[role] = None
    return roles


class _Forecaster:
    """Keeps a `fitted` copy of an estimator abreast of a growing set of a table's rows."""

    def __init__(self, estimator: Any, table: Any, y: Array, refit: Any) -> None:
        self.fitted: Any = None
        self.n_fits = 0
        self._estimator = estimator
        self._table = table
        self._y = y
        self._origins_per_fit = np.inf
        if refit:
            self._origins_per_fit = 1 if refit is True else check_count(refit, "refit")
        self._n_since_fit = 0
        self._is_held = np.zeros(len(y), bool)

    def learn(self, is_known: Array, origin: Any) -> None:
        """Take in the rows that have become known by an `origin`."""
        if np.isnan(self._y[is_known]).all():
            raise ValueError(f"No value is known at the origin {origin}. Start later.")
        self._n_since_fit += 1
        is_due = self.fitted is None or self._n_since_fit >= self._origins_per_fit
        if is_due or not self._try_update(np.flatnonzero(is_known & ~self._is_held), origin):
            rows = np.flatnonzero(is_known)
            self.fitted = clone(self._estimator)
            self.fitted.fit(_safe_indexing(self._table, rows), self._y[rows])
            self.n_fits += 1
            self._n_since_fit = 0
        self._is_held = is_known

    def _try_update(self, rows: Array, origin: Any) -> bool:
        if not rows.size:
            return True
        model, _ = final_model(self.fitted, None)
        if not hasattr(model, "update"):
            return False
        try:
            _, new = final_model(self.fitted, _safe_indexing(self._table, rows))
            model.update(new, self._y[rows])
        except ValueError as error:  # such as a value beyond a bound that the fit had found
            warn(f"The model is fitted anew at the origin {origin}. Its update said: {error}")
            return False
        return True
