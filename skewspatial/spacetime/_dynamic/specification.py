"""From the estimator's parameters to the sampler's model, and from its draws to named values."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._estimator.report import kernel_estimates
from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.columns import Columns
from ..._numerics.neighbors import adjacent_pairs
from ..._runtime.memory import check_memory
from ..._typing import Array
from ...kernels._family import KernelFamily
from .._base import residual_variance
from .._panel import Panel
from .model import Model, Process
from .priors import Given, Normal
from .run import Static
from .states import States

_FLAT = 1e150  # a prior width that means no normal prior


def _states(estimator: Any, columns: Columns, panel: Panel) -> States:
    check_choice(estimator.trend, "trend", (True, False))
    period, count = estimator.period, check_count(estimator.n_harmonics, "n_harmonics", 0)
    if period is None:
        year = panel.axis.steps_per_year
        period = year if year and 2 * count <= year <= len(panel.missing) / 2 else None
    elif check_number(period, "period", 2, closed=True) < 2 * count:
        raise ValueError(f"period={period} allows at most {period // 2:g} harmonics; got {count}.")
    angles = 2 * np.pi * np.arange(1, count + 1) / period if period else np.empty(0)
    keys = estimator.dynamic_coef
    keys = () if keys is None else keys if np.ndim(keys) else [keys]
    drifting = (columns.covariate(key, "dynamic_coef") for key in keys)
    covariates = {f"coef[{name}]": weights for name, weights in drifting}
    return States.of(len(columns.design.basis), estimator.trend, angles, covariates)


def _weight_prior(
    given: Given, columns: Columns, plain: Array, vague: float
) -> tuple[Array, Array]:
    """Return the precision and the mean of the design's weights, less the `plain` ones."""
    precision, pair = np.eye(len(plain)) / vague, given.signed("coef")
    if pair is None:
        return precision, np.zeros(len(plain))
    slopes = columns.design.basis[:, 1:][:, columns.design.basis[:, 1:].any(axis=0)] / pair[1]
    precision[1:, 1:] = (slopes @ slopes.T)[1:, 1:]
    return precision, np.linalg.solve(precision, slopes @ (pair[0] / pair[1] - plain @ slopes))


