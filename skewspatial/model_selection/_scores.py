"""The scores of forecasts, row by row and by lead time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimator.report import format_table
from .._inputs.measurements import at_most
from .._inputs.step_argument import Unit
from .._typing import Array
from ..distributions import PredictiveDistribution
from ._origins import is_within
from ._timeline import read_length

_N_CLASSES = 4  # of leads that hardly repeat
_FEWEST_PER_LEAD = 2  # forecasts, on average, for each lead to get a line of its own
_DURATION_UNITS = ("D", "h", "m", "s")
_SIGNIFICANT_DIGITS = 12  # of the horizon; leads that differ by less are one


def score_rows(
    y: Array, distribution: PredictiveDistribution, confidence: float
) -> dict[str, Array]:
    """Return the columns of `ForecastScores.rows` that describe the forecasts of `y`."""
    mean, variance = distribution.stats()
    lower, upper = distribution.interval(confidence)
    censored = distribution.censored
    return {
        "y": y,
        "mean": mean,
        "std": np.sqrt(variance),
        "lower": lower,
        "upper": upper,
        "error": mean - at_most(y, mean, censored),
        "crps": distribution.crps(y, censored=censored),
        "covered": (lower <= y) & (at_most(y, upper, censored) <= upper),
    }


def as_leads(lengths: Array, unit: Unit, horizon: float) -> Array:
    """Show lengths of time: numbers, whole months, or durations in their coarsest exact unit."""
    if unit == "number":
        return np.round(lengths, _SIGNIFICANT_DIGITS - int(np.ceil(np.log10(horizon))))
    whole = np.rint(lengths).astype(np.int64)
    if unit == "month":
        return whole
    durations = whole.astype("timedelta64[ms]")
    coarser = (durations.astype(f"timedelta64[{name}]") for name in _DURATION_UNITS)
    return next((one for one in coarser if np.array_equal(one, durations)), durations)


@dataclass(repr=False)
class ForecastScores:
    """The result of :func:`rolling_forecast`; prints as a table by lead time.

    Attributes
    ----------
    rows : dict of ndarray
        Columns for a data frame, with an entry for each origin and row that it forecast. "origin"
        and "time" are as they were given, "lead" is the time between them, and "row" is the
        position in `X`. Then come "y", the forecast's "mean" and "std", its interval's "lower" and
        "upper" ends, the "error" (mean less `y`), the "crps", and whether `y` was "covered". A
        censored value is scored as in :mod:`skewspatial.metrics`.
    horizon : float
        The longest lead that was asked for, in the `unit`.
    unit : {"number", "millisecond", "month"}
        What the times count. Leads are then numbers, durations, or counts of months.
    n_fits : int
        How often the model was fitted.
    """

    rows: dict[str, Array]
    horizon: float
    unit: Unit
    n_fits: int

    def table(self, leads: Any = None) -> dict[str, Array]:
        """Return the mean scores by lead time.

        Parameters
        ----------
        leads : list or None, default=None
            The upper ends of classes, written like the horizon: ``["6h", "24h"]`` pools the leads
            up to 6 hours, and those above 6 and up to 24. None gives each lead a line, or if they
            hardly repeat, each quarter of the horizon.

        Returns
        -------
        dict of ndarray
            Columns with an entry for each class that has forecasts: its upper end "lead", their
            number "n", and their "crps", "rmse", "bias" and "coverage".
        """
        lengths = self.rows["lead"]
        if self.unit == "millisecond":
            lengths = lengths / np.timedelta64(1, "ms")
        ends = self._class_ends(lengths, leads)
        classes = np.full(len(lengths), len(ends))
        for number in reversed(range(len(ends))):
            classes[is_within(lengths, ends[number])] = number
        counts = np.bincount(classes, minlength=len(ends))
        filled = np.flatnonzero(counts[: len(ends)])

        def means(values: Array) -> Array:
            return np.bincount(classes, values)[filled] / counts[filled]

        return {
            "lead": as_leads(ends[filled], self.unit, self.horizon),
            "n": counts[filled],
            "crps": means(self.rows["crps"]),
            "rmse": np.sqrt(means(self.rows["error"] ** 2)),
            "bias": means(self.rows["error"]),
            "coverage": means(self.rows["covered"]),
        }

    def _class_ends(self, lengths: Array, leads: Any) -> Array:
        if leads is not None:
            leads = leads if np.ndim(leads) else [leads]
            return np.unique([read_length(lead, self.unit, "Each of leads") for lead in leads])
        distinct = np.unique(lengths)
        if self.unit == "month" or len(lengths) >= _FEWEST_PER_LEAD * len(distinct):
            return distinct
        return self.horizon * np.arange(1, _N_CLASSES + 1) / _N_CLASSES

    def __repr__(self) -> str:
        table = format_table({name: list(values) for name, values in self.table().items()})
        n_origins = len(np.unique(self.rows["origin"]))
        counts = (
            f"{len(self.rows['y'])} forecasts from {n_origins} origins and {self.n_fits} fit(s)"
        )
        return f"{table}\n\n{counts}"
