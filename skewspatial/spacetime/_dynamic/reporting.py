"""The static parameters' draws by name and in the user's units, and how well they have mixed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._estimator.report import Text, format_table, kernel_estimates
from ..._inputs.columns import Columns
from ..._numerics import mixing
from ..._typing import Array
from ...kernels._family import KernelFamily
from .model import DynamicModel
from .specification import Standardisation
from .unknowns import StaticDraws

_LARGEST_R_HAT = 1.05  # the usual limit
_PROBE_STEP = 0.1  # any change in a kernel's free parameters shows which of its numbers vary


@dataclass
class DrawNamer:
    """Makes ``posterior_``, with the stations in `station_order`."""

    model: DynamicModel
    scale: Standardisation
    columns: Columns
    station_order: Array

    def name(self, draws: StaticDraws) -> dict[str, Array]:
        """Return the free parameters, with the axes chain and draw in front."""
        return (
            self._regression(draws)
            | self._covariances(draws)
            | self._free_form(draws)
            | self._drifts(draws)
            | self._site_effects(draws)
            | self._skews(draws)
        )

    def _variance(self, log_variance: Array) -> Array:
        return self.scale.reference_variance * np.exp(log_variance)

    def _regression(self, draws: StaticDraws) -> dict[str, Array]:
        weights = self.scale.weights + self.scale.reference_std * draws.design_weights
        intercept, coef = self.columns.design.coefficients(weights)
        return {"intercept": intercept, "coef": coef} if coef.size else {"intercept": intercept}

    def _covariances(self, draws: StaticDraws) -> dict[str, Array]:
        gaussian = self.model.gaussian
        skew = self.model.skew
        named = {}
        if gaussian.prior.log_variance.is_free:
            named["variance"] = self._variance(draws.log_variance)
        if gaussian.prior.log_nugget.is_free:
            named["nugget"] = self._variance(draws.log_nugget)
        named |= _kernel_draws(gaussian.family.kernels, draws.kernel, "kernel")
        if skew and not skew.shares_kernel:
            named |= _kernel_draws(skew.family.kernels, draws.skew_kernel, "skew_kernel")
        return named

    def _free_form(self, draws: StaticDraws) -> dict[str, Array]:
        part = self.model.gaussian.free_form
        if not part:
            return {}
        named = {"confidence": np.exp(draws.log_confidence)} if part.log_confidence.is_free else {}
        diagonal = draws.free_form_diagonal[..., self.station_order]
        named["station_variance"] = self._variance(draws.log_variance)[..., None] * diagonal
        return named

    def _drifts(self, draws: StaticDraws) -> dict[str, Array]:
        states = self.model.mean.states
        variances = self._variance(draws.log_state_variances) * states.units
        named = {
            f"state_variance[{states.names[group]}]": variances[..., group]
            for group, prior in enumerate(self.model.mean.variance_prior.states)
            if prior.is_free
        }
        if self.model.gaussian.volatility_prior:
            named["volatility_variance"] = np.exp(draws.log_volatility_variance)
        return named

    def _site_effects(self, draws: StaticDraws) -> dict[str, Array]:
        if not self.model.mean.has_site_effects:
            return {}
        return {
            "site_variance": self._variance(draws.log_site_variance),
            "site_effects": self.scale.reference_std * draws.site_effects[..., self.station_order],
        }

    def _skews(self, draws: StaticDraws) -> dict[str, Array]:
        if not self.model.skew:
            return {}
        std = self.scale.reference_std
        if not self.model.skew.is_by_site:
            return {"skew": std * draws.skews[..., 0]}
        return {
            "skew_mean": std * draws.skew_mean,
            "skew_variance": self._variance(draws.log_skew_variance),
            "skew": std * draws.skews[..., self.station_order],
        }


def _kernel_draws(family: KernelFamily, thetas: Array, prefix: str) -> dict[str, Array]:
    """Name the numbers of a kernel that its free parameters change."""
    if not family.size:
        return {}

    def numbers_at(theta: Array) -> dict[str, float]:
        return kernel_estimates(family.fitted(theta), prefix)

    at_centre = numbers_at(family.centre)
    length_name = f"{prefix}__length_scale"
    if family.names == ["length_scale"] and length_name in at_centre:
        return {length_name: np.exp(thetas[..., 0])}  # the usual case, spared a slow loop
    nearby = numbers_at(family.centre + _PROBE_STEP)
    varying = [name for name, value in at_centre.items() if value != nearby.get(name)]
    by_draw = [numbers_at(theta) for theta in thetas.reshape(-1, family.size)]
    return {
        name: np.reshape([numbers.get(name, 0.0) for numbers in by_draw], thetas.shape[:-1])
        for name in varying
    }


def scalar_traces(posterior: dict[str, Array], columns: Columns) -> dict[str, Array]:
    """Give each entry of a vector its own name, and drop the slopes of redundant covariates."""
    covariates = [columns.names[k] for k in columns.covariates]
    traces = {}
    for name, draws in posterior.items():
        if draws.ndim == 2:
            traces[name] = draws
            continue
        labels = covariates if name == "coef" else range(draws.shape[2])
        for k, label in enumerate(labels):
            traces[f"{name}[{label}]"] = draws[..., k]
    return {name: draws for name, draws in traces.items() if draws.any()}


class WorstMixing(NamedTuple):
    """The largest R-hat and the smallest effective sample size of some traces."""

    r_hat: float
    effective_size: float

    @classmethod
    def of(cls, traces: dict[str, Array]) -> WorstMixing:
        """Measure them."""
        draws = np.dstack(list(traces.values()))
        return cls(float(mixing.r_hat(draws).max()), float(mixing.effective_size(draws).min()))

    def meets(self, effective_size: float) -> bool:
        """Tell whether the chains agree, and have at least this effective size."""
        return self.r_hat <= _LARGEST_R_HAT and self.effective_size >= effective_size


def trace_table(traces: dict[str, Array]) -> Text:
    """List each trace's mean, 95% interval, R-hat and effective sample size."""
    draws = np.dstack(list(traces.values()))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {
        "parameter": list(traces),
        "mean": list(draws.mean(axis=(0, 1))),
        "2.5%": list(lower),
        "97.5%": list(upper),
        "R-hat": list(mixing.r_hat(draws)),
        "effective size": list(np.rint(mixing.effective_size(draws))),
    }
    return format_table(columns)
