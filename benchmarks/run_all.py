"""Run the benchmarks one after another, and write the tables that the manual includes.

    python benchmarks/run_all.py --data FOLDER [--only kriging_scale,threads]

Leave the machine idle meanwhile. A script's tables replace the old ones only if it finishes, and
doc/results/runs.csv then records its commit and its peers' versions. The targets that were missed
are listed at the end.
"""

import csv
import os
import platform
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from common import RESULTS_VARIABLE, options, write_table

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parent / "doc" / "results"
RUNS = RESULTS / "runs.csv"
RUNS_HEADER = ["script", "commit", "CPU minutes", "Python", "peers"]


class Script(NamedTuple):
    """Whether a script takes --data, and the packages that it compares with."""

    reads_data: bool = False
    peers: tuple[str, ...] = ()


SCRIPTS = {
    "sources": Script(),
    "startup": Script(),
    "everyday": Script(reads_data=True),
    "threads": Script(),
    "sweep": Script(),
    "field_fidelity": Script(reads_data=True),
    "field_peers": Script(peers=("synhydro", "varwg", "weathercop")),
    "field_wind": Script(reads_data=True, peers=("scikit-learn",)),
    "field_bounds": Script(reads_data=True),
    "field_variables": Script(reads_data=True),
    "field_study": Script(),
    "field_speed": Script(),
    "field_scale": Script(peers=("numpy",)),
    "kriging_accuracy": Script(reads_data=True, peers=("PyKrige", "gstools", "scikit-learn")),
    "kriging_speed": Script(peers=("scikit-learn",)),
    "kriging_bounds": Script(reads_data=True),
    "kriging_variables": Script(),
    "kriging_scale": Script(peers=("gpboost",)),
    "kriging_satellite": Script(reads_data=True, peers=("gpboost",)),
    "grid_memory": Script(),
    "network_accuracy": Script(reads_data=True),
    "network_forecasts": Script(reads_data=True),
    "network_speed": Script(reads_data=True, peers=("statsmodels",)),
    "network_update": Script(),
    "network_bootstrap": Script(reads_data=True),
    "space_time_networks": Script(reads_data=True),
    "space_time_tracks": Script(reads_data=True, peers=("gpboost",)),
    "space_time_scale": Script(),
    "dynamic_geweke": Script(),
    "dynamic_speed": Script(peers=("numpyro", "jax")),
    "dynamic_free_form": Script(),
    "dynamic_comparison": Script(reads_data=True),
}


def git(*arguments: str) -> str:
    """Return what a git command prints."""
    return subprocess.check_output(["git", *arguments], cwd=HERE.parent, text=True).strip()


def commit() -> str:
    """Name the code that is measured."""
    is_changed = git("status", "--porcelain", "skewspatial", "benchmarks")
    return git("rev-parse", "--short", "HEAD") + (", changed" if is_changed else "")


def cpu_seconds() -> float:
    """Return the processor time of all finished scripts."""
    times = os.times()
    return times.children_user + times.children_system


def version_of(package: str) -> str:
    """Name an installed peer with its version."""
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} absent"


def record_run(name: str, measured_commit: str, seconds: float) -> None:
    """Replace the script's row in the table of runs."""
    rows = {}
    if RUNS.exists():
        with RUNS.open(encoding="utf-8", newline="") as file:
            rows = {row[0]: row for row in csv.reader(file)}
    peers = ", ".join(map(version_of, SCRIPTS[name].peers))
    rows[name] = [name, measured_commit, f"{seconds / 60:.1f}", platform.python_version(), peers]
    write_table(RUNS, RUNS_HEADER, [rows[script] for script in SCRIPTS if script in rows])


def run(name: str, data: Path | None, folder: str) -> tuple[bool, list[str]]:
    """Run a script and echo it; return whether it finished, and the targets that it missed."""
    command = [sys.executable, str(HERE / f"{name}.py")]
    if SCRIPTS[name].reads_data:
        command += ["--data", str(data)]
    environment = os.environ | {RESULTS_VARIABLE: folder, "PYTHONIOENCODING": "utf-8"}
    misses = []
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, encoding="utf-8", env=environment
    ) as child:
        for line in child.stdout:
            print(line, end="", flush=True)
            if line.startswith("MISSED"):
                misses.append(f"{name}: {line.strip()}")
    return child.returncode == 0, misses


def choose(only: str, data: Path | None) -> list[str]:
    """Return the scripts to run, once it is clear that all of them can."""
    names = only.split(",") if only else list(SCRIPTS)
    if unknown := [name for name in names if name not in SCRIPTS]:
        raise SystemExit(f"--only has {', '.join(unknown)}. The scripts are {', '.join(SCRIPTS)}.")
    needy = [name for name in names if SCRIPTS[name].reads_data]
    if needy and data is None:
        raise SystemExit(f"Give --data for {', '.join(needy)}; sources.py describes that folder.")
    return names


def main() -> None:
    """Run the chosen scripts, and fail if one of them did."""
    given = options(__doc__, data=True, only="")
    names = choose(given.only, given.data)
    RESULTS.mkdir(exist_ok=True)
    misses = []
    failures = []
    for name in names:
        print(f"\n==== {name}\n", flush=True)
        measured_commit = commit()
        start = cpu_seconds()
        with TemporaryDirectory() as folder:
            has_finished, own_misses = run(name, given.data, folder)
            misses += own_misses
            if not has_finished:
                failures.append(name)
                continue
            for path in Path(folder).iterdir():
                shutil.copy(path, RESULTS)
        record_run(name, measured_commit, cpu_seconds() - start)
    print("\n==== Targets missed\n", *misses or ["none"], sep="\n")
    if failures:
        raise SystemExit(f"These failed, and keep their old tables: {', '.join(failures)}.")


if __name__ == "__main__":
    main()
