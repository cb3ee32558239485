"""EM for a region on its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._numerics.em_momentum import EMStep, run_accelerated_em
from ..._typing import Array
from .latent import E_XX
from .likelihood import region_posterior
from .m_step import update_region
from .moments import floor_penalty
from .parameters import RegionParameters
from .region import Region
from .restart import may_be_on_plateau, restart_region
from .rows import FieldRows
from .start import start_region

_COMMON_SHARES = (0.1, 0.95)  # of the leading principal component, given to the loading
_TRIAL_ITERATIONS = 40
_TRIAL_TOL = 0.02  # per parameter
_CLEAR_GAIN = 3.0  # in log-likelihood; a region gains a little just by ignoring the others


class RegionProblem:
    """One region's marginal likelihood, whose E-step is exact."""

    def __init__(self, region: Region, data: FieldRows, is_gaussian: bool) -> None:
        self._region = region
        self._data = data
        self._is_gaussian = is_gaussian
        self.bounds = region.bounds
        self.n_parameters = region.n_parameters

    def evaluate(self, theta: Array) -> tuple[float, Callable[[int], EMStep]]:
        """Return the log-likelihood, and the EM step."""
        parameters = self._region.unpack(theta)
        law = self._region.law(parameters)
        log_likelihood, moments = region_posterior(law, self._data, self._is_gaussian)

        def step(n_draws: int) -> EMStep:
            effect_std = np.sqrt(moments[:, E_XX].mean())
            update = update_region(self._region, parameters, law, self._data, moments, effect_std)
            return EMStep(update)

        return log_likelihood - floor_penalty(self._region, law, len(self._data)), step

    def extrapolate(self, theta: Array, previous: Array, momentum: float) -> Array:
        """Go on from `previous` through `theta`."""
        return self._region.extrapolate(theta, previous, momentum)

    def restart(self, theta: Array) -> Array:
        """Return `theta`, with the kernel moved off any plateau."""
        region = self._region
        current = region.unpack(theta)
        if not may_be_on_plateau(region.correlation, current.correlation, len(self._data)):
            return theta
        law = region.law(current)
        _, moments = region_posterior(law, self._data, self._is_gaussian)
        return region.pack(restart_region(region, current, law, self._data, moments))


def reconsider_loading(
    region: Region, current: RegionParameters, data: FieldRows, is_gaussian: bool
) -> RegionParameters:
    """Refit the region from its current, a weak and a strong loading, and take a clear gain.

    What a region's sites have in common can come from the loading or from a long range. Each
    makes a hill of the likelihood, and no M-step leaves it, since the moments of X belong to it.
    """
    if region.fixed.loading is not None:
        return current
    problem = RegionProblem(region, data, is_gaussian)

    theta = region.pack(current)
    fresh = [problem.restart(start_region(region, data, share)) for share in _COMMON_SHARES]
    tol = _TRIAL_TOL * problem.n_parameters
    fits = [
        run_accelerated_em(problem, start, max_iter=_TRIAL_ITERATIONS, tol=tol)
        for start in (theta, *fresh)
    ]
    best = max(fits, key=lambda fit: fit.log_likelihoods[-1])
    current_value, _ = problem.evaluate(theta)
    if best.log_likelihoods[-1] < current_value + _CLEAR_GAIN:
        return current
    rival = region.unpack(best.estimate.theta)
    if rival.sites.atanh_loading @ current.sites.atanh_loading >= 0:
        return rival
    # The sign of X is free in a region alone, but it must agree with Σ.
    return replace(rival, sites=rival.sites._replace(atanh_loading=-rival.sites.atanh_loading))
