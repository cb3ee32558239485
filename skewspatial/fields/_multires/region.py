"""A region as EM sees it: its sites, what is fixed, and its parameters as one vector."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._numerics.scoring import box
from ..._typing import Array
from .correlation import CorrelationStructure
from .law import RegionLaw
from .parameters import (
    ATANH_BOUND,
    DF_BOUNDS,
    FixedParameters,
    LatentRegression,
    RegionParameters,
    SiteParameters,
    WorkingSites,
)
from .summary import ON_S, ON_U, ON_X

_N_BLOCKS = len(WorkingSites._fields)


@dataclass
class Region:
    """Some columns of the field, which EM works on as ``(y − centre) / spread``.

    The vector holds a block for each field of `WorkingSites`, then Ψ's parameters, then log df.
    Fixed parameters keep their places in it.
    """

    sites: Array
    centre: Array
    spread: Array
    correlation: CorrelationStructure
    fixed: FixedParameters

    @cached_property
    def free_blocks(self) -> list[int]:
        """The positions in `WorkingSites` of the fields that are estimated."""
        given = [self.fixed.loc, self.fixed.scale, self.fixed.skew, self.fixed.loading]
        return [block for block, values in enumerate(given) if values is None]

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        count = len(self.free_blocks) * len(self.sites) + self.correlation.n_parameters
        if self.fixed.has_one_loading:
            count -= len(self.sites) - 1
        if self.fixed.df is None:
            count += 1
        return count

    @cached_property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        loc_and_scale = box(-np.inf, np.inf, 2 * len(self.sites))
        skew_and_loading = box(-ATANH_BOUND, ATANH_BOUND, 2 * len(self.sites))
        log_df = box(*np.log(DF_BOUNDS))
        return np.hstack([loc_and_scale, skew_and_loading, self.correlation.bounds, log_df])

    @cached_property
    def regressors(self) -> list[int] | None:
        """Which of (s, X, U) have free coefficients; None if constraints tie the coefficients."""
        fixed = self.fixed
        if fixed.has_one_loading or fixed.scale is not None:
            return None
        # A fixed skew or loading ties its coefficient to the noise, unless it is zero.
        if any(values is not None and values.any() for values in (fixed.skew, fixed.loading)):
            return None
        given = {ON_S: fixed.loc, ON_X: fixed.loading, ON_U: fixed.skew}
        return [regressor for regressor, values in given.items() if values is None]

    def alone(self) -> Self:
        """Return the region with a free loading held at zero."""
        if self.fixed.loading is not None:
            return self
        fixed = replace(self.fixed, loading=np.zeros(len(self.sites)), has_one_loading=False)
        return replace(self, fixed=fixed)

    def pack(self, parameters: RegionParameters) -> Array:
        """Return the vector, with the fixed values imposed and inside the bounds."""
        loc, log_scale, atanh_skew, atanh_loading = parameters.sites
        if self.fixed.loc is not None:
            loc = (self.fixed.loc - self.centre) / self.spread
        if self.fixed.scale is not None:
            log_scale = np.log(self.fixed.scale / self.spread)
        if self.fixed.skew is not None:
            atanh_skew = np.arctanh(self.fixed.skew)
        if self.fixed.loading is not None:
            atanh_loading = np.arctanh(self.fixed.loading)
        blocks = [loc, log_scale, atanh_skew, atanh_loading]
        theta = np.concatenate([*blocks, parameters.correlation, [parameters.log_df]])
        return np.clip(theta, *self.bounds)

    def unpack(self, theta: Array) -> RegionParameters:
        """Return named views of the vector."""
        n_site_entries = _N_BLOCKS * len(self.sites)
        sites = WorkingSites(*theta[:n_site_entries].reshape(_N_BLOCKS, -1))
        return RegionParameters(sites, correlation=theta[n_site_entries:-1], log_df=theta[-1])

    def extrapolate(self, theta: Array, previous: Array, momentum: float) -> Array:
        """Go on from `previous` through `theta`, by this share of the way between them.

        In a smooth field the data fix the span of the coefficients of (s, X, U) very closely, and
        EM moves slowly within it. That valley is straight only in the coefficients.
        """
        ahead = np.clip(theta + momentum * (theta - previous), *self.bounds)
        if self.regressors is None or not momentum:
            return ahead
        latest = self.unpack(theta).sites.regression()
        earlier = self.unpack(previous).sites.regression()
        parts = (new + momentum * (new - old) for new, old in zip(latest, earlier, strict=True))
        sites = WorkingSites.from_regression(LatentRegression(*parts))
        return self.pack(replace(self.unpack(ahead), sites=sites))

    def df(self, parameters: RegionParameters) -> float:
        """Return the degrees of freedom."""
        return float(np.exp(parameters.log_df)) if self.fixed.df is None else self.fixed.df

    def site_parameters(self, parameters: RegionParameters) -> SiteParameters:
        """Return the sites' parameters; fixed values come back exactly as they were given."""
        working = parameters.sites
        return SiteParameters(
            loc=_fixed_or(self.fixed.loc, self.centre + self.spread * working.loc),
            scale=_fixed_or(self.fixed.scale, self.spread * np.exp(working.log_scale)),
            skew=_fixed_or(self.fixed.skew, np.tanh(working.atanh_skew)),
            loading=_fixed_or(self.fixed.loading, np.tanh(working.atanh_loading)),
        )

    def law(self, parameters: RegionParameters) -> RegionLaw:
        """Return the distribution."""
        regression = parameters.sites.regression()
        loc, x_weights, u_weights = regression.coefficients * self.spread
        noise_factor = self.correlation.factor(parameters.correlation)
        noise_factor *= (self.spread * np.exp(regression.log_noise_std))[:, None]
        return RegionLaw(
            sites=self.sites,
            loc=self.centre + loc,
            x_weights=x_weights,
            u_weights=u_weights,
            noise_factor=noise_factor,
            df=self.df(parameters),
        )


def _fixed_or(fixed: Array | None, estimate: Array) -> Array:
    return estimate if fixed is None else fixed
