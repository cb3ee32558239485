"""The stages of a fit: each region alone, all together, and Monte Carlo EM."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._numerics.em import EMResult
from ..._numerics.em_momentum import BestSoFar, run_accelerated_em
from ..._numerics.stopping import Stop, first_failure
from ..._runtime.parallel import Shared, parallel_imap
from ..._runtime.progress import progress_bar
from .likelihood import MOST_SEPARATE_REGIONS
from .problems import FieldParameters, FieldStructure, JointProblem, RegionProblem
from .region import Region
from .rows import FieldRows
from .start import start_large_scale, start_region, with_loading

# As a start for the joint fit, the separate fits need only be rough.
_ROUGH_ITERATIONS = 50
_ROUGH_TOL = 0.1
_ROUGH_TOL_FACTOR = 20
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
    )
    separate = _fit_separately(structure, data, rough_settings).parameters
    sample, loadings = start_large_scale(structure.regions, data)
    start = FieldParameters(
        regions=list(map(with_loading, structure.regions, separate.regions, loadings)),
        large_scale=structure.large_scale.start(sample),
    )
    return _fit_jointly(structure, data, settings, start)


def _fit_region(
    region: Region, data: FieldRows, is_gaussian: bool, settings: FieldFitSettings
) -> EMResult[BestSoFar]:
    return run_accelerated_em(
        RegionProblem(region, data, is_gaussian),
        start_region(region, data),
        max_iter=settings.max_iter,
        tol=settings.tol * max(region.n_parameters, 1),
    )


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
    return FieldFit(
        FieldParameters(list(map(Region.unpack, regions, vectors)), large_scale=np.empty(0)),
        stop=first_failure(*(result.stop for result in results)),
        n_iter=max(result.n_iter for result in results),
        n_draws=0,
    )


def _fit_jointly(
    structure: FieldStructure, data: FieldRows, settings: FieldFitSettings, start: FieldParameters
) -> FieldFit:
    problem = JointProblem(structure, data, settings.seed, settings.n_jobs)
    run = partial(
        run_accelerated_em,
        problem,
        max_iter=settings.max_iter,
        tol=settings.tol * problem.n_parameters,
        verbose=settings.verbose,
    )
    # The likelihood's integral gives nearly exact moments for free, so sampling starts from there.
    result = run(problem.pack(start))
    n_iter = result.n_iter

    n_draws = settings.n_draws
    if n_draws is None:  # the cost of a sweep grows as the square of the number of regions
        n_draws = _FIRST_DRAWS if len(structure.regions) <= MOST_SEPARATE_REGIONS else 0
    if n_draws > 0 and result.stop is Stop.CONVERGED:
        result = run(result.estimate.theta, n_draws=n_draws)
        n_iter += result.n_iter
    best = result.estimate
    return FieldFit(problem.unpack(best.theta), result.stop, n_iter, best.n_draws)
