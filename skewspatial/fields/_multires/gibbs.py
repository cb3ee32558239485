"""Gibbs sweeps over (s, X, U) of every region, with one chain per row.

A sweep first redraws each region's three variables together, because X and U are nearly
collinear, and then all the X together, because the prior ties them. Arrays have the regions first
and the rows last, so that the inner loops vectorise. Loops stand in for array expressions, which
would allocate and are slow to compile.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.variates import fill_gamma, fill_normal, fill_positive_normal
from ..._runtime.compile import compiled
from ..._typing import Array
from .latent import E_LOG_S, E_SS, E_SU, E_SX, E_UU, E_XU, E_XX, N_MOMENTS
from .quadrature import integrate_out_x
from .summary import COUNT, ON_S, ON_U, ON_X, RR, RU, RX, UU, XU, XX

# Sums that follow the latent moments. A contrast is the first half of the draws minus the second.
X_CONTRAST = N_MOMENTS
U_CONTRAST = N_MOMENTS + 1
_S_PRODUCT = N_MOMENTS + 2
_N_SUMS = N_MOMENTS + 3
_SWEEPS_PER_LOGARITHM = 16  # the product of so many s cannot overflow

# The rows of the workspace.
_PRIOR_POTENTIAL = 0
_DATA_POTENTIAL = 1
_U_OVER_S = 2
_PROPOSAL = 3
_VARIATES = 4
_N_WORK_ROWS = 5


class SweepConstants(NamedTuple):
    """What the sweeps need of the model.

    `data_precision` is what a row without gaps says of each X. Given s and U, the X of such a row
    have `covariance`, whose Cholesky factor is `factor`.
    """

    df: Array
    prior_precision: Array
    data_precision: Array
    covariance: Array
    factor: Array


@compiled
def _update_region(
    rng: np.random.Generator,
    summary: Array,
    df: float,
    prior_precision: float,
    state: Array,
    work: Array,
    needs_x: bool,
) -> None:
    """Redraw one region's U, s and perhaps X in all rows, given the other regions' X.

    It reads the prior's potential of X from `work`, and leaves the data's there. Variates are
    drawn apart from the algebra, so that the algebra vectorises.
    """
    s = state[ON_S]
    x = state[ON_X]
    u = state[ON_U]
    prior_potential = work[_PRIOR_POTENTIAL]
    data_potential = work[_DATA_POTENTIAL]
    u_over_s = work[_U_OVER_S]
    proposal = work[_PROPOSAL]
    variates = work[_VARIATES]

    # U given s is a truncated normal. The fills replace each parameter by a draw.
    for t in range(len(s)):
        _, _, u_precision, coupling, u_potential = integrate_out_x(
            rr=summary[RR, t],
            rx=summary[RX, t],
            ru=summary[RU, t],
            xx=summary[XX, t],
            xu=summary[XU, t],
            uu=summary[UU, t],
            prior_precision=prior_precision,
            prior_potential=prior_potential[t],
        )
        u_over_s[t] = (coupling * s[t] + u_potential) / math.sqrt(u_precision)
        proposal[t] = 0.5 * (df + summary[COUNT, t] + 1.0)
    fill_positive_normal(rng, u_over_s)  # so far U, in its standard deviations
    fill_gamma(rng, proposal)
    for t in range(len(s)):
        variates[t] = rng.standard_exponential()

    # s moves with U/s held, since the data pin that ratio and not U. Its density is
    # s^power exp(−precision s²/2 + potential s), and Metropolis–Hastings proposes from the chi
    # density with the same mode.
    for t in range(len(s)):
        precision, potential, u_precision, coupling, u_potential = integrate_out_x(
            rr=summary[RR, t],
            rx=summary[RX, t],
            ru=summary[RU, t],
            xx=summary[XX, t],
            xu=summary[XU, t],
            uu=summary[UU, t],
            prior_precision=prior_precision,
            prior_potential=prior_potential[t],
        )
        ratio = u_over_s[t] / (math.sqrt(u_precision) * s[t])
        power = df + summary[COUNT, t]
        precision += df + ratio * (u_precision * ratio - 2.0 * coupling)
        potential += u_potential * ratio
        root = math.sqrt(potential * potential + 4.0 * precision * power)
        inverse_mode = (root - potential) / (2.0 * power)
        trial = math.sqrt(2.0 * proposal[t] / power) / inverse_mode
        log_acceptance = potential * (trial - s[t]) * (1.0 - 0.5 * inverse_mode * (trial + s[t]))
        proposal[t] = trial if variates[t] > -log_acceptance else s[t]
        u_over_s[t] = ratio
    for t in range(len(s)):
        s[t] = proposal[t]
        u[t] = u_over_s[t] * proposal[t]

    for t in range(len(s)):
        data_potential[t] = s[t] * summary[RX, t] - u[t] * summary[XU, t]
    if needs_x:
        fill_normal(rng, variates)
        for t in range(len(s)):
            std = 1.0 / math.sqrt(summary[XX, t] + prior_precision)
            x[t] = std * ((data_potential[t] + prior_potential[t]) * std + variates[t])


@compiled
def _accumulate(sums: Array, s: Array, x: Array, u: Array, sign: float) -> None:
    """Add one draw of a region to its sums, and to its contrasts with `sign`."""
    for t in range(len(s)):
        sums[E_SS, t] += s[t] * s[t]
        sums[E_SX, t] += s[t] * x[t]
        sums[E_SU, t] += s[t] * u[t]
        sums[E_XX, t] += x[t] * x[t]
        sums[E_XU, t] += x[t] * u[t]
        sums[E_UU, t] += u[t] * u[t]
        sums[_S_PRODUCT, t] *= s[t]
        sums[X_CONTRAST, t] += sign * x[t]
        sums[U_CONTRAST, t] += sign * u[t]


@compiled
def run_chains(
    rng: np.random.Generator,
    summary: Array,
    model: SweepConstants,
    state: Array,
    n_burn_in: int,
    n_draws: int,
) -> tuple[Array, Array, Array]:
    """Advance a block of chains; X enters the sums through its conditional mean.

    Returns the new state, the sum of X X', and each region's sums of moments and contrasts.
    """
    df, prior_precision, data_precision, covariance, factor = model
    state = state.copy()
    n_regions, _, n_rows = state.shape
    sums = np.zeros((n_regions, _N_SUMS, n_rows))
    effect_products = np.zeros((n_regions, n_regions))
    work = np.empty((_N_WORK_ROWS, n_rows))
    potential = np.empty((n_regions, n_rows))
    normals = np.empty((n_regions, n_rows))
    has_gaps = np.zeros(n_regions, np.bool_)
    for r in range(n_regions):
        for t in range(n_rows):
            sums[r, _S_PRODUCT, t] = 1.0
            has_gaps[r] |= summary[r, XX, t] < data_precision[r]

    for sweep in range(-n_burn_in, n_draws):
        # Each region, given the X of the others.
        for r in range(n_regions):
            for t in range(n_rows):
                work[_PRIOR_POTENTIAL, t] = 0.0
            for q in range(n_regions):
                if q != r:
                    weight = prior_precision[r, q]
                    for t in range(n_rows):
                        work[_PRIOR_POTENTIAL, t] -= weight * state[q, ON_X, t]
            needs_x = r < n_regions - 1 or has_gaps[r]  # otherwise the joint draw comes first
            _update_region(rng, summary[r], df[r], prior_precision[r, r], state[r], work, needs_x)
            for t in range(n_rows):
                potential[r, t] = work[_DATA_POTENTIAL, t]
            if has_gaps[r]:
                # A simulated reading of X restores the precision that gaps took, so that all rows
                # share one factorisation.
                for t in range(n_rows):
                    missing = max(data_precision[r] - summary[r, XX, t], 0.0)
                    error = math.sqrt(missing) * rng.standard_normal()
                    potential[r, t] += missing * state[r, ON_X, t] + error
            fill_normal(rng, normals[r])

        # All X together, given s and U.
        mean = np.dot(covariance, potential)
        deviation = np.dot(factor, normals)
        for r in range(n_regions):
            for t in range(n_rows):
                state[r, ON_X, t] = mean[r, t] + deviation[r, t]
        if sweep < 0:
            continue

        products = np.dot(mean, mean.T)
        sign = 1.0 if 2 * sweep < n_draws else -1.0
        takes_logarithm = (sweep + 1) % _SWEEPS_PER_LOGARITHM == 0 or sweep == n_draws - 1
        for r in range(n_regions):
            for q in range(n_regions):
                effect_products[r, q] += products[r, q]
            _accumulate(sums[r], state[r, ON_S], mean[r], state[r, ON_U], sign)
            if takes_logarithm:
                for t in range(n_rows):
                    sums[r, E_LOG_S, t] += math.log(sums[r, _S_PRODUCT, t])
                    sums[r, _S_PRODUCT, t] = 1.0
    return state, effect_products, sums
