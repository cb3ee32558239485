"""Fit generators to the bundled Irish wind, compare them with it, and write surrogate runs."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from . import MultiResolutionSkewT, StochasticGenerator
from ._estimator.report import format_table
from ._runtime.extras import require
from .datasets import load_irish_wind
from .diagnostics import fidelity


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="python -m skewspatial", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("surrogate_wind"), help="a folder")
    parser.add_argument("--runs", type=int, default=30, help="the number of surrogate runs")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(arguments)
    if given.runs < 1 or given.seed < 0:
        parser.error("--runs must be positive, and --seed must not be negative.")
    require("matplotlib").use("agg")
    given.output.mkdir(parents=True, exist_ok=True)

    wind = load_irish_wind(as_frame=True)
    print(f"Fitting {len(wind.times):,} days of wind, in knots, at {len(wind.stations)} stations.")
    shared = {"sites": wind.sites, "metric": "lonlat", "random_state": given.seed}
    models = {
        "copula": None,
        "SKT": MultiResolutionSkewT(regions=3),
        "SKT-I": MultiResolutionSkewT(regions=3, large_scale=False),
    }
    generators = {
        name: StochasticGenerator(m, **shared).fit(wind.data) for name, m in models.items()
    }
    settings = {"regions": generators["SKT"].innovations_.regions_, "random_state": given.seed}
    reports = {
        name: fidelity(g, wind.data, given.runs, **settings) for name, g in generators.items()
    }

    tables = {name: report.table() for name, report in reports.items()}
    rows = tables["copula"]
    columns = {"": list(rows), "observed": [row["observed"] for row in rows.values()]}
    for name, table in tables.items():
        columns[name] = [
            f"{row['surrogate']:.3f} ({row['worst error']:{'5.1%' if row['relative'] else '5.3f'}})"
            for row in table.values()
        ]
    print("\nMeans over stations or pairs; in brackets, the worst error of any one.\n")
    print(format_table(columns))

    runs, picture = given.output / "runs.npz", given.output / "fidelity.png"
    values = generators["copula"].sample(given.runs).astype(np.float32)
    np.savez(runs, wind=values, times=wind.times, stations=wind.stations)
    reports.pop("copula").plot(unit="wind (knots)", label="copula", others=reports).savefig(picture)
    print(f"\nWrote {picture}, and the copula's runs × days × stations to {runs}.")


if __name__ == "__main__":
    main()
