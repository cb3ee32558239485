"""How long a fit takes, roughly, from the number of times that it evaluates its likelihood."""

from ..._runtime.duration import check_duration
from .sizes import PILOT_TERMS, USUAL_NEIGHBORS

# The seconds of one core for a likelihood with its gradient, for each entry and each cubed row.
_DENSE_RATES = (4e-8, 2.5e-11)
_GROUP_RATES = (1e-8, 1e-10)  # of each point's matrix of neighbours
_ALL_CORES = -1  # BLAS has its own threads
_PILOT_EVALUATIONS = 20


def _seconds(size: int, rates: tuple[float, float]) -> float:
    per_entry, per_cube = rates
    return per_entry * size**2 + per_cube * size**3


def check_fit_duration(
    name: str,
    n_points: int,
    n_neighbors: int | None,
    *,
    n_evaluations: float,
    n_jobs: int | None,
    remedy: str | None = None,
) -> None:
    """Warn of a long fit; without a `remedy`, suggest a cheaper solver if there is one."""
    work = f"Fitting {name} to {n_points:,} values"
    if n_neighbors is None:
        seconds = n_evaluations * _seconds(n_points, _DENSE_RATES)
        remedy = remedy or 'The exact solver is cubic in them. Use n_neighbors="auto".'
        check_duration(seconds, work, remedy, _ALL_CORES)
        return
    n_groups = n_evaluations * n_points + _PILOT_EVALUATIONS * min(n_points, PILOT_TERMS)
    seconds = n_groups * _seconds(min(n_neighbors, n_points), _GROUP_RATES)
    if remedy is None and n_neighbors > USUAL_NEIGHBORS:
        remedy = f"Each has {n_neighbors:,} neighbours. Lower n_neighbors."
    check_duration(seconds, work, remedy or "Raise n_jobs, or fit a part of the rows.", n_jobs)
