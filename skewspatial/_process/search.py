"""Finding the highest maximum of a likelihood: a wide search with a cheap solver, then a finish."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.directions import strongest_streaks
from .._numerics.optimize import Maximum, maximise
from .._numerics.stopping import Stop
from .._typing import Array
from ..kernels._family import KernelFamily
from .families import STARTING_LOGITS, CovarianceFamily
from .likelihood import Covariances, Likelihood
from .observations import detrended, is_all_trend
from .solvers.sizes import MOST_DENSE_IF_ROUGH, PILOT_TERMS, ROUGH_NEIGHBORS
from .solvers.vecchia import Vecchia

_SMALL_SAMPLE = 400  # rows; the likelihood often has several maxima
_PILOT_TOL = 1e-3
_RIVAL_TOL = 0.03  # enough to rank warps; the plausible ones are finished later
_PILOT_ITERATIONS = 50
_HUGE_SAMPLE = 50 * PILOT_TERMS
_TENTH_GAIN = 0.1  # in log-likelihood, for the climb with a tenth of a huge sample
_TENTH_ITERATIONS = 10
_MOST_RESTARTS = 6
_N_PROMISING = 3
_FIRM_INFORMATION = 4.0  # a standard error of one half, with the other parameters held
_N_STREAKS = 3
_NEARBY_LOG_LENGTHS = (-0.5, -0.2, 0.2, 0.5)
_WORTHWHILE_GAIN = 0.01  # in log-likelihood, for a restart
# Neighbours are sought again once the kernel's axes are out of proportion by these factors.
_PILOT_DISTORTION = 4.0
_FINAL_DISTORTION = 1.2

_Starts = dict[tuple[float, ...], float]  # the likelihood at each of some vectors


@dataclass
class Fit[Family: Covariances = CovarianceFamily]:
    """A `maximum`, with the `likelihood` whose neighbours have adapted to it."""

    likelihood: Likelihood[Family]
    maximum: Maximum

    @property
    def theta(self) -> Array:
        """The vector at the maximum."""
        return self.maximum.theta

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation of the marginal likelihood."""
        information = self.maximum.information + 1e-9 * np.eye(len(self.theta))
        return self.maximum.value - np.linalg.slogdet(information / (2 * np.pi)).logabsdet / 2


def find_maximum(likelihood: Likelihood, *, tol: float, max_iter: int, verbose: int) -> Fit:
    """Maximise until a step would gain less than `tol` per value."""
    observations = likelihood.observations
    if is_all_trend(observations.design, observations.values):  # there is no covariance to learn
        theta = likelihood.starts()[0]
        maximum = Maximum(theta, likelihood.value(theta), np.eye(len(theta)), 1, Stop.CONVERGED)
        return Fit(likelihood, maximum)
    return finish(explore(likelihood), tol=tol, max_iter=max_iter, verbose=verbose)


def explore_rivals(rivals: list[Likelihood]) -> list[Fit]:
    """Explore likelihoods that differ in their warps.

    A warp seldom moves the covariance to another hill, so the first fit leads the others.
    """
    first = explore(rivals[0])
    guess = first.theta[: rivals[0].covariances.size]
    solver = first.likelihood.solver  # whose neighbours suit the guess
    return [first, *(explore(replace(rival, solver=solver), guess) for rival in rivals[1:])]


def explore(likelihood: Likelihood, guess: Array | None = None) -> Fit:
    """Find the best hill roughly; the maximum is that of a cheap stand-in for the likelihood.

    If a `guess` at the covariance's vector beats the usual starts, they are not climbed from.
    """
    is_large_and_dense = (
        not isinstance(likelihood.solver, Vecchia)
        and likelihood.solver.n_terms > MOST_DENSE_IF_ROUGH
    )
    if not is_large_and_dense:
        return _explore(likelihood, guess)
    points = likelihood.solver.points
    stretch = likelihood.covariances.typical_stretch(points.shape[1])
    sparse = replace(likelihood, solver=Vecchia(points, ROUGH_NEIGHBORS, stretch=stretch))
    return Fit(likelihood, _explore(sparse, guess).maximum)


