"""Estimating the covariance and the warp: roughly on a few terms, and then on more."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..._numerics.optimize import Maximum, maximise
from ..._numerics.stopping import Stop
from ..._process.latent import LatentLikelihood, WarpedStandIns
from ..._process.latent_search import climb_with_stand_ins
from ..._process.likelihood import Covariances, Likelihood
from ..._process.observations import Observations
from ..._process.products import SumOfProducts
from ..._process.search import Fit
from ..._process.solvers.base import Solver
from ..._process.solvers.dense import Dense
from ..._process.solvers.space_time import VecchiaInTime
from ..._typing import Array
from ...warps import Warp
from ...warps._family import NO_WARP, WarpFamily
from .family import HeldFamily, ProductFamily
from .neighbours import MOST_SEARCHED_COEFFICIENTS, SLOWING, Solvers, matched_stretch, stretch_at

_PILOT_TERMS = 2000
_PILOT_NEIGHBORS = 20
_PILOT_GAIN = 1.0  # in log-likelihood
# Leaving out terms moves the maximum by about half a unit for each parameter, so less is noise.
_LEAST_GAIN_IF_THINNED = 0.5
_PILOT_ITERATIONS = 30
# A score of parameters needs no more terms than these, however large the table is.
_TERMS = (6000, 20_000)
_TERM_SHARE = 0.05  # of the rows, between those limits
_MOST_DENSE_PILOT = 300
_SECANT_MEMORY = 4
# Of the level's time scale to the long component's: a slow one, and a start for a quick one.
_SEASONAL_RATIO = 10.0
_WEATHER_RATIO = 2.0
_ROUGH_MISMATCH = 0.03  # of the stand-ins' moments, in standard deviations
_ROUGH_SWEEPS = 3
_STEPS_PER_TURN = 3


@dataclass(frozen=True)
class Estimate:
    """The covariance ``total · covariance`` of the warped values, and how the search ended.

    `stand_ins` are near their last values, if any values are not plain.
    """

    covariance: SumOfProducts
    total: float
    warp: Warp
    warps: WarpFamily
    stretch: Array
    stand_ins: WarpedStandIns | None
    maximum: Maximum


@dataclass(frozen=True)
class Search:
    """`n_neighbors` is None for the exact likelihood, and `tol` is per term."""

    family: ProductFamily
    solvers: Solvers
    n_neighbors: int | None
    tol: float
    max_iter: int
    verbose: int

    @property
    def observations(self) -> Observations:
        """The values, and where they were observed."""
        return self.solvers.sample.observations

    def run(self, rivals: list[WarpFamily], speed: float) -> Estimate:
        """Choose among the `rivals`; neighbours are first sought at about this `speed`."""
        family = self.family
        layout = self.solvers.sample.layout
        theta = family.centre
        stretch = stretch_at(speed / SLOWING, layout, family.at(theta))
        if not self.solvers.sample.varies:
            return self._without_variation(stretch)

        sparse = self._sparse(theta, stretch, min(self.n_neighbors or np.inf, _PILOT_NEIGHBORS))
        is_small = self.n_neighbors is None and len(self.observations) <= _MOST_DENSE_PILOT
        pilot = Dense(sparse.points) if is_small else sparse.thinned(_PILOT_TERMS)
        rough = self._likelihood(pilot, family, NO_WARP, self._roughly_normal(rivals[0]))
        theta = self._highest_hill(rough)
        stretch = matched_stretch(sparse, layout, family.at(theta))
        best = self._best_warp(pilot, theta, rivals)
        del sparse, pilot, rough  # their trees are large

        solver = self._final_solver(theta, stretch)
        likelihood = replace(best.likelihood, solver=solver, covariances=family)
        fit = self._finish(likelihood, np.append(theta, best.theta))
        covariance = family.at(fit.theta).held()
        if isinstance(solver, VecchiaInTime):
            stretch = matched_stretch(solver, layout, covariance)
        likelihood = fit.likelihood
        stand_ins = None
        if isinstance(likelihood, LatentLikelihood):
            stand_ins = likelihood.stand_ins(fit.theta)
        return Estimate(
            covariance=covariance,
            total=likelihood.evaluate(fit.theta, derivatives=False).total,
            warp=likelihood.warp(fit.theta),
            warps=likelihood.warps,
            stretch=stretch,
            stand_ins=stand_ins,
            maximum=fit.maximum,
        )

    def _highest_hill(self, rough: Likelihood[Covariances]) -> Array:
        """Climb, and again with time scales that the components may have shared out wrongly."""
        best = _climb_roughly(rough, self.family.centre)
        for rearranged in (_with_short_and_local_swapped, _with_quicker_level):
            start = rearranged(self.family, best.theta)
            if start is not None and np.isfinite(rough.value(start)):
                best = max(best, _climb_roughly(rough, start), key=lambda one: one.value)
        return best.theta

    def _without_variation(self, stretch: Array) -> Estimate:
        """Where the trend leaves nothing, there is no covariance to learn."""
        theta = self.family.centre
        total = self.solvers.sample.unit_variance if self.family.has_free_total else 1.0
        maximum = Maximum(theta, np.inf, np.eye(len(theta)), 1, Stop.CONVERGED)
        warp = NO_WARP.at(NO_WARP.start)
        return Estimate(self.family.at(theta).held(), total, warp, NO_WARP, stretch, None, maximum)

    def _sparse(self, theta: Array, stretch: Array, n_neighbors: float) -> VecchiaInTime:
        covariance = self.family.at(theta)
        return self.solvers.make(covariance, stretch, int(n_neighbors), MOST_SEARCHED_COEFFICIENTS)

    def _final_solver(self, theta: Array, stretch: Array) -> Solver:
        if self.n_neighbors is None:
            return Dense(self.observations.points)
        n_terms = int(np.clip(_TERM_SHARE * len(self.observations), *_TERMS))
        return self._sparse(theta, stretch, self.n_neighbors).thinned(n_terms)

    @staticmethod
    def _likelihood(
        solver: Solver, covariances: Covariances, warps: WarpFamily, observations: Observations
    ) -> Likelihood[Covariances]:
        return Likelihood(solver, observations, covariances, warps, restricted=True, penalised=True)

    def _roughly_normal(self, warps: WarpFamily) -> Observations:
        """Return values with about the right correlation under any of the warps."""
        values = self.observations.values
        if warps.size:
            values = ndtri(rankdata(values) / (len(values) + 1))
        else:
            values, _ = warps.at(warps.start).forward(values)
        return replace(self.observations, values=values)

    def _best_warp(
        self, solver: Solver, theta: Array, rivals: list[WarpFamily]
    ) -> Fit[Covariances]:
        """Fit each warp with the correlation held, which costs little."""
        covariance = self.family.at(theta)
        held = HeldFamily(covariance, None if self.family.has_free_total else 1.0)
        fits: list[Fit[Covariances]] = []
        for warps in rivals:
            likelihood = self._likelihood(solver, held, warps, self.observations)
            if self.observations.are_plain:
                fits.append(Fit(likelihood, _climb_roughly(likelihood, warps.start)))
                continue
            if fits:  # the stand-ins and the total depend little on the warp
                last = fits[-1].likelihood
                assert isinstance(last, LatentLikelihood)
                latent = replace(last, warps=warps)
                log_total = fits[-1].theta[-1]
            else:
                latent = LatentLikelihood.of(likelihood)
                log_total = -np.log(sum(covariance.weights.values()))
            fits.append(_take_turns(latent, latent.start_from(np.empty(0), log_total)))
        return max(fits, key=_evidence)

    def _finish(self, likelihood: Likelihood[Covariances], theta: Array) -> Fit[Covariances]:
        gain = self.tol * likelihood.solver.n_terms
        if likelihood.solver.n_terms < len(self.observations):
            gain = max(gain, _LEAST_GAIN_IF_THINNED)
        settings: dict[str, Any] = {"max_iter": self.max_iter, "verbose": self.verbose}
        if not isinstance(likelihood, LatentLikelihood):
            maximum = maximise(likelihood, theta, tol=gain, memory=_SECANT_MEMORY, **settings)
            return Fit(likelihood, maximum)
        inexact = self.observations.inexact
        likelihood = replace(likelihood, hold_out=likelihood.solver.hold_out(inexact))
        return Fit(
            *climb_with_stand_ins(likelihood, theta, n_inexact=len(inexact), gain=gain, **settings)
        )


def _climb_roughly(
    likelihood: Likelihood[Covariances], theta: Array, max_iter: int = _PILOT_ITERATIONS
) -> Maximum:
    return maximise(likelihood, theta, tol=_PILOT_GAIN, max_iter=max_iter)


def _with_short_and_local_swapped(family: ProductFamily, theta: Array) -> Array | None:
    """Over a few stations' spacings they look alike, so either may be the slow one."""
    short = family.length_position("time_kernel")
    local = family.length_position("local_kernel")
    if short is None or local is None:
        return None
    start = theta.copy()
    start[[short, local]] = theta[[local, short]]
    return start


