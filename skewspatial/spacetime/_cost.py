"""How long a fit to a panel takes, roughly. The rates are seconds of one core."""

import numpy as np
from joblib import effective_n_jobs

from .._runtime.duration import check_duration
from .._typing import Array

# A whole search by likelihood, for each cubed station or gap, and each pair of stations at a time.
_SEARCH_RATE = 1e-8
# One step of a chain.
_STEP_PER_CELL = 1e-6
_STEP_PER_CUBED_STATION = 3e-9
_VOLATILE_SHARE = 0.03  # of that, again at every time


def _describe(name: str, missing: Array) -> str:
    n_times, n_stations = missing.shape
    return f"Fitting {name} to {n_stations:,} stations and {n_times:,} times"


def check_search_duration(name: str, missing: Array, n_cubes: float) -> None:
    """Warn of a long search; `n_cubes` is its algebra of stations over the state-space model's."""
    n_stations = missing.shape[1]
    n_gaps = missing[~missing.all(axis=1)].sum(axis=1, dtype=np.float64)
    n_operations = n_cubes * n_stations**3 + len(missing) * n_stations**2 + np.sum(n_gaps**3)
    remedy = "Its time is cubic in the stations. That of SpaceTimeKriging is linear."
    check_duration(_SEARCH_RATE * n_operations, _describe(name, missing), remedy)


def check_chains_duration(
    missing: Array, n_steps: int, *, is_volatile: bool, n_jobs: int | None, n_chains: int
) -> None:
    """Warn of long chains, which take `n_steps` each."""
    n_times, n_stations = missing.shape
    n_cubes = 1 + _VOLATILE_SHARE * n_times if is_volatile else 1
    step = _STEP_PER_CELL * missing.size + _STEP_PER_CUBED_STATION * n_cubes * n_stations**3
    n_workers = min(effective_n_jobs(n_jobs), n_chains)
    remedy = (
        f"Its chains need about {n_steps:,} steps each. Raise n_jobs up to n_chains, or use "
        "SpaceTimeKriging."
    )
    work = _describe("SkewDynamicKriging", missing)
    check_duration(n_chains * n_steps * step, work, remedy, n_workers)
