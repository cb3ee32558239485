"""The univariate skew-t distribution."""

from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.optimize.elementwise import find_root
from scipy.special import stdtr, stdtrit

from .._numerics.variates import HALF_NORMAL_MEAN
from .._runtime.parallel import blocks
from .._typing import Array
from ._student import NORMAL_DF, log_cdf, log_density, mixing_draws, mixing_moment

# A double-exponential rule for integrals over (0, ∞) whose scale is near one.
_GRID = np.arange(-64, 65) * 0.15
_NODES = np.exp(3 * np.sinh(_GRID / 3))
_WEIGHTS = 0.15 * np.cosh(_GRID / 3) * _NODES


def slant_to_skew(slant: Any) -> Array:
    """Return δ = α / √(1 + α²)."""
    return slant / np.hypot(1, slant)


def skew_to_slant(skew: Any) -> Array:
    """Return α = δ / √(1 − δ²)."""
    return skew / np.sqrt(1 - np.square(skew))


def _lower_tail(x: Array, slant: Array, df: Array) -> Array:
    """Return P(X ≤ −|x|) as ``∫_slant^∞ (1 + x²(1 + u²)/df)^(−df/2) / (π(1 + u²)) du``.

    The integrand is positive, so the far tail keeps its relative accuracy.
    """
    x, slant, df = np.broadcast_arrays(x, slant, np.minimum(df, NORMAL_DF))
    short = np.empty(x.size)
    for part in blocks(x.size, 2048):
        h, a, nu = (np.abs(v.flat[part])[:, None] for v in (x, slant, df))
        h = np.minimum(h, 1e100)
        curvature = h * h / (1 + h * h * (1 + a * a) / nu)
        width = 1 / (1 / (1 + a) + curvature * a + np.sqrt(curvature))
        spread = 1 + (a + width * _NODES) ** 2
        integrand = np.exp(-nu / 2 * np.log1p(h * h * spread / nu)) / spread
        short[part] = width[:, 0] * (integrand * _WEIGHTS).sum(axis=1) / np.pi
    tail = short.reshape(x.shape)
    return np.where(slant >= 0, tail, 2 * stdtr(df, -np.abs(x)) - tail)


def _moments(skew: Any, df: Any) -> tuple[Array, Array, Array, Array]:
    """Return the mean, variance, skewness and excess kurtosis of the standard form."""
    half = HALF_NORMAL_MEAN * np.asarray(skew, np.float64)
    raw = [half, 1.0, half * (3 - np.square(skew)), 3.0]
    with np.errstate(invalid="ignore"):
        mean, m2, m3, m4 = (value * mixing_moment(df, k + 1) for k, value in enumerate(raw))
        variance = m2 - mean**2
        skewness = (m3 - 3 * mean * m2 + 2 * mean**3) / variance**1.5
        kurtosis = (m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4) / variance**2 - 3
    return (
        np.where(df > 1, mean, np.nan),
        np.where(df > 1, variance, np.nan),
        np.where(df > 3, skewness, np.nan),
        np.where(df > 4, kurtosis, np.where(df > 2, np.inf, np.nan)),
    )


