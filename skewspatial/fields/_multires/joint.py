"""EM for all regions together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._numerics.em_momentum import EMStep
from ..._runtime.parallel import parallel_map
from ..._typing import Array
from .correlation import CorrelationStructure
from .law import FieldLaw, RegionLaw
from .likelihood import field_posterior, summarise_field
from .m_step import update_region
from .marginal import reconsider_loading
from .moments import floor_penalty
from .parameters import RegionParameters
from .region import Region
from .restart import may_be_on_plateau, restart_correlation, restart_region
from .rows import FieldRows
from .sampler import LatentSampler
from .summary import ON_X


@dataclass
class FieldStructure:
    """The model that the user has asked for; without `large_scale` the regions are independent."""

    regions: list[Region]
    large_scale: CorrelationStructure | None
    is_gaussian: bool


@dataclass
class FieldParameters:
    """Each region's parameters, and the vector of Σ."""

    regions: list[RegionParameters]
    large_scale: Array


class JointProblem:
    """The likelihood of the whole field. The vector holds each region's, and then that of Σ."""

    def __init__(
        self, structure: FieldStructure, data: FieldRows, seed: int, n_jobs: int | None
    ) -> None:
        assert structure.large_scale is not None
        self._regions = structure.regions
        self._large_scale = structure.large_scale
        self._is_gaussian = structure.is_gaussian
        self._data = data
        self._n_jobs = n_jobs
        self._sampler = LatentSampler(len(data), len(self._regions), seed, n_jobs)

        boxes = [region.bounds for region in self._regions]
        self._region_ends = np.cumsum([box.shape[1] for box in boxes])
        self.bounds = np.hstack([*boxes, self._large_scale.bounds])
        self.n_parameters = self._large_scale.n_parameters
        self.n_parameters += sum(region.n_parameters for region in self._regions)
        # The variance of X may be freed only if every region can absorb it in its coefficients.
        self._can_expand = all(ON_X in (region.regressors or []) for region in self._regions)

    def pack(self, parameters: FieldParameters) -> Array:
        """Return the vector."""
        parts = map(Region.pack, self._regions, parameters.regions, strict=True)
        return np.concatenate([*parts, parameters.large_scale])

    def unpack(self, theta: Array) -> FieldParameters:
        """Undo `pack`."""
        *parts, large_scale = np.split(theta, self._region_ends)
        regions = list(map(Region.unpack, self._regions, parts, strict=True))
        return FieldParameters(regions, large_scale)

    def evaluate(self, theta: Array) -> tuple[float, Callable[[int], EMStep]]:
        """Return the log-likelihood, and the EM step as a function of the number of sweeps.

        With no sweeps, the step takes the moments that the likelihood's integral yields.
        """
        parameters = self.unpack(theta)
        law = self._law(parameters)
        summary, prior = summarise_field(law, self._data, self._n_jobs)
        posterior = field_posterior(summary, prior, self._n_jobs)

        def step(n_draws: int) -> EMStep:
            if n_draws == 0:
                update = self._m_step(parameters, law, posterior.moments, posterior.effect_products)
                return EMStep(update)
            sampled = self._sampler.run(summary, prior, n_draws)
            update = self._m_step(parameters, law, sampled.moments, sampled.effect_products)
            # Each site's coefficients of X and U absorb the error in those regressors.
            sizes = [len(region.sites) for region in self._regions]
            return EMStep(update, noise=float(sampled.error_variance @ sizes))

        pairs = zip(self._regions, law.regions, strict=True)
        tasks = [(region, own, len(self._data)) for region, own in pairs]
        penalty = sum(parallel_map(floor_penalty, tasks, self._n_jobs))
        return float(posterior.log_density.sum()) - penalty, step

    def extrapolate(self, theta: Array, previous: Array, momentum: float) -> Array:
        """Go on from `previous` through `theta`, each region in its own way."""
        *latest, link = np.split(theta, self._region_ends)
        *earlier, earlier_link = np.split(previous, self._region_ends)
        parts = [
            region.extrapolate(new, old, momentum)
            for region, new, old in zip(self._regions, latest, earlier, strict=True)
        ]
        link = np.clip(link + momentum * (link - earlier_link), *self._large_scale.bounds)
        return np.concatenate([*parts, link])

    def restart(self, theta: Array) -> Array:
        """Return a promising start if any kernel is on a plateau, and otherwise `theta`."""
        current = self.unpack(theta)
        n_rows = len(self._data)
        kernels = [
            (region.correlation, parameters.correlation, n_rows)
            for region, parameters in zip(self._regions, current.regions, strict=True)
        ]
        suspects = np.flatnonzero(parallel_map(may_be_on_plateau, kernels, self._n_jobs))
        is_link_suspect = may_be_on_plateau(self._large_scale, current.large_scale, n_rows)
        if suspects.size == 0 and not is_link_suspect:
            return theta

        law = self._law(current)
        posterior = field_posterior(*summarise_field(law, self._data, self._n_jobs), self._n_jobs)
        tasks = [
            (self._regions[r], current.regions[r], law.regions[r], posterior.moments[:, r])
            for r in suspects
        ]
        restarted = parallel_map(self._restart_region, tasks, self._n_jobs)
        regions = list(current.regions)
        for r, parameters in zip(suspects, restarted, strict=True):
            regions[r] = parameters
        large_scale = current.large_scale
        if is_link_suspect:
            square = posterior.effect_products / n_rows
            large_scale = restart_correlation(self._large_scale, large_scale, square, n_rows)
        return self.pack(FieldParameters(regions, large_scale))

    def _restart_region(
        self, region: Region, current: RegionParameters, law: RegionLaw, moments: Array
    ) -> RegionParameters:
        restarted = restart_region(region, current, law, self._data, moments)
        return reconsider_loading(region, restarted, self._data, self._is_gaussian)

    def _law(self, parameters: FieldParameters) -> FieldLaw:
        tasks = zip(self._regions, parameters.regions, strict=True)
        return FieldLaw(
            regions=parallel_map(Region.law, tasks, self._n_jobs),
            large_scale_factor=self._large_scale.factor(parameters.large_scale),
            is_gaussian=self._is_gaussian,
        )

    def _m_step(
        self, current: FieldParameters, law: FieldLaw, moments: Array, effect_products: Array
    ) -> Array:
        square = effect_products / len(self._data)
        log_std = np.zeros(len(self._regions))
        if self._can_expand:
            large_scale, log_std = self._large_scale.update(current.large_scale, log_std, square)
        else:
            large_scale = self._large_scale.update_unscaled(current.large_scale, square)
        effect_std = np.exp(log_std)
        tasks = [
            (region, current.regions[r], law.regions[r], self._data, moments[:, r], effect_std[r])
            for r, region in enumerate(self._regions)
        ]
        return np.concatenate([*parallel_map(update_region, tasks, self._n_jobs), large_scale])
