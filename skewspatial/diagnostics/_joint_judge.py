"""Setting the statistics of runs against those of a record of several variables."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._inputs.bounds import Bounds
from .._inputs.variables import DatasetLayout
from .._typing import Array
from ._fidelity import Fidelity
from ._joint_fidelity import JointFidelity
from ._judge import Judge, RunSummary, Tally, varying_sites
from ._record import GriddedRecord
from ._variable_pairs import VariablePair
from ._verdict import TOLERANCE, Check

_GROUP = "Together"


class JointSummary(NamedTuple):
    """What is kept of a run, for each variable and for each pair."""

    variables: dict[Hashable, RunSummary]
    pairs: dict[tuple[Hashable, Hashable], dict[str, float]]


class JointJudge:
    """Holds a judge for each variable that varies in the record, and the statistics of pairs."""

    def __init__(
        self,
        record: GriddedRecord,
        names: list[Hashable],
        *,
        regions: Any,
        is_fitted: Array,
        bounds: Sequence[Bounds],
    ) -> None:
        self._names = names
        grids = self._split(record.values)
        self._judges = {}
        for name, own_fitted, own_bounds in zip(
            names, np.split(is_fitted, len(names)), bounds, strict=True
        ):
            if varying_sites(grids[name], own_fitted).size:
                own = replace(record, values=grids[name])
                self._judges[name] = Judge(
                    own, regions=regions, is_fitted=own_fitted, bounds=own_bounds
                )
        self._pairs = {
            pair: VariablePair(
                [str(name) for name in pair],
                [self._judges[name].design for name in pair],
                [grids[name] for name in pair],
            )
            for pair in itertools.combinations(self._judges, 2)
        }
        self._observed = self._describe_pairs(grids)

    def _split(self, grid: Array) -> dict[Hashable, Array]:
        parts = map(np.ascontiguousarray, np.split(grid, len(self._names), axis=1))
        return dict(zip(self._names, parts, strict=True))

    def _describe_pairs(
        self, grids: dict[Hashable, Array]
    ) -> dict[tuple[Hashable, Hashable], dict[str, float]]:
        return {
            names: pair.describe([grids[name] for name in names])
            for names, pair in self._pairs.items()
        }

    def summarise(self, run: Array) -> JointSummary:
        """Describe a run with the record's gaps; it may be changed."""
        grids = self._split(run)
        variables = {name: judge.summarise(grids[name]) for name, judge in self._judges.items()}
        return JointSummary(variables, self._describe_pairs(grids))

    def report(self, summaries: Iterable[JointSummary]) -> JointFidelity:
        """Return the comparison with all runs."""
        tallies = {name: Tally() for name in self._judges}
        by_run = []
        for summary in summaries:
            by_run.append(summary.pairs)
            for name, tally in tallies.items():
                tally.add(summary.variables[name])
        variables: dict[Hashable, Fidelity] = {
            name: judge.conclude(tallies[name]) for name, judge in self._judges.items()
        }
        pairs = {
            pair: _check(observed, [of_run[pair] for of_run in by_run])
            for pair, observed in self._observed.items()
        }
        return JointFidelity(variables, {pair: checks for pair, checks in pairs.items() if checks})


def _check(observed: dict[str, float], by_run: list[dict[str, float]]) -> dict[str, Check]:
    checks = {}
    for name, value in observed.items():
        if not np.isnan(value):
            runs = np.array([values[name] for values in by_run])
            checks[name] = Check(_GROUP, value, runs, TOLERANCE * abs(float(np.median(runs))))
    return checks


def appoint_judge(
    record: GriddedRecord,
    *,
    regions: Any,
    is_fitted: Array | None = None,
    bounds: Sequence[Bounds] | None = None,
) -> Any:
    """Return the judge that suits a record.

    `is_fitted` marks the columns that a generator models, and `bounds` are each variable's.
    """
    if is_fitted is None:
        is_fitted = np.ones(record.values.shape[1], bool)
    if not varying_sites(record.values, is_fitted).size:
        raise ValueError(
            "X is constant or NaN at every site that the runs cover, so there is nothing to "
            "compare. Give a longer record."
        )
    if not isinstance(record.layout, DatasetLayout):
        own_bounds = bounds[0] if bounds else Bounds()
        return Judge(record, regions=regions, is_fitted=is_fitted, bounds=own_bounds)
    names = record.layout.names
    bounds = bounds or [Bounds()] * len(names)
    return JointJudge(record, names, regions=regions, is_fitted=is_fitted, bounds=bounds)