class _SkewT(stats.rv_continuous):
    """The skew-t distribution of Azzalini and Capitanio.

    The standard density is ``2 t(x; df) T(slant x √((df + 1) / (df + x²)); df + 1)``, with t and T
    the Student density and distribution function. ``df=inf`` gives the skew-normal.

    Examples
    --------
    >>> from skewspatial.distributions import skew_t
    >>> skew_t(slant=4, df=3).cdf([0.0, 4.0]).round(4)
    array([0.078, 0.972])
    """

    def _argcheck(self, slant: Array, df: Array) -> Array:
        return np.isfinite(slant) & (df > 0)

    def _logpdf(self, x: Array, slant: Array, df: Array) -> Array:
        df, x = np.minimum(df, NORMAL_DF), np.clip(x, -1e150, 1e150)
        tilt = slant * x * np.sqrt((df + 1) / (df + x * x))
        return np.log(2) + log_density(x * x, df) + log_cdf(tilt, df + 1)

    def _pdf(self, x: Array, slant: Array, df: Array) -> Array:
        return np.exp(self._logpdf(x, slant, df))

    def _cdf(self, x: Array, slant: Array, df: Array) -> Array:
        tail = _lower_tail(x, np.where(x > 0, -slant, slant), df)
        return np.where(x > 0, 1 - tail, tail)

    def _sf(self, x: Array, slant: Array, df: Array) -> Array:
        return self._cdf(-x, -slant, df)

    def _ppf(self, q: Array, slant: Array, df: Array) -> Array:
        sign = np.where(q > 0.5, -1.0, 1.0)
        q, slant, df = np.minimum(q, 1 - q), sign * slant, np.minimum(df, NORMAL_DF)

        def excess(u: Array, q: Array, slant: Array, df: Array) -> Array:
            return np.log(np.maximum(self._cdf(np.sinh(u), slant, df), 1e-320) / q)

        # The quantile lies between those of the two half-t distributions.
        low, high = np.maximum(stdtrit(df, q / 2), -1e300), stdtrit(df, (1 + q) / 2)
        bracket = np.arcsinh(low) - 0.01, np.arcsinh(high) + 0.01
        tolerances = {"xatol": 1e-14, "fatol": 1e-13}
        root = find_root(excess, bracket, args=(q, slant, df), tolerances=tolerances)
        return sign * np.sinh(root.x)

    def _isf(self, q: Array, slant: Array, df: Array) -> Array:
        return -self._ppf(q, -slant, df)

    def _rvs(self, slant: Array, df: Array, size: Any = None, random_state: Any = None) -> Array:
        half, noise = random_state.standard_normal((2, *size))
        skewed = (slant * np.abs(half) + noise) / np.hypot(1, slant)
        return skewed * mixing_draws(random_state, df, size)

    def _stats(self, slant: Array, df: Array) -> tuple[Array, Array, Array, Array]:
        return _moments(slant_to_skew(slant), df)

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[float, ...]:
        """Return the maximum-likelihood ``(slant, df, loc, scale)``.

        `fslant`, `fdf`, `floc` and `fscale` fix parameters. With any other argument, or censored
        data, the fit is SciPy's generic one.
        """
        names = ["fslant", "fdf", "floc", "fscale"]
        if args or kwds.keys() - names or isinstance(data, stats.CensoredData):
            return super().fit(data, *args, **kwds)
        fixed = [kwds.get(name) for name in names]
        data = np.asarray(data, dtype=np.float64).ravel()
        if not np.isfinite(data).all() or np.unique(data).size < 3:
            raise ValueError("A fit needs three distinct values or more, and no NaN or infinity.")
        centre = np.median(data)
        spread = np.abs(data - centre).mean()

        def unpack(theta: Array) -> tuple[float, ...]:
            free = np.sinh(theta[0]), 1 / theta[1], centre + spread * theta[2]
            pairs = zip([*free, spread * np.exp(theta[3])], fixed, strict=True)
            return tuple(float(value if given is None else given) for value, given in pairs)

        def loss(theta: Array) -> float:
            slant, df, loc, scale = unpack(theta)
            return np.log(scale / spread) - self.logpdf((data - loc) / scale, slant, df).mean()

        # A zero slant is a stationary point of the skew-normal, so start on both sides of it.
        fits = [
            optimize.minimize(
                loss,
                [side, 0.15, -0.7 * side, 0.3],
                method="L-BFGS-B",
                jac="3-point",
                bounds=[(-8, 8), (1e-9, 10), (None, None), (-30, 30)],
                options={"ftol": 1e-13, "gtol": 1e-8},
            )
            for side in (-1.0, 1.0)
        ]
        return unpack(min(fits, key=lambda fit: fit.fun).x)


skew_t = _SkewT(name="skew_t", shapes="slant, df")


def direct_to_centred(
    slant: float, df: float, loc: float = 0.0, scale: float = 1.0
) -> tuple[float, float, float, float]:
    """Return the mean, standard deviation, skewness and excess kurtosis of a skew-t.

    Examples
    --------
    >>> [round(value, 3) for value in direct_to_centred(slant=4, df=7)]
    [0.871, 0.8, 1.567, 5.54]
    """
    if not (df > 4 and scale > 0):
        raise ValueError(f"Centred parameters need df > 4 and scale > 0; got {df} and {scale}.")
    mean, variance, skewness, kurtosis = map(float, skew_t.stats(slant, df, loc, scale, "mvsk"))
    return mean, variance**0.5, skewness, kurtosis


def skew_for_skewness(skewness: Any, df: float) -> Array:
    """Return the δ that gives this skewness; NaN where none does."""
    return find_root(lambda skew, goal: _moments(skew, df)[2] - goal, (-1, 1), args=(skewness,)).x


def centred_to_direct(
    mean: float, std: float, skewness: float, kurtosis: float
) -> tuple[float, float, float, float]:
    """Return the ``(slant, df, loc, scale)`` with these moments; `kurtosis` is the excess."""

    def shape(inverse_df: float) -> tuple[float, float]:
        df = 1 / max(inverse_df, 1 / NORMAL_DF)
        return float(np.nan_to_num(skew_for_skewness(skewness, df), nan=np.sign(skewness))), df

    def excess(inverse_df: float) -> float:
        return float(_moments(*shape(inverse_df))[3] - kurtosis)

    skew, df = shape(0.0 if excess(0.0) >= 0 else optimize.brentq(excess, 0, 0.25 - 1e-13))
    shift, variance, *reached = _moments(skew, df)
    if not (std > 0 and abs(skew) < 1 and np.allclose(reached, [skewness, kurtosis], atol=1e-7)):
        raise ValueError(
            f"No skew-t has standard deviation {std}, skewness {skewness} and excess kurtosis "
            f"{kurtosis}. The kurtosis must be larger, or the skewness nearer to zero."
        )
    scale = float(std / np.sqrt(variance))
    df = np.inf if df > NORMAL_DF / 2 else df
    return float(skew_to_slant(skew)), df, float(mean - scale * shift), scale
