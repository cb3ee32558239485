"""The stages of a fit: each region alone, all together, and Monte Carlo EM."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.em import EMResult
from ..._numerics.em_momentum import BestSoFar, run_accelerated_em
from ..._numerics.stopping import Stop, first_failure
from ..._runtime.parallel import Shared, parallel_imap
from ..._runtime.progress import progress_bar
from ..._typing import Array
from .joint import FieldParameters, FieldStructure, JointProblem
from .likelihood import MOST_SEPARATE_REGIONS
from .marginal import RegionProblem
from .region import Region
from .rows import FieldRows
from .start import start_large_scale, start_region, start_with_strong_loading, with_loading

# As a start for the joint fit, the separate fits need only be rough.
_ROUGH_ITERATIONS = 50
_ROUGH_TOL = 0.1
_ROUGH_TOL_FACTOR = 20
_MOST_RESTARTS = 5  # one or two are the rule
_FIRST_DRAWS = 8  # their number grows as needed


@dataclass
class FieldFitSettings:
    """The estimator's arguments that steer EM; `tol` is per free parameter."""

    max_iter: int
    tol: float
    n_draws: int | None
    seed: int
    n_jobs: int | None
    verbose: int
    most_restarts: int = _MOST_RESTARTS


@dataclass
class FieldFit:
    """The estimates, why EM ended, and the number of sweeps in its last E-step."""

    parameters: FieldParameters
    stop: Stop
    n_iter: int
    n_draws: int


def fit_field(structure: FieldStructure, data: FieldRows, settings: FieldFitSettings) -> FieldFit:
    """Maximise the likelihood."""
    if structure.large_scale is None:
        return _fit_separately(structure, data, settings)

    rough_settings = replace(
        settings,
        max_iter=min(settings.max_iter, _ROUGH_ITERATIONS),
        tol=max(_ROUGH_TOL_FACTOR * settings.tol, _ROUGH_TOL),
        most_restarts=0,
    )
    separate = _fit_separately(structure, data, rough_settings).parameters
    sample, loadings = start_large_scale(structure.regions, data)
    start = FieldParameters(
        regions=list(map(with_loading, structure.regions, separate.regions, loadings, strict=True)),
        large_scale=structure.large_scale.start(sample),
    )
    return _fit_jointly(structure, data, settings, start)


def _run_with_restarts(
    problem: RegionProblem | JointProblem, theta: Array, settings: FieldFitSettings
) -> EMResult[BestSoFar]:
    """Run EM without sampling, and run it again as long as restarts lead to higher hills."""
    result = _run(problem, theta, settings)
    for _ in range(settings.most_restarts):
        if result.stop is not Stop.CONVERGED:
            break
        theta = problem.restart(result.estimate.theta)
        if np.array_equal(theta, result.estimate.theta):
            break
        rival = _run(problem, theta, settings)
        if rival.log_likelihoods[-1] <= result.log_likelihoods[-1]:
            break
        result = _continued(result, rival)
    return result


def _run(
    problem: RegionProblem | JointProblem,
    theta: Array,
    settings: FieldFitSettings,
    n_draws: int = 0,
) -> EMResult[BestSoFar]:
    return run_accelerated_em(
        problem,
        theta,
        max_iter=settings.max_iter,
        tol=settings.tol * problem.n_parameters,
        n_draws=n_draws,
        verbose=settings.verbose,
    )


def _continued(earlier: EMResult[BestSoFar], later: EMResult[BestSoFar]) -> EMResult[BestSoFar]:
    return replace(later, log_likelihoods=earlier.log_likelihoods + later.log_likelihoods)


def _fit_region(
    region: Region, data: FieldRows, is_gaussian: bool, settings: FieldFitSettings
) -> EMResult[BestSoFar]:
    problem = RegionProblem(region, data, is_gaussian)
    quiet = replace(settings, verbose=0)  # progress is counted in regions
    return _run_with_restarts(problem, start_region(region, data), quiet)


def _fit_separately(
    structure: FieldStructure, data: FieldRows, settings: FieldFitSettings
) -> FieldFit:
    regions = structure.regions
    shared_data = Shared(data)
    tasks = [(region.alone(), shared_data, structure.is_gaussian, settings) for region in regions]
    results = []
    with progress_bar("regions", len(regions), settings.verbose) as bar:
        for result in parallel_imap(_fit_region, tasks, settings.n_jobs, "threads"):
            results.append(result)
            bar.update()
    vectors = [result.estimate.theta for result in results]
    fitted = list(map(Region.unpack, regions, vectors, strict=True))
    return FieldFit(
        FieldParameters(fitted, large_scale=np.empty(0)),
        stop=first_failure(*(result.stop for result in results)),
        n_iter=max(result.n_iter for result in results),
        n_draws=0,
    )


def _fit_jointly(
    structure: FieldStructure, data: FieldRows, settings: FieldFitSettings, start: FieldParameters
) -> FieldFit:
    problem = JointProblem(structure, data, settings.seed, settings.n_jobs)
    # The likelihood's integral gives nearly exact moments for free, so sampling starts from there.
    result = _run_with_restarts(problem, problem.pack(start), settings)
    if result.stop is Stop.OUT_OF_ITERATIONS:
        # Fitted alone, a smooth region makes U its common factor, and EM is slow to undo that.
        regions = [start_with_strong_loading(region, data) for region in structure.regions]
        rival = _run_with_restarts(problem, problem.pack(replace(start, regions=regions)), settings)
        if rival.log_likelihoods[-1] > result.log_likelihoods[-1]:
            result = rival

    n_draws = settings.n_draws
    if n_draws is None:  # the cost of a sweep grows as the square of the number of regions
        n_draws = _FIRST_DRAWS if len(structure.regions) <= MOST_SEPARATE_REGIONS else 0
    if n_draws > 0 and result.stop is Stop.CONVERGED:
        result = _continued(result, _run(problem, result.estimate.theta, settings, n_draws))
    best = result.estimate
    return FieldFit(problem.unpack(best.theta), result.stop, result.n_iter, best.n_draws)
