"""The univariate skew-t as a SciPy distribution, with its maximum-likelihood fit."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from .._typing import Array
from ._standard_skew_t import (
    StandardMoments,
    slant_to_skew,
    standard_cdf,
    standard_log_density,
    standard_moments,
    standard_quantile,
)
from ._student import mixing_draws


class _DirectParameters(NamedTuple):
    """The parameters in SciPy's order; also anything that is given for each of them."""

    slant: Any
    df: Any
    loc: Any
    scale: Any


_FIXING_KEYWORDS = _DirectParameters(slant="fslant", df="fdf", loc="floc", scale="fscale")
# The fit searches asinh(slant), 1 / df, and the location and log-scale of standardised data.
# The slant ends at ±1500, where the law is a half-t, and the df run from 10⁹ to 0.1.
_SEARCH_BOUNDS = _DirectParameters(slant=(-8, 8), df=(1e-9, 10), loc=(None, None), scale=(-30, 30))
# A zero slant is a stationary point of the skew-normal, so there is a start on either side of it.
_SEARCH_STARTS = (
    _DirectParameters(slant=-1.0, df=0.15, loc=0.7, scale=0.3),
    _DirectParameters(slant=1.0, df=0.15, loc=-0.7, scale=0.3),
)
_SEARCH_OPTIONS = {"ftol": 1e-13, "gtol": 1e-8}  # the likelihood is very flat in the df


class _SkewTDistribution(stats.rv_continuous):
    """The skew-t distribution, with all the methods of :class:`scipy.stats.rv_continuous`.

    The standard density is ``2 t(x; df) T(slant x √((df + 1) / (df + x²)); df + 1)``, with t and T
    the Student density and distribution function.

    Parameters
    ----------
    *args, **kwds
        To freeze the distribution, or for any method: `slant` (α; zero gives Student's t), `df`
        (ν, above zero; ``inf`` gives the skew-normal), `loc` (ξ, by default 0) and `scale` (ω, by
        default 1).

    Returns
    -------
    frozen SciPy distribution
        Whose methods need no parameters.

    References
    ----------
    Azzalini and Capitanio, *The Skew-Normal and Related Families*.

    Examples
    --------
    >>> from skewspatial.distributions import skew_t
    >>> skew_t(slant=4, df=3).cdf([0.0, 4.0]).round(4)
    array([0.078, 0.972])
    """

    def _argcheck(self, slant: Array, df: Array) -> Array:
        return np.isfinite(slant) & (df > 0)

    def _logpdf(self, x: Array, slant: Array, df: Array) -> Array:
        return standard_log_density(x, slant, df)

    def _pdf(self, x: Array, slant: Array, df: Array) -> Array:
        return np.exp(standard_log_density(x, slant, df))

    def _cdf(self, x: Array, slant: Array, df: Array) -> Array:
        return standard_cdf(x, slant, df)

    def _sf(self, x: Array, slant: Array, df: Array) -> Array:
        return standard_cdf(-x, -slant, df)

    def _ppf(self, q: Array, slant: Array, df: Array) -> Array:
        return standard_quantile(q, slant, df)

    def _isf(self, q: Array, slant: Array, df: Array) -> Array:
        return -standard_quantile(q, -slant, df)

    def _rvs(self, slant: Array, df: Array, size: Any = None, random_state: Any = None) -> Array:
        folded, symmetric = random_state.standard_normal((2, *size))
        skew_normal = (slant * np.abs(folded) + symmetric) / np.hypot(1, slant)
        return skew_normal * mixing_draws(random_state, df, size)

    def _stats(self, slant: Array, df: Array) -> StandardMoments:
        return standard_moments(slant_to_skew(slant), df)

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[float, ...]:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        data : array-like
            Independent values.
        *args, **kwds
            `fslant`, `fdf`, `floc` and `fscale` fix parameters. With any other argument, or with
            censored data, the fit is SciPy's generic one.

        Returns
        -------
        slant, df, loc, scale : float
            The estimates.
        """
        if args or kwds.keys() - _FIXING_KEYWORDS or isinstance(data, stats.CensoredData):
            return super().fit(data, *args, **kwds)
        data = np.asarray(data, dtype=np.float64).ravel()
        if not np.isfinite(data).all() or np.unique(data).size < 3:
            raise ValueError("A fit needs three distinct values or more, and no NaN or infinity.")
        fixed = _DirectParameters(*map(kwds.get, _FIXING_KEYWORDS))
        return tuple(_maximise_likelihood(data, fixed))


skew_t = _SkewTDistribution(name="skew_t", shapes="slant, df")


def _maximise_likelihood(data: Array, fixed: _DirectParameters) -> _DirectParameters:
    """Estimate the parameters that are None in `fixed`."""
    centre = np.median(data)
    spread = np.abs(data - centre).mean()

    def unpack(theta: Array) -> _DirectParameters:
        asinh_slant, inverse_df, standard_loc, log_standard_scale = theta
        free = _DirectParameters(
            slant=np.sinh(asinh_slant),
            df=1 / inverse_df,
            loc=centre + spread * standard_loc,
            scale=spread * np.exp(log_standard_scale),
        )
        pairs = zip(free, fixed, strict=True)
        return _DirectParameters(*(float(new if given is None else given) for new, given in pairs))

    def loss(theta: Array) -> float:
        trial = unpack(theta)
        log_densities = skew_t.logpdf((data - trial.loc) / trial.scale, trial.slant, trial.df)
        return np.log(trial.scale / spread) - log_densities.mean()

    def search(start: _DirectParameters) -> optimize.OptimizeResult:
        return optimize.minimize(
            loss,
            start,
            method="L-BFGS-B",
            jac="3-point",
            bounds=_SEARCH_BOUNDS,
            options=_SEARCH_OPTIONS,
        )

    best = min(map(search, _SEARCH_STARTS), key=lambda result: result.fun)
    return unpack(best.x)
