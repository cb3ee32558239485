"""Fit generators to the bundled Irish wind, compare them with it, and write surrogate runs."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import MultiResolutionSkewT, StochasticGenerator
from ._estimator.report import format_table
from ._runtime.console import printable
from ._runtime.extras import require
from .datasets import load_irish_wind
from .diagnostics import Fidelity, fidelity

_N_REGIONS = 3  # of about four stations each
_P90 = "area: P90 of annual means"


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m skewspatial", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("surrogate_wind"), help="a folder")
    parser.add_argument("--runs", type=int, default=30, help="the number of surrogate runs")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.runs < 1 or options.seed < 0:
        parser.error("--runs must be positive, and --seed must not be negative.")
    return options


def _fit_generators(wind: Any, seed: int) -> dict[str, StochasticGenerator]:
    """Fit the default generator, and the two skew-t models of Tagle, Castruccio and Genton.

    Like theirs, those two have an autoregression alone, without memory or modulation.
    """
    innovation_models = {
        "copula": None,
        "SKT": MultiResolutionSkewT(regions=_N_REGIONS),
        "SKT-I": MultiResolutionSkewT(regions=_N_REGIONS, large_scale=False),
    }
    generators = {}
    for name, model in innovation_models.items():
        generator = StochasticGenerator(model, sites=wind.sites, metric="lonlat", random_state=seed)
        if model is not None:
            generator.set_params(memory=False, modulate=False)
        generators[name] = generator.fit(wind.data)
    return generators


def _mean_with_worst_error(row: dict[str, Any]) -> str:
    error = format(row["worst error"], "5.1%" if row["relative"] else "5.3f")
    return f"{row['surrogate']:.3f} ({error})"


def _side_by_side(reports: dict[str, Fidelity]) -> str:
    """Tabulate several comparisons with the same data."""
    rows = next(iter(reports.values())).table()
    columns = {"": list(rows), "observed": [row["observed"] for row in rows.values()]}
    for name, report in reports.items():
        columns[name] = [_mean_with_worst_error(row) for row in report.table().values()]
    return format_table(columns)


def _conclude(reports: dict[str, Fidelity]) -> str:
    """Tabulate each model's bad year, and its count of matches."""
    checks = [report.checks[_P90] for report in reports.values()]
    columns = {
        "": ["observed", *reports],
        "P90 (knots)": [f"{checks[0].observed:.2f}", *(f"{check.median:.2f}" for check in checks)],
        "range of runs": ["", *(f"{check.least:.2f} to {check.greatest:.2f}" for check in checks)],
        "statistics that match": [
            "",
            *(f"{report.n_matches} of {len(report.checks)}" for report in reports.values()),
        ],
    }
    return format_table(columns)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line.

    Parameters
    ----------
    arguments : sequence of str or None, default=None
        None takes those of the process.
    """
    options = _parse(arguments)
    require("matplotlib").use("agg")
    options.output.mkdir(parents=True, exist_ok=True)

    wind = load_irish_wind(as_frame=True)
    print(f"Fitting {len(wind.times):,} days of wind, in knots, at {len(wind.stations)} stations.")
    generators = _fit_generators(wind, options.seed)
    regions = generators["SKT"].innovations_.regions_  # the same borders for all
    reports = {
        name: fidelity(
            generator, wind.data, options.runs, regions=regions, random_state=options.seed
        )
        for name, generator in generators.items()
    }
    print(
        "\nThree models: means over stations or pairs; in brackets, the worst error of any one.\n"
    )
    print(_side_by_side(reports))
    print("\nThe default model (copula): each observed statistic against the spread of the runs.\n")
    print(reports["copula"])
    print("\nP90 is the annual mean wind, over all stations, that nine years in ten exceed.\n")
    print(_conclude(reports))

    runs_path = options.output / "runs.npz"
    runs = generators["copula"].sample(n_samples=options.runs).astype(np.float32)
    np.savez(runs_path, wind=runs, times=wind.times, stations=wind.stations)

    figure_path = options.output / "fidelity.png"
    others = {name: report for name, report in reports.items() if name != "copula"}
    figure = reports["copula"].plot(unit="wind (knots)", label="copula", others=others)
    figure.savefig(figure_path)
    written = f"{figure_path}, and the copula's runs (by run, day and station) to {runs_path}"
    print(printable(f"\nWrote {written}."))


if __name__ == "__main__":
    main()
