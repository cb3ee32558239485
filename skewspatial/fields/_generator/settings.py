"""The parameters of the seasonal autoregression, which both estimators take."""

from collections.abc import Hashable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.geometry import METRICS
from ..._inputs.timeaxis import TimeAxis
from ..._runtime.messages import about_variable
from .trends.covariate import is_series

_SPLINE_NAMES = ("spline", "auto")
_TREND_NAMES = (True, False, "seasonal", None)
_SHORTEST_PERIOD = 2  # steps; a shorter cycle cannot be seen
# These may be dicts by variable. One that is not named gets None.
_BY_VARIABLE = ("n_harmonics", "trend", "lower_bound", "upper_bound", "resolution")


@dataclass(frozen=True, kw_only=True)
class AutoregressionSettings:
    """The parameters of `SeasonalVAR`, checked.

    Only the generator `censors`, which gives the bounds a mass, and has the later parameters.
    """

    sites: Any
    metric: str
    order: int
    n_neighbors: int
    n_components: int | None
    period: float | None
    n_harmonics: int | None
    trend: Any
    warp: str | None
    lower_bound: Any
    n_jobs: int | None
    censors: bool = False
    upper_bound: Any = None
    resolution: Any = 0
    memory: bool | None = False
    modulate: bool | None = False

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Read the estimator's parameters of the same names."""
        names = [field.name for field in fields(cls) if field.default is MISSING]
        return cls(**{name: getattr(estimator, name) for name in names})

    def __post_init__(self) -> None:
        check_count(self.order, "order")
        check_count(self.n_neighbors, "n_neighbors", minimum=0)
        if self.n_components is not None:
            check_count(self.n_components, "n_components", minimum=0)
        if not isinstance(self.n_harmonics, Mapping | None):
            check_count(self.n_harmonics, "n_harmonics", minimum=0)
        if self.period is not None:
            check_number(self.period, "period", low=_SHORTEST_PERIOD, closed=True)
        _check_trend(self.trend)
        check_choice(self.memory, "memory", (None, True, False))
        check_choice(self.modulate, "modulate", (None, True, False))
        _check_warp(self.warp)
        check_choice(self.metric, "metric", METRICS)

    def by_variable(self, names: list[Hashable] | None) -> dict[Hashable, Self]:
        """Return each variable's settings; without `names`, those of the only one, under None."""
        given = {parameter: getattr(self, parameter) for parameter in _BY_VARIABLE}
        dicts = {key: value for key, value in given.items() if isinstance(value, Mapping)}
        for parameter, values in dicts.items():
            _check_variables(parameter, values, names)
        settings = {}
        for name in names or [None]:
            own: dict[str, Any] = {
                parameter: values.get(name) for parameter, values in dicts.items()
            }
            with about_variable(name):
                settings[name] = replace(self, **own)
        return settings

    def allows(self, choice: bool | None) -> bool:
        """Tell whether a stage may be fitted; None means yes, but for the paper's plain form."""
        is_plain = self.warp is None and self.n_components == 0
        return not is_plain if choice is None else choice

    def expects_seasons(self, axis: TimeAxis) -> bool:
        """Dates imply seasons even where none is found, unless the user gave the harmonics."""
        return axis.calendar is not None and self.n_harmonics is None

    @property
    def has_spline(self) -> bool:
        """Whether the warp may bend."""
        return self.warp is not None


def _check_variables(
    parameter: str, values: Mapping[Hashable, Any], names: list[Hashable] | None
) -> None:
    if names is None:
        raise ValueError(
            f"{parameter} is a dict by variable, but X is no Dataset. Pass a single number."
        )
    if unknown := [name for name in values if name not in names]:
        raise ValueError(
            f"{parameter} names {unknown}, but the variables of X are {names}. Correct the names."
        )


def _check_trend(trend: Any) -> None:
    if isinstance(trend, Mapping) or is_series(trend):
        return
    if np.ndim(trend) or trend not in _TREND_NAMES:
        found = f"a {type(trend).__name__} without times" if np.ndim(trend) else repr(trend)
        raise ValueError(
            f"trend must be one of {list(_TREND_NAMES)}, or a covariate as a pandas Series or a "
            f"DataArray over time; got {found}."
        )


def _check_warp(warp: Any) -> None:
    if warp is None or (isinstance(warp, str) and warp in _SPLINE_NAMES):
        return
    raise ValueError(
        f"warp must be one of {[*_SPLINE_NAMES, None]}; got {warp!r}. The generator, like "
        "SeasonalVAR, fits its own spline per site, and takes no warp from skewspatial.warps. "
        "Use 'spline' or 'auto' for that spline, or None for no warp."
    )
