"""The whole draws from which the model predicts, in the units of the warped values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..._runtime.random import stream
from ..._state import State, nest, section, stack, unstack
from ..._typing import Array
from ...kernels._form import KernelForm
from ...kernels._forms import form_of
from .._site_effects import SiteEffects
from .model import DynamicModel
from .specification import Standardisation
from .states import EvolutionEquation
from .unknowns import ChainState, FreeForm

_LARGEST_LOG_VARIANCE = 30  # in reference variances; a far forecast's random walk would overflow


@dataclass
class SkewDraw:
    """One draw of ``σ |η|``. A new place's σ is normal with this `mean` and `variance`.

    `score` is the standard normal that stands for the part of η that kriging leaves unknown.
    """

    kernel: KernelForm
    field: Array
    skews: Array
    mean: float
    variance: float
    score: float

    def skews_at(self, station: Array) -> Array:
        """Return the mean of σ at each station, where −1 is a new place."""
        return np.where(station < 0, self.mean, self.skews[station])

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "skew_kernel": self.kernel.kernel,
            "skew_field": self.field,
            "skews": self.skews,
            "skew_mean": self.mean,
            "skew_variance": self.variance,
            "skew_field_score": self.score,
        }

    @classmethod
    def from_state(cls, state: State, n_axes: int) -> Self:
        """Undo `to_state`."""
        return cls(
            kernel=form_of(state["skew_kernel"], n_axes),
            field=state["skew_field"],
            skews=state["skews"],
            mean=state["skew_mean"],
            variance=state["skew_variance"],
            score=state["skew_field_score"],
        )


@dataclass
class WholeDraw:
    """One draw of everything; effects and variances that the model lacks are zero.

    `volatility_score` is the standard normal that stands for log V_t's walk beyond the data.
    """

    design_weights: Array
    states: Array
    state_variances: Array
    site_effects: Array
    site_variance: float
    kernel: KernelForm
    log_variances: Array
    volatility_variance: float
    volatility_score: float
    nugget: float
    residuals: Array
    skew: SkewDraw | None
    free_form: FreeForm | None

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        state = {
            "design_weights": self.design_weights,
            "states": self.states,
            "state_variances": self.state_variances,
            "site_effects": self.site_effects,
            "site_variance": self.site_variance,
            "kernel": self.kernel.kernel,
            "log_variances": self.log_variances,
            "volatility_variance": self.volatility_variance,
            "volatility_score": self.volatility_score,
            "nugget": self.nugget,
            "residuals": self.residuals,
        }
        if self.free_form:
            state["free_form"] = self.free_form.matrix
            state["log_confidence"] = self.free_form.log_confidence
        return state | self.skew.to_state() if self.skew else state

    @classmethod
    def from_state(cls, state: State, n_axes: int) -> Self:
        """Undo `to_state`."""
        free_form = None
        if "free_form" in state:
            free_form = FreeForm(state["free_form"], state["log_confidence"])
        return cls(
            design_weights=state["design_weights"],
            states=state["states"],
            state_variances=state["state_variances"],
            site_effects=state["site_effects"],
            site_variance=state["site_variance"],
            kernel=form_of(state["kernel"], n_axes),
            log_variances=state["log_variances"],
            volatility_variance=state["volatility_variance"],
            volatility_score=state["volatility_score"],
            nugget=state["nugget"],
            residuals=state["residuals"],
            skew=SkewDraw.from_state(state, n_axes) if "skews" in state else None,
            free_form=free_form,
        )


@dataclass
class DynamicPosterior:
    """Whole draws of equal weight, and the equation that carries their states beyond the data.

    `effects` is the law of any site effects, at a variance of one.
    """

    draws: list[WholeDraw]
    equation: EvolutionEquation
    reference_variance: float
    effects: SiteEffects | None

    @classmethod
    def of(
        cls, model: DynamicModel, scale: Standardisation, states: list[ChainState], seed: int
    ) -> Self:
        """Convert the chains' states. Their residuals are rescaled in place, to save memory."""
        # Evenly spread scores, the same for every row, keep predictions free of row order.
        scores = ndtri(qmc.LatinHypercube(2, scramble=False, rng=stream(seed)).random(len(states)))
        field_scores, volatility_scores = (scores / scores.std(axis=0)).T
        draws = []
        for k, state in enumerate(states):
            skew = _skew_draw(model, scale, state, field_scores[k])
            draws.append(_whole_draw(model, scale, state, volatility_scores[k], skew))
        return cls(draws, model.equation, scale.reference_variance, model.mean.effects)

    def regress_effects(self, points: Array, station: Array) -> tuple[Array, Array]:
        """Return the rows' site effects by draw, and the share of their variance that is left."""
        if not self.effects:
            return np.zeros((len(self.draws), len(points))), np.zeros(len(points))
        weights, share_left = self.effects.regress(points, station)
        return np.array([weights @ draw.site_effects for draw in self.draws]), share_left

    def capped_variances(self, log_variances: Array) -> Array:
        """Return V_t from its logarithm, short of any overflow."""
        largest = np.log(self.reference_variance) + _LARGEST_LOG_VARIANCE
        return np.exp(np.minimum(log_variances, largest))

    def to_state(self) -> State:
        """Return the named values that `from_state` needs, with the draws as the first axis."""
        lists = stack([draw.to_state() for draw in self.draws])
        draws = {
            name: values if name in ("kernel", "skew_kernel") else np.array(values)
            for name, values in lists.items()
        }
        state = nest("draws", draws) | nest("state_equation", self.equation.to_state())
        return state | {"reference_variance": self.reference_variance}

    @classmethod
    def from_state(cls, state: State, n_axes: int, effects: SiteEffects | None) -> Self:
        """Undo `to_state`, for points with `n_axes` columns."""
        return cls(
            draws=[WholeDraw.from_state(one, n_axes) for one in unstack(section(state, "draws"))],
            equation=EvolutionEquation.from_state(section(state, "state_equation")),
            reference_variance=state["reference_variance"],
            effects=effects,
        )


