"""What a fit has estimated, and conditioning any rows on it."""

from dataclasses import dataclass, replace

import numpy as np

from ..._process.anchor import SampleAnchor
from ..._process.covariance import RowNoise
from ..._process.latent import LatentLikelihood, WarpedStandIns
from ..._process.latent_search import settled
from ..._process.likelihood import Likelihood
from ..._process.observations import is_all_trend
from ..._process.products import SumOfProducts
from ..._process.solvers.base import Solver
from ..._process.solvers.dense import Dense
from ..._process.solvers.sizes import USUAL_NEIGHBORS
from ..._typing import Array
from ...warps import Warp
from ...warps._family import WarpFamily
from .components import is_joint
from .family import HeldFamily
from .learning import Learnt, find_history, learn
from .local_scale import LocalScale
from .mixing import Mixing
from .neighbours import MOST_COEFFICIENTS, Solvers, passing_products
from .posterior import SpaceTimePosterior
from .predictor import Predictor
from .sample import PlacedSample

_STAND_IN_TERMS = 20_000  # they give the trend and the effects that a limit's cavity needs
_LEARNING_TERMS = 100_000


@dataclass(frozen=True)
class Parameters:
    """The warped values have the covariance ``total · covariance``, changed by what was `learnt`.

    `stretch` decides who is a neighbour, and `prior_counts` shrink the local scale, at the stations
    and elsewhere; None is still to be chosen.
    """

    covariance: SumOfProducts
    total: float
    warp: Warp
    stretch: Array
    is_anchored: bool
    learnt: Learnt | None = None
    prior_counts: tuple[float | None, float | None] = (np.inf, np.inf)


def carried_over(
    stand_ins: WarpedStandIns, held: PlacedSample, grown: PlacedSample
) -> WarpedStandIns:
    """Return the `held` sample's stand-ins at the rows of a `grown` one, with NaN for none."""
    by_row = np.full((2, len(grown.positions)), np.nan)
    if stand_ins.variances is not None:
        by_row[:, held.rows] = stand_ins.values, stand_ins.variances
    values, variances = by_row[:, grown.rows]
    return WarpedStandIns(values, variances, log_factor=0.0)


