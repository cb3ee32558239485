"""A region's likelihood and latent moments when its large-scale effect has a normal prior.

X and U integrate in closed form. What is left is log-concave in s, and the trapezoid rule in
log s converges geometrically.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._numerics.variates import LOG_2PI
from ..._runtime.compile import compiled
from ..._typing import Array
from .latent import E_LOG_S, E_SS, E_SU, E_SX, E_UU, E_XU, E_XX, N_MOMENTS
from .normal_table import tabulated_tail
from .summary import COUNT, LOG_DET, RR, RU, RX, UU, XU, XX

# The compiled loop writes the latent moments, and after them:
_X_OVER_S = N_MOMENTS
_U_OVER_S = N_MOMENTS + 1
_LOG_MASS = N_MOMENTS + 2
_X_MEAN = N_MOMENTS + 3
_X_VARIANCE = N_MOMENTS + 4
_X_THIRD = N_MOMENTS + 5
_N_RESULTS = N_MOMENTS + 6

_MOST_MODE_STEPS = 30
_MODE_TOLERANCE = 0.3  # in standard deviations; the grid needs only a rough centre
_MOST_NODES = 2000  # on each side of the mode
_NEGLIGIBLE = 1e-5  # a node's weight, relative to the mode's, that ends the grid
# The step in log s is 1 / √(_CURVATURE_SHARE · curvature + _LEAST_CURVATURE): about one standard
# deviation, and less where the integrand is wide and lopsided.
_CURVATURE_SHARE = 0.8
_LEAST_CURVATURE = 4.0
_SHARPEST_EDGE = 60.0  # times the curvature without it; bounds the nodes that an abrupt edge takes


@dataclass
class RegionIntegrals:
    """For each row and region: the log-likelihood, and posterior moments.

    `x_third` is the third cumulant of X, and `ratios` holds E[X/s] and E[U/s].
    """

    log_mass: Array
    x_mean: Array
    x_variance: Array
    x_third: Array
    moments: Array
    ratios: Array


def integrate(summary: Array, df: Array, mean: Array, variance: Array) -> RegionIntegrals:
    """Integrate every row and region of `summary` against X ~ N(mean, variance)."""
    results = _integrate_all(summary, df, mean, variance)
    return RegionIntegrals(
        log_mass=results[..., _LOG_MASS],
        x_mean=results[..., _X_MEAN],
        x_variance=results[..., _X_VARIANCE],
        x_third=results[..., _X_THIRD],
        moments=results[..., :N_MOMENTS],
        ratios=results[..., _X_OVER_S : _U_OVER_S + 1],
    )


@compiled
def integrate_out_x(
    rr: float,
    rx: float,
    ru: float,
    xx: float,
    xu: float,
    uu: float,
    prior_precision: float,
    prior_potential: float,
) -> tuple[float, float, float, float, float]:
    """Integrate X out of a row, given its summary and the prior's precision and precision × mean.

    Without the prior of s, the exponent that is left has five coefficients, which are returned:
    ``−s_precision s²/2 + s_potential s − u_precision U²/2 + (coupling s + u_potential) U``.
    They are scalars, like the arguments, so that loops over rows vectorise.
    """
    x_variance = 1.0 / (xx + prior_precision)
    x_per_s = rx * x_variance
    x_per_u = -xu * x_variance
    s_precision = rr - rx * x_per_s
    s_potential = x_per_s * prior_potential
    u_precision = uu + 1.0 + xu * x_per_u
    coupling = ru + rx * x_per_u
    u_potential = x_per_u * prior_potential
    return s_precision, s_potential, u_precision, coupling, u_potential


@compiled
def _grid(
    power: float, precision: float, potential: float, rate: float, offset: float, df: float
) -> tuple[float, float]:
    """Return the mode of s, and a step in log s that resolves the integrand.

    With ``z = rate s + offset`` the integrand over log s is
    ``s^power exp(−precision s²/2 + potential s) Φ(z) exp(z²/2)``.
    """
    mode = math.sqrt(power / precision)
    local_precision = precision
    for _ in range(_MOST_MODE_STEPS):
        # Expand the terms in z to second order; the mode then solves a quadratic equation.
        z = rate * mode + offset
        _, mills = tabulated_tail(z)
        convexity = rate * rate * min(max(1.0 - mills * (z + mills), 0.0), 1.0)
        local_precision = max(precision - convexity, 0.5 * df)
        slope = potential + rate * (z + mills) - convexity * mode
        previous = mode
        mode = 2.0 * power / (math.sqrt(slope * slope + 4.0 * local_precision * power) - slope)
        if abs(mode - previous) * math.sqrt(power) < _MODE_TOLERANCE * mode:
            break
    curvature = power + local_precision * mode * mode
    if rate * offset < 0.0:  # the truncation of U sets in at some s, more or less abruptly
        curvature += min(offset * offset, 4.0 * (rate * mode) ** 2, _SHARPEST_EDGE * curvature)
    return mode, 1.0 / math.sqrt(_CURVATURE_SHARE * curvature + _LEAST_CURVATURE)


@compiled
def _integrate(row: Array, df: float, prior_mean: float, prior_variance: float, out: Array) -> None:
    """Fill `out` for one row. The sums are local numbers, to stay in registers."""
    prior_potential = prior_mean / prior_variance
    s_precision, s_potential, u_precision, coupling, u_potential = integrate_out_x(
        rr=row[RR],
        rx=row[RX],
        ru=row[RU],
        xx=row[XX],
        xu=row[XU],
        uu=row[UU],
        prior_precision=1.0 / prior_variance,
        prior_potential=prior_potential,
    )
    s_precision += df
    power = df + row[COUNT]
    # Given s, U is a normal of mean z u_std, truncated at zero. Given both, X is normal.
    u_std = 1.0 / math.sqrt(u_precision)
    rate = coupling * u_std
    offset = u_potential * u_std
    x_variance = 1.0 / (row[XX] + 1.0 / prior_variance)
    x_per_u = -row[XU] * x_variance
    mode, step = _grid(power, s_precision, s_potential, rate, offset, df)
    log_mode = math.log(mode)

    # Weights and the moments of X are taken relative to the mode, against overflow and rounding.
    peak = x_centre = total = 0.0
    x1 = x2 = x3 = ss = sx = su = xu = uu = log_s_sum = x_over_s = u_over_s = 0.0
    for direction in (1.0, -1.0):
        growth = math.exp(direction * step)
        s = mode
        log_s = log_mode
        for node in range(_MOST_NODES):
            if node > 0 or direction < 0.0:  # the mode is counted once
                s *= growth
                log_s += direction * step
            z = rate * s + offset
            log_tail, mills = tabulated_tail(z)
            exponent = power * log_s + s * (s_potential - 0.5 * s_precision * s) + log_tail
            u = (z + mills) * u_std
            u_variance = (1.0 - mills * (z + mills)) / u_precision
            x = (s * row[RX] + prior_potential) * x_variance + x_per_u * u
            if total == 0.0:
                peak = exponent
                x_centre = x
            weight = math.exp(exponent - peak)
            shift = x - x_centre
            # The second and third cumulants that X inherits from U.
            second = x_per_u * x_per_u * u_variance
            third = (x_per_u * u_std) ** 3 * mills * ((z + mills) * (z + 2.0 * mills) - 1.0)
            total += weight
            x1 += weight * shift
            x2 += weight * (shift * shift + second)
            x3 += weight * (shift * (shift * shift + 3.0 * second) + third)
            ss += weight * s * s
            sx += weight * s * x
            su += weight * s * u
            xu += weight * (x * u + x_per_u * u_variance)
            uu += weight * (u * u + u_variance)
            log_s_sum += weight * log_s
            x_over_s += weight * x / s
            u_over_s += weight * u / s
            if not weight * mode > _NEGLIGIBLE * s:  # also ends at NaN
                break

    log_constant = 0.5 * df * math.log(0.5 * df) - math.lgamma(0.5 * df)
    log_constant -= 0.5 * (row[COUNT] * LOG_2PI + row[LOG_DET])
    log_constant -= 0.5 * prior_potential * (prior_mean - prior_potential * x_variance)
    # One factor of two is from dZ = 2 s ds, and one from the half-normal.
    mass = 4.0 * step * total * u_std * math.sqrt(x_variance / prior_variance)
    out[_LOG_MASS] = log_constant + peak + math.log(mass)
    x1 /= total
    x2 /= total
    x3 /= total
    out[_X_MEAN] = x_centre + x1
    out[_X_VARIANCE] = x2 - x1 * x1 + x_variance
    out[_X_THIRD] = x3 - x1 * (3.0 * x2 - 2.0 * x1 * x1)
    out[E_XX] = out[_X_VARIANCE] + out[_X_MEAN] ** 2
    out[E_SS] = ss / total
    out[E_SX] = sx / total
    out[E_SU] = su / total
    out[E_XU] = xu / total
    out[E_UU] = uu / total
    out[E_LOG_S] = log_s_sum / total
    out[_X_OVER_S] = x_over_s / total
    out[_U_OVER_S] = u_over_s / total


@compiled
def _integrate_all(summary: Array, df: Array, mean: Array, variance: Array) -> Array:
    n_rows, n_regions = mean.shape
    out = np.empty((n_rows, n_regions, _N_RESULTS))
    for t in range(n_rows):
        for r in range(n_regions):
            _integrate(summary[t, r], df[r], mean[t, r], variance[t, r], out[t, r])
    return out
