"""A Gaussian panel as a model of stand-ins."""

from collections import deque
from collections.abc import Callable

from ..._numerics.optimize import Secants, maximise
from ..._numerics.stopping import Stop
from ..._typing import Array
from .._data import PanelData
from .._latent.model import SmoothedCells, StandInModel
from .likelihood import PanelLikelihood

_STEPS_PER_TURN = 3
_STEP_GAIN = 0.02  # of a turn's; steps promise too little, since the information is overstated


class GaussianStandInModel(StandInModel):
    """Scores the likelihood that `likelihood_of` gives for the data, with secants that last."""

    def __init__(
        self,
        likelihood_of: Callable[[PanelData], PanelLikelihood],
        theta: Array,
        *,
        secant_memory: int,
        is_rough: bool,
        n_iter: int,
        least_gain: float,
    ) -> None:
        self.theta = theta
        self.is_rough = is_rough
        self.n_iter = n_iter
        self.least_gain = least_gain
        self._likelihood_of = likelihood_of
        self._latest: PanelLikelihood | None = None
        self._secants: Secants = deque(maxlen=secant_memory)

    def likelihood(self, data: PanelData) -> PanelLikelihood:
        """Return the likelihood of `data`; the latest is kept, with its solution."""
        if self._latest is None or self._latest.regression.data is not data:
            exact = self._likelihood_of(data)
            pilot = exact.pilot() if self.is_rough else None
            self._latest = pilot or exact
        return self._latest

    def refine(self) -> None:
        super().refine()
        self._latest = None

    def improve(self, data: PanelData) -> Stop:
        maximum = maximise(
            self.likelihood(data),
            self.theta,
            tol=_STEP_GAIN * self.least_gain,
            max_iter=_STEPS_PER_TURN,
            memory=self._secants,
        )
        self.theta = maximum.theta
        self.n_iter += maximum.n_iter
        return maximum.stop

    def smooth(self, data: PanelData) -> SmoothedCells:
        return self.likelihood(data).solve(self.theta).smoothed(data)

    def residual_gram(self, data: PanelData, vectors: Array) -> Array:
        return self.likelihood(data).solve(self.theta).residual_gram(data, vectors)
