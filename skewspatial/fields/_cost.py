"""How long a fit to a field takes, roughly. The rates are seconds of one core."""

from .._runtime.duration import check_duration
from .._typing import Array

# For each value.
INDEPENDENT_ROWS_RATE = 1e-6
AUTOREGRESSION_RATE = 4e-7
CALIBRATED_RATE = 2e-6  # with the innovations' model


def check_field_duration(name: str, values: Array, rate: float, n_jobs: int | None) -> None:
    """Warn of a field so large that even linear time is long."""
    n_times, n_sites = values.shape
    work = f"Fitting {name} to {n_sites:,} sites and {n_times:,} times"
    check_duration(rate * values.size, work, "Raise n_jobs, or use a coarser grid.", n_jobs)