def _skew_draw(
    model: DynamicModel, scale: Standardisation, state: ChainState, score: float
) -> SkewDraw | None:
    if not model.skew:
        return None
    variance = np.exp(state.log_variances.skews) if model.skew.is_by_site else 0.0
    return SkewDraw(
        kernel=model.skew.family.kernels.at(state.skew_kernel),
        field=state.field,
        skews=scale.reference_std * model.station_skews(state),
        mean=scale.reference_std * state.skew_mean,
        variance=scale.reference_variance * variance,
        score=score,
    )


def _whole_draw(
    model: DynamicModel,
    scale: Standardisation,
    state: ChainState,
    volatility_score: float,
    skew: SkewDraw | None,
) -> WholeDraw:
    std = scale.reference_std
    variance = scale.reference_variance
    site_effects = np.zeros(model.data.n_stations)
    site_variance = 0.0
    if model.mean.has_site_effects:
        site_effects = std * state.weights.site_effects
        site_variance = variance * np.exp(state.log_variances.site_effects)
    volatility_variance = 0.0
    if model.gaussian.volatility_prior:
        volatility_variance = np.exp(state.log_volatility_variance)
    return WholeDraw(
        design_weights=scale.weights + std * state.weights.design,
        states=std * state.states,
        state_variances=variance * np.exp(state.log_variances.states),
        site_effects=site_effects,
        site_variance=site_variance,
        kernel=model.gaussian.family.kernels.at(state.gaussian.kernel),
        log_variances=np.log(variance) + state.gaussian.log_variance + state.volatility,
        volatility_variance=volatility_variance,
        volatility_score=volatility_score,
        nugget=variance * np.exp(state.gaussian.log_nugget),
        residuals=np.multiply(state.residuals, std, out=state.residuals),
        skew=skew,
        free_form=state.free_form,
    )