class Conditioner:
    """Conditions on one set of rows, whose solvers it makes once."""

    def __init__(
        self,
        sample: PlacedSample,
        parameters: Parameters,
        n_neighbors: int | None,
        n_jobs: int | None,
    ) -> None:
        self._sample = sample.observations
        self._layout = sample.layout
        self._has_stations = sample.has_stations
        self._varies = sample.varies
        self._sparse = Solvers(sample, n_jobs).make(
            parameters.covariance,
            parameters.stretch,
            n_neighbors or USUAL_NEIGHBORS,
            MOST_COEFFICIENTS,
        )
        self._is_dense = n_neighbors is None
        self._learnt_from: tuple[Solver, WarpedStandIns, SpaceTimePosterior] | None = None

    def _solver(self, n_terms: float = np.inf) -> Solver:
        if self._is_dense:
            return Dense(self._sample.points)
        return self._sparse.thinned(int(min(n_terms, len(self._sample))))

    def _mixing(self, parameters: Parameters) -> Mixing | None:
        learnt = parameters.learnt
        if learnt is None:
            return None
        return Mixing(parameters.covariance, self._layout, learnt.anchors, learnt.shift)

    def stand_ins(self, parameters: Parameters, start: WarpedStandIns | None) -> WarpedStandIns:
        """Return the warped values, with stand-ins for any that are not plain.

        `start` has earlier ones, and NaN where there are none.
        """
        sample = self._sample
        if sample.are_plain or is_all_trend(sample.design, sample.values):
            values, log_slope = parameters.warp.forward(sample.values)
            return WarpedStandIns(values, None, float(log_slope.sum()))
        mixing = self._mixing(parameters)
        covariance = parameters.covariance if mixing is None else mixing.covariance
        held = HeldFamily(covariance, parameters.total)
        solver = self._solver(_STAND_IN_TERMS)
        plain = Likelihood(solver, sample, held, WarpFamily(parameters.warp), restricted=True)
        likelihood = LatentLikelihood.of(plain)
        theta = np.empty(0)
        if start is not None and start.variances is not None:
            likelihood = likelihood.starting_from(theta, start.values, start.variances)
        return settled(likelihood, theta).stand_ins(theta)

    def _posterior(
        self,
        solver: Solver,
        parameters: Parameters,
        stand_ins: WarpedStandIns,
        mixing: Mixing | None,
    ) -> SpaceTimePosterior:
        covariance = parameters.covariance
        if stand_ins.variances is not None:
            noise = RowNoise(stand_ins.variances / parameters.total)
            covariance = covariance.with_row_noise(noise)
        return SpaceTimePosterior.of(
            solver,
            self._layout,
            covariance,
            mixing,
            total=parameters.total,
            design=self._sample.design,
            values=stand_ins.values,
        )

    def complete(
        self,
        parameters: Parameters,
        start: WarpedStandIns | None,
        *,
        may_learn: bool,
        may_scale: bool,
    ) -> tuple[Parameters, WarpedStandIns]:
        """Add what is learnt to a search's `parameters`, and leave any local scale to be chosen.

        `start` has the search's stand-ins, if any. Those that are returned suit the result.
        """
        stand_ins = start or self.stand_ins(parameters, None)
        can_learn = self._has_stations and self._varies and not is_joint(parameters.covariance)
        if may_learn and can_learn:
            parameters = replace(parameters, learnt=self._learn(parameters, stand_ins))
        if start is not None:  # those of the search are rough, and heed nothing that was learnt
            stand_ins = self.stand_ins(parameters, start)
        if may_scale and self._varies:
            parameters = replace(parameters, prior_counts=(None, None))
        return parameters, stand_ins

    def _learn(self, parameters: Parameters, stand_ins: WarpedStandIns) -> Learnt | None:
        """Return how the stations' covariance departs from the kernels', if the history tells."""
        layout = self._layout
        history = find_history(self._sample.points, layout)
        if history is None or layout.fixed_stations is None:
            return None
        solver = self._sparse.thinned(_LEARNING_TERMS)
        posterior = self._posterior(solver, parameters, stand_ins, mixing=None)
        self._learnt_from = solver, stand_ins, posterior
        near = posterior.near
        assert isinstance(near.covariance, SumOfProducts)
        if list(near.covariance.products) != passing_products(near.covariance):
            return None  # the residuals still hold something that lasts
        (residuals,) = near.residuals / np.sqrt(parameters.total)
        if stand_ins.variances is not None:
            nugget = parameters.total * parameters.covariance.nugget
            residuals = np.where(stand_ins.variances > nugget, np.nan, residuals)
        return learn(parameters.covariance, layout, history, residuals)

    def _by_kernels(
        self, solver: Solver, parameters: Parameters, stand_ins: WarpedStandIns
    ) -> SpaceTimePosterior:
        """Return the posterior without anything learnt, which `_learn` may have made already."""
        if self._learnt_from is not None:
            used_solver, used_stand_ins, posterior = self._learnt_from
            self._learnt_from = None
            if used_solver is solver and used_stand_ins is stand_ins:
                return posterior
        return self._posterior(solver, parameters, stand_ins, mixing=None)

    def predictor(self, parameters: Parameters, stand_ins: WarpedStandIns) -> Predictor:
        """Condition on all the rows."""
        solver = self._solver()
        at_stations_count, elsewhere_count = parameters.prior_counts
        elsewhere = self._by_kernels(solver, parameters, stand_ins)
        at_stations = elsewhere = self._with_scale(elsewhere, elsewhere_count)
        mixing = self._mixing(parameters)
        if mixing is not None:
            at_stations = self._posterior(solver, parameters, stand_ins, mixing)
            at_stations = self._with_scale(at_stations, at_stations_count)
        anchor = self._anchor(parameters.warp, stand_ins) if parameters.is_anchored else None
        return Predictor(at_stations, elsewhere, mixing, anchor)

    def _anchor(self, warp: Warp, stand_ins: WarpedStandIns) -> SampleAnchor:
        """Describe the warped values. A limit counts as its stand-in, within a spread of it."""
        design = self._sample.design
        values, _ = warp.forward(self._sample.values)
        if stand_ins.variances is None:
            return SampleAnchor.of(design, values, np.zeros(1))
        spread = values.std()
        values = np.clip(stand_ins.values, values - spread, values + spread)
        return SampleAnchor.of(design, values, np.minimum(stand_ins.variances, spread**2))

    def _with_scale(
        self, posterior: SpaceTimePosterior, prior_count: float | None
    ) -> SpaceTimePosterior:
        """Add any local scale; None chooses its shrinkage."""
        if prior_count == np.inf:
            return posterior
        near = posterior.near
        (residuals,) = near.residuals / np.sqrt(near.total)
        errors, variances = self._sparse.innovations(near.covariance, residuals)
        if self._sample.sides is not None:
            errors[self._sample.sides != 0] = np.nan
        scale = LocalScale(self._sparse, errors, variances, prior_count or np.inf)
        if prior_count is None:
            scale = scale.tuned()
        return posterior if scale.prior_count == np.inf else replace(posterior, local_scale=scale)
