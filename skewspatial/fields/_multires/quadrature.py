"""A region's likelihood and latent moments when its large-scale effect has a normal prior.

X and U integrate in closed form. What is left is log-concave in s, and the trapezoid rule in
log s converges geometrically.
"""

import math

import numpy as np

from ..._numerics.variates import LOG_2PI, normal_tail
from ..._runtime.compile import compiled
from ..._typing import Array
from .law import COUNT, LOG_DET, RR, RU, RX, UU, XU, XX

# The results: log-likelihood, cumulants of X, the seven latent moments, E[X/s] and E[U/s].
LOG_MASS, MEAN, VARIANCE, THIRD = range(4)
LATENT, RATIOS = slice(4, 11), slice(11, 13)


@compiled
def integrate_out(
    rr: float,
    rx: float,
    ru: float,
    xx: float,
    xu: float,
    uu: float,
    effect_precision: float,
    effect_pull: float,
) -> tuple[float, ...]:
    """Integrate X out of a row, given its prior precision and precision times mean.

    Returns (A, B, C, D, E): the exponent left is ``-A s²/2 + B s - C U²/2 + (D s + E) U``,
    without the prior of s.
    """
    variance = 1.0 / (xx + effect_precision)
    along_s, along_u = rx * variance, xu * variance
    return (
        rr - rx * along_s,
        along_s * effect_pull,
        uu + 1.0 - xu * along_u,
        ru - rx * along_u,
        -along_u * effect_pull,
    )


@compiled
def _integrate(row: Array, df: float, prior_mean: float, prior_variance: float, out: Array) -> None:
    pull, variance = prior_mean / prior_variance, 1.0 / (row[XX] + 1.0 / prior_variance)
    curve, slope, u_precision, u_along_s, u_pull = integrate_out(
        row[RR], row[RX], row[RU], row[XX], row[XU], row[UU], 1.0 / prior_variance, pull
    )
    curve += df
    power, u_std = df + row[COUNT], 1.0 / math.sqrt(u_precision)
    rate, offset = u_along_s * u_std, u_pull * u_std

    mode, local = math.sqrt(power / curve), curve
    for _ in range(30):
        z = rate * mode + offset
        ratio = normal_tail(z)[1]
        bend = rate * rate * min(max(1.0 - ratio * (z + ratio), 0.0), 1.0)
        local = max(curve - bend, 0.5 * df)
        push = slope + rate * (z + ratio) - bend * mode
        last, mode = mode, 2.0 * power / (math.sqrt(push * push + 4.0 * local * power) - push)
        if abs(mode - last) * math.sqrt(power) < 0.3 * mode:
            break
    sharpness = power + local * mode * mode
    if rate * offset < 0.0:  # the truncation of U sets in at some s, more or less abruptly
        sharpness += min(offset * offset, 4.0 * (rate * mode) ** 2, 60.0 * sharpness)
    step, log_mode = 1.0 / math.sqrt(0.8 * sharpness + 4.0), math.log(mode)

    peak = centre = total = 0.0
    x1 = x2 = x3 = ss = sx = su = xu = uu = log_s = x_over_s = u_over_s = 0.0
    by_u = -row[XU] * variance
    for direction in (1.0, -1.0):
        growth, s, t = math.exp(direction * step), mode, log_mode
        for node in range(2000):
            if node or direction < 0.0:
                s *= growth
                t += direction * step
            z = rate * s + offset
            tail, ratio = normal_tail(z)
            exponent = power * t + s * (slope - 0.5 * curve * s) + tail
            u = (z + ratio) * u_std
            u_variance = (1.0 - ratio * (z + ratio)) / u_precision
            x = (s * row[RX] + pull) * variance + by_u * u
            if total == 0.0:
                peak, centre = exponent, x
            weight, shift = math.exp(exponent - peak), x - centre
            spread = by_u * by_u * u_variance
            lean = (by_u * u_std) ** 3 * ratio * ((z + ratio) * (z + 2.0 * ratio) - 1.0)
            total += weight
            x1 += weight * shift
            x2 += weight * (shift * shift + spread)
            x3 += weight * (shift * (shift * shift + 3.0 * spread) + lean)
            ss += weight * s * s
            sx += weight * s * x
            su += weight * s * u
            xu += weight * (x * u + by_u * u_variance)
            uu += weight * (u * u + u_variance)
            log_s += weight * t
            x_over_s += weight * x / s
            u_over_s += weight * u / s
            if not weight * mode > 1e-5 * s:
                break

    x1, x2, x3 = x1 / total, x2 / total, x3 / total
    constant = 0.5 * df * math.log(0.5 * df) - math.lgamma(0.5 * df)
    constant -= 0.5 * (row[COUNT] * LOG_2PI + row[LOG_DET] + pull * (prior_mean - pull * variance))
    scale = 4.0 * step * total * u_std * math.sqrt(variance / prior_variance)
    out[LOG_MASS] = constant + peak + math.log(scale)
    out[MEAN] = centre + x1
    out[VARIANCE] = x2 - x1 * x1 + variance
    out[THIRD] = x3 - x1 * (3.0 * x2 - 2.0 * x1 * x1)
    xx = (out[VARIANCE] + out[MEAN] ** 2) * total
    for k, value in enumerate((ss, sx, su, xx, xu, uu, log_s, x_over_s, u_over_s)):
        out[4 + k] = value / total


@compiled
def integrate(summary: Array, df: Array, mean: Array, variance: Array) -> Array:
    """Integrate every row and region of `summary` against X ~ N(mean, variance)."""
    n_rows, n_regions = mean.shape
    out = np.empty((n_rows, n_regions, 13))
    for t in range(n_rows):
        for r in range(n_regions):
            _integrate(summary[t, r], df[r], mean[t, r], variance[t, r], out[t, r])
    return out
