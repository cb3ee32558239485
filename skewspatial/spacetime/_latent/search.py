"""Turns of expectation propagation, of the warp, and of the model's own search.

Where the sites match (see `_numerics.ep`), the Gaussian likelihood of the stand-ins has the same
gradient as the approximate likelihood of the limits. So the turns end at a maximum of that.
"""

import numpy as np

from ..._numerics.optimize import maximise
from ..._numerics.stopping import Stop
from ..._runtime.progress import progress_bar
from ...warps._family import WarpFamily
from .model import StandInModel
from .stand_ins import StandIns
from .warp import StandInWarpLikelihood

_SWEEPS_PER_TURN = 3
MISMATCH = 0.003  # of the sites' moments: their root mean square, in standard deviations
STEP = 0.8  # of the sites towards their targets; it is halved whenever they drift apart
LEAST_STEP = 0.1
STEP_RECOVERY = 1.2  # in each turn
_WARP_STEPS = 1  # in a turn
_WARP_GAIN = 0.1  # of a turn's least
_MOST_WARP_STEPS = 30
_GAIN_TO_COMPARE_WARPS = 0.1  # in log-likelihood
_ROUGH_GAIN = 100.0  # times the least; after a turn that gains less, the warp's family is final


class StandInSearch:
    """Fits a `model`, its `stand_ins` and one of some families of `warps`, from the first one.

    Unless the model `can_rescale`, it has a fixed variance, and so cannot follow the scale that a
    warp would choose.
    """

    def __init__(
        self,
        model: StandInModel,
        stand_ins: StandIns,
        warps: list[WarpFamily],
        *,
        can_rescale: bool,
    ) -> None:
        self.model = model
        self.stand_ins = stand_ins
        self.family = warps[0]
        self.log_likelihood = -np.inf
        self._warp_thetas = {family: family.start for family in warps}
        self._step = STEP
        self._can_rescale = can_rescale

    def run(self, max_iter: int, verbose: int) -> Stop:
        """Take turns until the sites match and a turn gains little."""
        least_gain = self.model.least_gain
        has_rivals = len(self._warp_thetas) > 1
        self._propagate()
        with progress_bar("propagation", max_iter, verbose) as bar:
            for turn in range(max_iter):
                before = self._log_posterior
                if has_rivals and turn == 0:
                    self._choose_warp()
                elif self.family.size:
                    self._improve_warp()
                stop = self.model.improve(self.stand_ins.data)
                mismatch = self._propagate()
                gain = abs(self._log_posterior - before)
                bar.update()
                is_near = gain < _ROUGH_GAIN * least_gain
                if self.model.is_rough:
                    if is_near or turn == max_iter - 1:
                        self.model.refine()
                        self._propagate()
                elif has_rivals and is_near:
                    has_rivals = False
                    self._choose_warp()
                    self._propagate()
                elif gain < least_gain and mismatch < MISMATCH:
                    # A search that goes on gaining next to nothing has arrived.
                    return Stop.CONVERGED if stop is Stop.OUT_OF_ITERATIONS else stop
        return Stop.OUT_OF_ITERATIONS

    @property
    def _log_posterior(self) -> float:
        return self.log_likelihood + self.family.log_prior(self._warp_thetas[self.family]).value

    def _propagate(self) -> float:
        """Improve the sites, and find the log-likelihood; return the sites' mismatch."""
        self._step = min(STEP, STEP_RECOVERY * self._step)
        mismatch = np.inf
        for sweep in range(1, _SWEEPS_PER_TURN + 1):
            self._smoothed = self.model.smooth(self.stand_ins.data)
            previous = mismatch
            moved, mismatch = self.stand_ins.swept(self._smoothed, self._step)
            if mismatch > previous:
                self._step = max(self._step / 2, LEAST_STEP)
            # One move is always made, or a small mismatch would bias the gradient for ever.
            is_done = mismatch == 0 or (sweep > 1 and mismatch < MISMATCH)
            if is_done or sweep == _SWEEPS_PER_TURN:
                break
            self.stand_ins = moved
        self.log_likelihood = self.stand_ins.log_likelihood(self._smoothed)
        return mismatch

    def _climb_warp(self, family: WarpFamily, tol: float, max_iter: int) -> tuple[float, StandIns]:
        """Move a family's warp; return its value by Akaike's criterion, and its stand-ins."""
        likelihood = StandInWarpLikelihood(family, self.stand_ins, self.model, self._smoothed)
        start = np.append(self._warp_thetas[family], 0.0)
        maximum = maximise(likelihood, start, tol=tol, max_iter=max_iter)
        self._warp_thetas[family] = maximum.theta[:-1]
        theta = maximum.theta if self._can_rescale else np.append(maximum.theta[:-1], 0.0)
        return maximum.value - family.size, likelihood.stand_ins(theta)

    def _improve_warp(self) -> None:
        # Where the scale cannot follow, each search starts off its ridge, and one step would swing.
        max_iter = _WARP_STEPS if self._can_rescale else _MOST_WARP_STEPS
        tol = _WARP_GAIN * self.model.least_gain
        _, self.stand_ins = self._climb_warp(self.family, tol, max_iter)

    def _choose_warp(self) -> None:
        results = {
            family: self._climb_warp(family, _GAIN_TO_COMPARE_WARPS, _MOST_WARP_STEPS)
            for family in self._warp_thetas
        }
        self.family = max(results, key=lambda family: results[family][0])
        _, self.stand_ins = results[self.family]