@dataclass
class Scaled:
    """The model of ``(z − plain · design) / √unit``; `exact` if that is zero."""

    model: Model
    plain: Array
    unit: float
    exact: bool

    @classmethod
    def of(cls, estimator: Any, design: Array, z: Array, kernels: list[KernelFamily]) -> Self:
        """Check the parameters, and centre the default priors on the data."""
        check_choice(estimator.skew, "skew", ("site", "constant", "none"))
        check_choice(estimator.volatility, "volatility", ("constant", "random-walk"))
        check_choice(estimator.site_effects, "site_effects", (True, False))
        panel, columns = estimator._panel, estimator._columns
        volatile, skewed = estimator.volatility != "constant", estimator.skew != "none"
        if volatile and estimator.variance is not None:
            raise ValueError('volatility="random-walk" estimates the variance. Leave it None.')
        remedy = "Use fewer stations or times, or StateSpaceKriging."
        check_memory(
            1500.0 * panel.missing.size + 400.0 * len(panel.station) ** 2, "Sampling", remedy
        )
        states, plain = _states(estimator, columns, panel), design @ z / len(z)
        rest = z - plain @ design
        whole, exact = residual_variance(rest, z)
        # The scale of the priors is what a fixed trend and season leave.
        fixed = np.column_stack([states.carry(panel.cells[0], design)[0], design.T])
        unit = max(np.var(rest - fixed @ np.linalg.lstsq(fixed, rest)[0]), 1e-4 * whole)
        given, vague = Given(estimator.priors, unit), 100 * whole / unit
        scales = [given.variance(name, getattr(estimator, name)) for name in ("variance", "nugget")]
        noise = Normal.of(given.kernel(kernels[0], "length_scale") + scales)
        shared = skewed and len(kernels) == 1
        rows = given.kernel(kernels[-1], "length_scale" if shared else "skew_length_scale")
        rows = [(centre, width * (not shared), *box) for centre, width, *box in rows]
        field = Normal.of([*rows, (0.0, _FLAT, -20.0, 20.0), (-100.0, 0.0, -np.inf, 0.0)])
        skew_mean = given.signed("skew_mean") or (0.0, 1.0)
        rho = check_number(estimator.skew_correlation, "skew_correlation", 0, 1)
        rate, by_site = rho / (skew_mean[1] ** 2 * (1 - rho)), estimator.skew == "site"
        spreads = given.states(states, estimator.state_variance)
        spreads.append(given.variance("site_variance", None if estimator.site_effects else unit))
        spreads.append((-np.log(rate), _FLAT * by_site, -18.0 - max(np.log(rate), 0), 100.0))
        grid = panel.spread(np.vstack([design, rest / np.sqrt(unit) * (not exact)]))
        grid[:, 0] = 1.0  # the level also holds in the gaps
        model = Model(
            np.ascontiguousarray(grid[:, -1]),
            panel.missing,
            np.ascontiguousarray(grid[:, :-1]),
            panel.station,
            adjacent_pairs(panel.stations),
            states,
            np.diag(np.where(states.open, vague, 1e-8)),
            Process(kernels[0], panel.points, noise),
            Process(kernels[-1], panel.stations, field) if skewed else None,
            shared,
            by_site,
            bool(estimator.site_effects),
            *_weight_prior(given, columns, plain / np.sqrt(unit), vague),
            skew_mean,
            rate,
            Normal.of(spreads),
            given.variance("volatility_variance") if volatile else None,
        )
        return cls(model, plain, float(unit), exact)

    def name(self, draws: Static, columns: Columns, order: Array) -> dict[str, Array]:
        """Return the free parameters in the user's units, with the stations in `order`."""
        model, unit, root = self.model, self.unit, np.sqrt(self.unit)
        weights, spreads = root * draws.weights, unit * np.exp(draws.spreads)
        intercept, coef = columns.design.coefficients(self.plain + weights[..., : len(self.plain)])
        found = {"intercept": intercept} | ({"coef": coef} if coef.size else {})
        for k, name in [(-2, "variance"), (-1, "nugget")]:
            if model.noise.prior.width[k]:
                found[name] = unit * np.exp(draws.noise[..., k])
        found |= _kernel_draws(model.noise.family, draws.noise, "kernel")
        if model.field and not model.shared:
            found |= _kernel_draws(model.field.family, draws.field_vector, "skew_kernel")
        for k, name in enumerate(model.states.names):
            if model.spreads.width[k]:
                found[f"state_variance[{name}]"] = spreads[..., k] * model.states.units[k]
        if model.volatility:
            found["volatility_variance"] = np.exp(draws.log_volatility[..., 0])
        if model.site_effects:
            found["site_variance"] = spreads[..., -2]
            found["site_effects"] = weights[..., model.effects][..., order]
        if model.by_site:
            found["skew_mean"] = root * draws.skew_mean[..., 0]
            found["skew_variance"] = spreads[..., -1]
            found["skew"] = weights[..., model.skews][..., order]
        elif model.field:
            found["skew"] = weights[..., -1]
        return found


def _kernel_draws(family: KernelFamily, vectors: Array, prefix: str) -> dict[str, Array]:
    """Name the numbers of a kernel that its vector changes."""
    one, other = (kernel_estimates(family.fitted(family.centre + k), prefix) for k in (0, 0.1))
    flat = vectors.reshape(-1, vectors.shape[2])[:, : family.size]
    if family.names == ["length_scale"] and one.keys() >= {f"{prefix}__length_scale"}:
        return {f"{prefix}__length_scale": np.exp(vectors[..., 0])}  # spares a slow loop
    rows = [kernel_estimates(family.fitted(v), prefix) for v in flat] if family.size else []
    return {
        name: np.reshape([row.get(name, 0.0) for row in rows], vectors.shape[:2])
        for name in one
        if one[name] != other.get(name)
    }
