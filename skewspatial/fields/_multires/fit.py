"""The EM problems: each region on its own, then all regions together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._numerics.em import EMResult
from ..._numerics.em_momentum import BestSoFar, EMStep, run_accelerated_em
from ..._numerics.stopping import Stop
from ..._runtime.parallel import parallel_imap, parallel_map
from ..._runtime.progress import progress_bar
from ..._typing import Array
from .._sites import standardised
from .correlation import Correlation, with_nugget
from .gibbs import Sampler
from .law import RegionLaw, summarise
from .likelihood import MOST_SEPARATE_REGIONS, Prior, posterior, regional_posterior
from .region import Region


def join_regions(
    laws: list[RegionLaw], factor: Array, gaussian: bool, X: Array, n_jobs: int | None
) -> tuple[Array, Prior]:
    """Return the summary of `X` (rows × regions × 8) and the prior that links the regions."""
    parts = parallel_map(summarise, [(law, X) for law in laws], n_jobs)
    summary, complete = (np.stack(part, axis=-2) for part in zip(*parts, strict=True))
    return summary, Prior(factor, np.array([law.df for law in laws]), complete, gaussian)


class _RegionalProblem:
    """One region's marginal likelihood, whose E-step is exact."""

    def __init__(self, region: Region, X: Array, gaussian: bool) -> None:
        self.region, self.X, self.gaussian, self.bounds = region, X, gaussian, region.bounds

    def evaluate(self, theta: Array) -> tuple[float, Callable[[int], EMStep]]:
        law = self.region.law(theta)
        value, latent = regional_posterior(summarise(law, self.X)[0], law.df, self.gaussian)
        return value, lambda _: EMStep(self.region.update(theta, law, self.X, latent, 1.0))


def _fit_region(
    region: Region, X: Array, gaussian: bool, max_iter: int, tol: float
) -> EMResult[BestSoFar]:
    problem = _RegionalProblem(region, X, gaussian)
    return run_accelerated_em(
        problem, region.start(X), max_iter=max_iter, tol=tol * max(region.n_parameters, 1)
    )


class JointProblem:
    """All regions and the large-scale correlation, whose parameters come last."""

    def __init__(
        self,
        regions: list[Region],
        between: Correlation,
        X: Array,
        gaussian: bool,
        sampler: Sampler,
        n_jobs: int | None,
    ) -> None:
        self.regions, self.between, self.X = regions, between, X
        self.gaussian, self.sampler, self.n_jobs = gaussian, sampler, n_jobs
        boxes = [*(region.bounds for region in regions), between.bounds]
        self.bounds, self.cuts = np.hstack(boxes), np.cumsum([box.shape[1] for box in boxes[:-1]])
        self.can_stretch = all(1 in (region.regressors or []) for region in regions)
        self.n_parameters = between.n_parameters + sum(region.n_parameters for region in regions)

    def evaluate(self, theta: Array) -> tuple[float, Callable[[int], EMStep]]:
        """Return the log-likelihood, and the EM step as a function of the sample size."""
        *parts, own = np.split(theta, self.cuts)
        laws = parallel_map(Region.law, zip(self.regions, parts, strict=True), self.n_jobs)
        factor = self.between.factor(own)
        summary, prior = join_regions(laws, factor, self.gaussian, self.X, self.n_jobs)
        exact = posterior(summary, prior, self.n_jobs)

        def step(n_draws: int) -> EMStep:
            latent, effects, noise = exact.latent, exact.effects, 0.0
            if n_draws:
                draws = self.sampler.run(summary, prior, n_draws)
                latent, effects = draws.latent, draws.effects
                # Each site's coefficients of X and U absorb the noise in those regressors.
                noise = float(draws.noise @ [len(law.sites) for law in laws])
            moments, log_stretch = np.divide(effects, len(self.X)), np.zeros(len(laws))
            if self.can_stretch:
                updated, log_stretch = self.between.update(own, log_stretch, moments)
            else:
                updated = self.between.update_unscaled(own, moments)
            tasks = [
                (region, parts[r], laws[r], self.X, latent[:, r], np.exp(log_stretch[r]))
                for r, region in enumerate(self.regions)
            ]
            return EMStep(
                np.concatenate([*parallel_map(Region.update, tasks, self.n_jobs), updated]), noise
            )

        return float(exact.log_density.sum()), step

    def start(self, parts: list[Array]) -> Array:
        """Add a large-scale effect to separate fits, as strong as the regions' means suggest."""
        means = np.array(
            [standardised(self.X, region.sites).mean(axis=1) for region in self.regions]
        )
        coherence = np.linalg.norm(means, axis=1) + 1e-12
        sample = with_nugget(means @ means.T / np.outer(coherence, coherence), 0.05)
        strongest = np.abs(sample - np.eye(len(sample))).max(axis=1)
        loadings = np.clip(np.sqrt(strongest) * coherence, 0.2, 0.8)
        parts = list(map(Region.with_loading, self.regions, parts, loadings))
        return np.concatenate([*parts, self.between.start(sample)])


@dataclass
class Fit:
    """The fitted vectors of the regions and of the large-scale correlation."""

    parts: list[Array]
    between: Array
    n_iter: int
    converged: bool
    n_draws: int


def fit_model(
    regions: list[Region],
    between: Correlation | None,
    X: Array,
    *,
    gaussian: bool,
    max_iter: int,
    tol: float,
    n_draws: int | None,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> Fit:
    """Maximise the likelihood; without `between` the regions are independent."""
    # As a start, the separate fits need only be rough.
    settings = (max_iter, tol) if between is None else (min(max_iter, 50), max(20 * tol, 0.1))
    tasks = [(region.alone(), X, gaussian, *settings) for region in regions]
    results = []
    with progress_bar("regions", len(regions), verbose) as bar:
        for result in parallel_imap(_fit_region, tasks, n_jobs, "threads"):
            results.append(result)
            bar.update()
    parts = [result.estimate.theta for result in results]
    if between is None:
        n_iter = max(result.n_iter for result in results)
        return Fit(
            parts, np.empty(0), n_iter, all(result.stop is Stop.CONVERGED for result in results), 0
        )

    problem = JointProblem(
        regions, between, X, gaussian, Sampler(len(X), len(regions), seed, n_jobs), n_jobs
    )
    run = partial(
        run_accelerated_em,
        problem,
        max_iter=max_iter,
        tol=tol * problem.n_parameters,
        verbose=verbose,
    )
    # The likelihood's integral gives nearly exact moments for free, so sampling starts from there.
    result = run(problem.start(parts))
    n_iter = result.n_iter
    if n_draws is None:
        n_draws = 8 if len(regions) <= MOST_SEPARATE_REGIONS else 0
    if n_draws and result.stop is Stop.CONVERGED:
        result = run(result.estimate.theta, n_draws=n_draws)
        n_iter += result.n_iter
    *parts, own = np.split(result.estimate.theta, problem.cuts)
    return Fit(parts, own, n_iter, result.stop is Stop.CONVERGED, result.estimate.n_draws)
