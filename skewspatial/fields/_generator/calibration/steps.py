"""The last steps of a fit, which correct the model by runs of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._runtime.parallel import parallel_imap
from ...._runtime.random import stream
from ...._typing import Array
from ..autoregression import SeasonalAutoregression
from ..climate.joint import variable_table
from ..climate.margin_sample import MarginSample
from ..climate.warp import is_curved
from ..run import SurrogateRun
from ..weather.waves import evaluate_waves, list_waves
from .margin_correction import (
    AnomalyBlocks,
    find_offset,
    measure_moments,
    normalise,
    refit_warp,
    standardise,
)

_N_RUNS = 4  # share the work; a fixed number keeps the result free of n_jobs
# The runs make whole copies of the record, which keep its seasons. Small fields can afford many,
# and even the largest needs a few to beat the noise of the data themselves.
_AFFORDABLE_VALUES = 2**22
_MOST_ROWS = 150_000
_FEWEST_COPIES = 3
_MOST_COPIES = 200
_HUGE = 2**24  # values; a larger record is centred by a single copy
_FEWEST_FIRST_ROWS = 1000  # if affordable; the second pass mends what the first one's noise leaves


@dataclass(kw_only=True)
class _Runs:
    """Runs of a `model` in some `columns`, with the seasons of these `rows` of the `steps`."""

    model: SeasonalAutoregression
    innovation_model: Any
    columns: slice
    steps: Array
    rows: Array
    n_jobs: int | None

    def _blocks(self, number: int) -> AnomalyBlocks:
        # Any fixed seed serves; a short pass gets other draws than a long one.
        run = SurrogateRun(self.model, self.innovation_model, stream(len(self.rows), number))
        rows = np.array_split(self.rows, _N_RUNS)[number]
        for part, anomalies in run.anomaly_blocks(self.steps[rows]):
            yield rows[part], variable_table(anomalies, self.columns)

    def measure(self, statistic: Callable[[AnomalyBlocks], Array], number: int) -> Array:
        """Return a statistic of one run."""
        return statistic(self._blocks(number))

    def sum_of(self, statistic: Callable[[AnomalyBlocks], Array]) -> Array:
        """Return the sum of a statistic over the runs."""
        tasks = [(statistic, number) for number in range(_N_RUNS)]
        return np.asarray(sum(parallel_imap(self.measure, tasks, self.n_jobs)))


def _copies(n_steps: int, n_sites: int, fewest: int) -> Array:
    """Return the rows of as many copies of a record as are affordable."""
    n_rows = min(_AFFORDABLE_VALUES // n_sites, _MOST_ROWS)
    return np.tile(np.arange(n_steps), int(np.clip(n_rows // n_steps, fewest, _MOST_COPIES)))


def _unlimited(model: SeasonalAutoregression) -> SeasonalAutoregression:
    return replace(model, limits=replace(model.limits, anomalies=None))


def centre_weather(
    model: SeasonalAutoregression, innovation_model: Any, n_jobs: int | None
) -> SeasonalAutoregression:
    """Offset the mean and the cycles that runs have by error, and that memory magnifies."""
    weather = model.weather
    periods = weather.modulation.periods
    if not (weather.slow.n_means or weather.modulation.is_active):
        return model
    span = model.domain.placement.span
    is_huge = len(span) * model.climate.n_active > _HUGE
    runs = _Runs(
        model=replace(_unlimited(model), weather=weather.without_slow_stage()),
        innovation_model=innovation_model,
        columns=slice(None),
        steps=span,
        rows=_copies(len(span), model.climate.n_active, fewest=1 if is_huge else _FEWEST_COPIES),
        n_jobs=n_jobs,
    )
    waves = evaluate_waves(periods, span)
    if is_huge:  # a single copy cannot tell a yearly cycle from chance
        waves *= [wave.daily > 0 or wave.yearly == 0 for wave in list_waves(periods)]
    offset = find_offset(waves, runs.sum_of)
    return replace(model, weather=weather._replace(offset=offset))


def calibrate_margins(
    model: SeasonalAutoregression,
    innovation_model: Any,
    samples: list[MarginSample],
    n_jobs: int | None,
) -> SeasonalAutoregression:
    """Return the model whose runs have the margins of the samples, as the warps smooth them."""
    for number, sample in enumerate(samples):
        climate, _, columns = model.climate[number]
        runs = _Runs(
            model=model,
            innovation_model=innovation_model,
            columns=columns,
            steps=sample.steps,
            rows=_copies(len(sample.steps), climate.n_sites, _FEWEST_COPIES),
            n_jobs=n_jobs,
        )
        if climate.censoring is None:
            model = _standardise(runs, number)
        else:
            model = model.with_climate(number, normalise(climate, runs.sum_of))
        if is_curved(climate.warp):
            runs = replace(runs, model=model)
            climate = refit_warp(model.climate.parts[number], sample, runs.sum_of)
            model = model.with_climate(number, climate)
    return model


def _standardise(runs: _Runs, number: int) -> SeasonalAutoregression:
    """Give one variable its mean and variance, which is all that a straight warp can take."""
    model = runs.model
    climate = model.climate.parts[number]
    rows = runs.rows
    if is_curved(climate.warp) and model.weather.slow.n_means:  # slow swings average out slowly
        rows = _copies(len(runs.steps), climate.n_sites, fewest=1)
    elif is_curved(climate.warp):
        affordable = min(_FEWEST_FIRST_ROWS, len(rows) // _FEWEST_COPIES)
        rows = rows[: max(len(runs.steps), affordable)]
    runs = replace(runs, model=_unlimited(model), rows=rows)
    moments = measure_moments(climate.n_active, runs.sum_of)
    limits = model.limits
    if limits.anomalies is not None:
        limits = replace(limits, anomalies=limits.anomalies.rescaled(*moments, runs.columns))
    return replace(model.with_climate(number, standardise(climate, moments)), limits=limits)