def _with_quicker_level(family: ProductFamily, theta: Array) -> Array | None:
    """A level that has taken the seasons leaves the shared weather to the long scale."""
    level = family.length_position("level_kernel")
    long = family.length_position("long_time_kernel")
    if level is None or long is None or "local" not in family.products:
        return None
    if theta[level] - theta[long] < np.log(_SEASONAL_RATIO):
        return None
    start = theta.copy()
    start[level] = theta[long] + np.log(_WEATHER_RATIO)
    return start


def _take_turns(likelihood: LatentLikelihood[Covariances], theta: Array) -> Fit[Covariances]:
    """Move the stand-ins and the vector by turns, until the vector rests."""
    for _ in range(_PILOT_ITERATIONS):
        likelihood = likelihood.settled(theta, _ROUGH_MISMATCH, _ROUGH_SWEEPS)
        maximum = _climb_roughly(likelihood, theta, _STEPS_PER_TURN)
        if np.array_equal(maximum.theta, theta):
            break
        theta = maximum.theta
    return Fit(likelihood, maximum)


def _evidence(fit: Fit[Covariances]) -> float:
    """Return the log-evidence, with the share of the limits' normaliser that its terms have."""
    likelihood = fit.likelihood
    if not isinstance(likelihood, LatentLikelihood):
        return fit.log_evidence
    share_left_out = 1 - likelihood.solver.n_terms / len(likelihood.observations)
    return fit.log_evidence - share_left_out * likelihood.log_normaliser
