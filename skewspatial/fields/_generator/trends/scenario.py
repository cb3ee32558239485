"""Runs under another path of the covariate, and what runs say of their trend."""

from dataclasses import replace
from typing import Any

from ...._runtime.messages import about_variable, warn
from ...._typing import Array
from ..autoregression import SeasonalAutoregression
from ..climate.model import Climate
from .covariate import CovariatePath

_ATTRIBUTE = "trend"


def with_covariate(model: SeasonalAutoregression, covariate: Any) -> SeasonalAutoregression:
    """Return the model whose trends follow this series or number; None changes nothing."""
    if covariate is None:
        return model
    if all(part.trend_kind != "covariate" for part in model.climate.parts):
        raise ValueError(
            "covariate replaces the series that the trend was fitted to, but there was none. Fit "
            "with a series as trend."
        )
    path = CovariatePath.read(covariate, model.domain.axis, "covariate")

    def following(climate: Climate) -> Climate:
        trend = climate.cycles.trend
        if trend is None or trend.path is None:
            return climate
        return replace(climate, cycles=replace(climate.cycles, trend=replace(trend, path=path)))

    parts = [following(part) for part in model.climate.parts]
    return replace(model, climate=replace(model.climate, parts=parts))


def warn_of_extension(model: SeasonalAutoregression, steps: Array) -> None:
    """Warn of a line outside the record, unless the user chose it and the runs can say so."""
    span = model.domain.placement.span
    if span[0] <= steps[0] and steps[-1] <= span[-1]:
        return
    for name, part in model.climate.named_parts.items():
        trend = part.cycles.trend
        if trend is None or trend.path is not None:
            continue
        if trend.is_held or model.domain.layout is None:
            remedy = "To extend it, fit with trend=True. " if trend.is_held else ""
            with about_variable(name):
                warn(
                    f"Some of the times lie outside the record. {trend.describe()} {remedy}For a "
                    "scenario, fit with a covariate series as trend."
                )


def note_trends(runs: Any, model: SeasonalAutoregression) -> Any:
    """Describe each trend in an attribute of labelled runs, and return them."""
    if model.domain.layout is not None:
        for name, part in model.climate.named_parts.items():
            if part.cycles.trend is not None:
                array = runs if name is None else runs[name]
                array.attrs[_ATTRIBUTE] = part.cycles.trend.describe()
    return runs
