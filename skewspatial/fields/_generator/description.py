"""What the generator's summary says of the weather, the seasons, the warp and the bounds."""

import numpy as np

from .autoregression import SeasonalAutoregression
from .climate.joint import JointClimate
from .climate.model import Climate
from .settings import AutoregressionSettings
from .weather.model import Weather


def describe_autoregression(model: SeasonalAutoregression, settings: AutoregressionSettings) -> str:
    """Return the lines of the summary that precede the innovation model's."""
    lines = [
        f"VAR({settings.order}) with {settings.n_neighbors} neighbours and "
        f"{len(model.weather.dynamics.patterns)} components, "
        f"spectral radius {model.spectral_radius:.3f}",
        _describe_climates(model.climate, warp="spline" if settings.has_spline else None),
        *_describe_weather(model.weather),
    ]
    if model.domain.moves:
        lines.append(model.domain.moves)
    return "\n".join(lines)


def _describe_weather(weather: Weather) -> list[str]:
    """Return a line for each stage that the autoregression has around it."""
    lines = []
    for name, memory in [("Slow", weather.slow), ("Quick", weather.quick)]:
        if memory.n_means:
            lines.append(f"{name} memory lasts up to {memory.longest_time_scale:,.0f} steps.")
    if weather.modulation.is_active:
        year, day = weather.modulation.periods
        causes = ["the level", *(["the season"] if year else []), *(["the hour"] if day else [])]
        lines.append(f"Persistence, spread and dependence follow: {', '.join(causes)}.")
    return lines


def _describe_climates(climate: JointClimate, warp: str | None) -> str:
    """Describe each variable, under its name if it has one."""
    descriptions = [_describe(part, warp) for part in climate.parts]
    if climate.names is None:
        return descriptions[0]
    named = zip(climate.names, descriptions, strict=True)
    lines = [f"{name}: {text}".replace("\n", "\n  ") for name, text in named]
    for lesser, greater in climate.ordered_pairs:
        lines.append(f"Runs keep {climate.names[lesser]} at or below {climate.names[greater]}.")
    return "\n".join(lines)


def _describe(climate: Climate, warp: str | None) -> str:
    cycles = climate.cycles
    text = (
        f"{cycles.n_harmonics} harmonics of {cycles.period:g} steps, warp {warp}, "
        f"lower bound {climate.bounds.lower:g}"
    )
    if climate.bounds.upper < np.inf:
        text += f", upper bound {climate.bounds.upper:g}"
    if cycles.trend is not None:
        text += f"\n{cycles.trend.describe()}"
    if climate.censoring is not None:
        text += f"\n{climate.censoring.description} The likelihood is approximate."
    if climate.rounding is not None:
        text += f"\n{climate.rounding.describe()}"
    return text