def finish(rough: Fit, *, tol: float, max_iter: int, verbose: int) -> Fit:
    """Climb to the top of the hill that `explore` found."""
    theta = rough.theta
    likelihood = _with_neighbours_for(rough.likelihood, theta, _FINAL_DISTORTION)
    solver = likelihood.solver
    if isinstance(solver, Vecchia) and solver.n_terms > _HUGE_SAMPLE:
        # The pilot's error is many of this sample's standard errors; a tenth closes most of it.
        tenth = replace(likelihood, solver=solver.thinned(solver.n_terms // 10))
        theta = maximise(tenth, theta, tol=_TENTH_GAIN, max_iter=_TENTH_ITERATIONS).theta
    total_tol = tol * solver.n_terms
    maximum = maximise(likelihood, theta, tol=total_tol, max_iter=max_iter, verbose=verbose)
    return Fit(likelihood, maximum)


def _explore(likelihood: Likelihood, guess: Array | None) -> Fit:
    """Climb from the best starts, and then from wherever a higher hill might be."""
    fit = Fit(likelihood, _first_maximum(thinned(likelihood), guess))
    kernels = likelihood.covariances.kernels
    if kernels.may_turn and is_weakly_determined(fit.maximum, kernels):
        fit = _highest(fit, *_along_streaks(likelihood, fit.theta))
    fit = _restart_until_settled(fit)
    if kernels.has_finite_range(fit.theta):
        # The likelihood bends wherever the range passes a pair of sites, which makes many hills.
        pilot = thinned(fit.likelihood)
        starts = [kernels.rescaled(fit.theta, step) for step in _NEARBY_LOG_LENGTHS]
        fit = _highest(fit, *(Fit(fit.likelihood, _climb(pilot, start)) for start in starts))
    return fit


def _first_maximum(pilot: Likelihood, guess: Array | None) -> Maximum:
    """Rank the kernels' starts with a middling nugget, try other nuggets with the best; climb."""
    family = pilot.covariances

    def tried(starts: Iterable[Array]) -> _Starts:
        return _values(pilot, (np.append(start, pilot.warps.start) for start in starts))

    small, middling, large = STARTING_LOGITS
    values = tried(family.starts([middling]))
    if guess is not None:
        ((start, value),) = tried([guess]).items()
        if value > max(values.values()):
            return maximise(pilot, np.array(start), tol=_RIVAL_TOL, max_iter=_PILOT_ITERATIONS)
    if family.has_free_share:
        best = sorted(values, key=lambda start: -values[start])[:_N_PROMISING]
        kernels = [start[: family.kernels.size] for start in best]
        values |= tried(np.append(kernel, logit) for kernel in kernels for logit in (small, large))
    return _climb_from_best(pilot, values)


def _values(pilot: Likelihood, starts: Iterable[Array]) -> _Starts:
    return {tuple(start): pilot.value(start) for start in starts}


def is_weakly_determined(maximum: Maximum, kernels: KernelFamily) -> bool:
    """Tell whether the kernel rests on so few pairs that it may be on a plateau or a low hill."""
    is_vague = np.any(maximum.information.diagonal()[: kernels.size] < _FIRM_INFORMATION)
    log_lengths = maximum.theta[kernels.length_positions]
    return bool(is_vague or np.any(log_lengths < np.log(kernels.extent.spacing)))


def _highest(*fits: Fit) -> Fit:
    return max(fits, key=lambda fit: fit.maximum.value)


def _along_streaks(likelihood: Likelihood, theta: Array) -> Iterator[Fit]:
    """Climb from each of the directions in which the values look most alike."""
    observations = likelihood.observations
    values, _ = likelihood.warp(theta).forward(observations.values)
    residuals = detrended(observations.design, values)
    neutral = likelihood.starts()[0]
    for streak in strongest_streaks(observations.points, residuals, _N_STREAKS):
        start = likelihood.covariances.kernels.along(streak, neutral)
        adapted = likelihood
        if not _is_thinned(likelihood):  # a larger sample has pairs in line among any neighbours
            adapted = _with_neighbours_for(likelihood, start, _PILOT_DISTORTION)
        pilot = thinned(adapted)
        if np.isfinite(pilot.value(start)):
            yield Fit(adapted, _climb(pilot, start))


def _restart_until_settled(fit: Fit) -> Fit:
    """Take turns at adapting the neighbours to the kernel, and at restarting the search."""
    likelihood = fit.likelihood
    kernels = likelihood.covariances.kernels
    best = fit.maximum
    for _ in range(_MOST_RESTARTS):
        adapted = _with_neighbours_for(likelihood, best.theta, _PILOT_DISTORTION)
        has_new_neighbours = adapted is not likelihood
        likelihood = adapted
        pilot = thinned(likelihood)
        if has_new_neighbours:
            best = _climb(pilot, best.theta)
        rival = best
        # The starts have covered a single parameter's range already.
        if kernels.size > 1 and is_weakly_determined(best, kernels):
            rival = _restart(pilot, best)
        if rival.value > best.value + _WORTHWHILE_GAIN:
            best = rival
        elif not has_new_neighbours:
            break
    return Fit(likelihood, best)


def _is_thinned(likelihood: Likelihood) -> bool:
    return isinstance(likelihood.solver, Vecchia) and likelihood.solver.n_terms > PILOT_TERMS


def thinned(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood itself or, for a large sample, a random part of its terms."""
    solver = likelihood.solver
    if isinstance(solver, Vecchia) and _is_thinned(likelihood):
        return replace(likelihood, solver=solver.thinned(PILOT_TERMS))
    return likelihood


def _with_neighbours_for(likelihood: Likelihood, theta: Array, distortion: float) -> Likelihood:
    """Return the likelihood with neighbours that are near under the kernel at `theta`."""
    solver = likelihood.solver
    if not isinstance(solver, Vecchia) or solver.stretch is None:
        return likelihood
    stretch = likelihood.covariances.at(theta).stretch(solver.points.shape[1])
    if stretch is None or np.linalg.cond(np.linalg.solve(solver.stretch, stretch)) < distortion:
        return likelihood
    adapted = Vecchia(solver.points, solver.n_neighbors, solver.n_jobs, stretch)
    return replace(likelihood, solver=adapted)


def _climb(pilot: Likelihood, theta: Array) -> Maximum:
    return maximise(pilot, theta, tol=_PILOT_TOL, max_iter=_PILOT_ITERATIONS)


def _climb_from_best(pilot: Likelihood, values: _Starts) -> Maximum:
    usable = [start for start, value in values.items() if np.isfinite(value)]
    if not usable:
        raise ValueError(
            "The covariance is not positive definite at any start. Use nugget=None, and check that "
            "the kernel is a valid correlation function."
        )
    n_climbs = 2 if pilot.solver.n_terms <= _SMALL_SAMPLE else 1
    chosen = sorted(usable, key=lambda start: -values[start])[:n_climbs]
    maxima = [_climb(pilot, np.array(start)) for start in chosen]
    return max(maxima, key=lambda maximum: maximum.value)


def _restart(pilot: Likelihood, best: Maximum) -> Maximum:
    """Move each parameter in turn over its whole range, and climb from the best such points.

    This leaves a plateau, where one axis's length is too short or too long to have a gradient.
    """
    values = _values(pilot, pilot.covariances.trial_starts(best.theta))
    return _climb_from_best(pilot, values) if np.isfinite(list(values.values())).any() else best
