"""The draws of the parameters that a trans-Gaussian prediction averages over."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._inputs.bounds import Bounds
from .._inputs.columns import Rows
from .._numerics.importance import importance_sample
from .._numerics.representatives import representatives
from .._process.anchor import SampleAnchor
from .._process.covariance import KernelWithNugget
from .._process.fitting import posterior_and_values
from .._process.likelihood import Likelihood
from .._process.posterior import Posterior
from .._process.search import Fit
from .._process.solvers.base import Located
from .._state import State
from .._typing import Array
from ..distributions._nugget import NuggetLaw
from ..distributions._signal import warp_of
from ..warps import Identity, Warp
from ._stored import PosteriorBuilder, posterior_state

# A few draws are picked from many proposals each, up to a number that tells the posterior well.
_PROPOSALS_PER_PICKED_DRAW = 10
_AMPLE_PROPOSALS = 128
_FEWEST_PROPOSALS_PER_DRAW = 3
_FEWEST_PROPOSALS = 24  # for a family with little chance


class Signal(NamedTuple):
    """The signal's moments on the warped scale; the variance is this share of kriging's own."""

    mean: Array
    variance: Array
    kept_share: Array


@dataclass(frozen=True)
class Component:
    """One draw of the parameters, with its share of the prediction."""

    warp: Warp
    posterior: Posterior
    weight: float = 1.0
    anchor: SampleAnchor | None = None

    @classmethod
    def at(cls, likelihood: Likelihood, theta: Array, weight: float) -> Self:
        """Condition on the data. Without a warp, or with a fixed variance, it is plain kriging."""
        warp = likelihood.warp(theta)
        posterior, means, variances = posterior_and_values(likelihood, theta)
        anchor = None
        if likelihood.covariances.has_free_total and not isinstance(warp, Identity):
            anchor = SampleAnchor.of(posterior.design, means, variances)
        return cls(warp, posterior, weight, anchor)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        anchor = None if self.anchor is None else self.anchor.to_vector()
        own = {"warp": self.warp, "weight": self.weight, "anchor": anchor}
        return own | posterior_state(self.posterior)

    @classmethod
    def from_state(cls, state: State, builder: PosteriorBuilder, y: Array) -> Self:
        """Undo `to_state`."""
        warp = state["warp"]
        anchor = None if state["anchor"] is None else SampleAnchor.from_vector(state["anchor"])
        return cls(warp, builder.build(state, warp.forward(y)[0]), state["weight"], anchor)

    @property
    def nugget(self) -> float:
        """The variance of the noise, on the warped scale."""
        covariance = self.posterior.covariance
        assert isinstance(covariance, KernelWithNugget)
        return self.posterior.total * covariance.nugget_share

    def warp_of(self, bounds: Bounds, noise: bool, df: float, law: NuggetLaw) -> Warp:
        """Return the warp of an observation, or of the signal."""
        return warp_of(self.warp, self.nugget, bounds, noise=noise, df=df, law=law)

    def prepared(self) -> Self:
        """Return the component with the work done that its predictions share."""
        return replace(self, posterior=self.posterior.prepared())

    def signal(self, rows: Rows, located: Located | None = None) -> Signal:
        """Krige the signal."""
        (mean,), variance = self.posterior.predict(rows, noise=False, located=located)
        return self._anchored(rows, mean, variance)

    def left_out_signal(self) -> Signal:
        """Krige the signal at each row of the sample from the other rows."""
        rows = Rows(self.posterior.solver.points, self.posterior.design)
        return self._anchored(rows, *self.posterior.left_out_signal())

    def _anchored(self, rows: Rows, mean: Array, variance: Array) -> Signal:
        if self.anchor is None:
            return Signal(mean, variance, kept_share=np.ones(len(rows)))
        n_values = len(self.posterior.solver.points)
        mean, share = self.anchor.pull(rows, mean, variance, nugget=self.nugget, n_values=n_values)
        return Signal(mean, share * variance, share)


def signals(components: list[Component], rows: Rows) -> list[Signal]:
    """Krige each component's signal; those with the same solver locate the rows once."""
    solvers = {component.posterior.solver for component in components}
    located = {solver: solver.locate(rows.points) for solver in solvers}
    return [one.signal(rows, located[one.posterior.solver]) for one in components]


def posterior_draws(fits: list[Fit], count: int) -> list[Component]:
    """Sample around each family's mode, and keep up to `count` draws from all of them together."""
    proposals: list[tuple[Likelihood, Array]] = []
    samples = []
    for fit, n_proposals in zip(fits, _count_proposals(fits, count), strict=True):
        likelihood = fit.likelihood
        vectors, log_weights = importance_sample(
            likelihood.value, fit.theta, fit.maximum.information, likelihood.bounds, n_proposals
        )
        proposals += [(likelihood, theta) for theta in vectors]
        samples.append((vectors, log_weights))
    chosen, weights = representatives(samples, count)
    components = []
    for index, weight in zip(chosen, weights, strict=True):
        likelihood, theta = proposals[index]
        components.append(Component.at(likelihood, theta, float(weight)))
    return components


def _count_proposals(fits: list[Fit], n_draws: int) -> list[int]:
    """Give each family proposals as the square root of its evidence."""
    for_best = min(_PROPOSALS_PER_PICKED_DRAW * n_draws, _AMPLE_PROPOSALS)
    for_best = max(for_best, _FEWEST_PROPOSALS_PER_DRAW * n_draws)
    log_evidences = np.array([fit.log_evidence for fit in fits])
    counts = for_best * np.exp((log_evidences - log_evidences.max()) / 2)
    return [int(count) for count in np.fmax(counts, _FEWEST_PROPOSALS)]
