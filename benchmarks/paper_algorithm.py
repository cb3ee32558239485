"""The Monte Carlo EM of Tagle, Castruccio and Genton as printed, corrected and vectorised.

A baseline for speed only. Location is zero, scale is one, and there is no nugget. Chains stay
warm, and a sweep uses each region's three inner products, so the baseline is not slowed unfairly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import digamma, log_ndtr, ndtri_exp

from skewspatial.kernels import Matern


@dataclass
class Parameters:
    """Two regions of equal size; `skew` and `loading` have one row per region."""

    skew: np.ndarray
    loading: np.ndarray
    df: np.ndarray
    length: np.ndarray
    correlation: float


def _effects(skew, loading, psi):
    kept = np.sqrt(1 - loading**2)
    std = kept * np.sqrt(1 - skew**2)
    return np.array([loading, kept * skew]), psi * np.outer(std, std)


def sweeps(y, points, p, state, rng):
    """Yield (Z, η0, η1), each regions × times, after every scan of the paper's Section 3.3."""
    z, eta0, eta1 = state
    (n_regions, n_times, size), inner = y.shape, []
    link = np.linalg.inv([[1, p.correlation], [p.correlation, 1]])
    for r in range(n_regions):
        effects, upsilon = _effects(p.skew[r], p.loading[r], Matern(p.length[r])(points[r]))
        precision = np.linalg.inv(upsilon)
        yy = np.einsum("ti,ij,tj->t", y[r], precision, y[r])
        inner.append((yy, *(effects @ precision @ y[r].T), effects @ precision @ effects.T))
    while True:
        for r, (yy, ya, yb, ((aa, ab), (_, bb))) in enumerate(inner):
            e0, e1, other = eta0[r], eta1[r], link[0, 1] * np.sqrt(z[1 - r]) * eta0[1 - r]
            radius = yy + e0 * (aa * e0 + 2 * ab * e1 - 2 * ya) + e1 * (bb * e1 - 2 * yb)
            trial = rng.standard_gamma((p.df[r] + size) / 2 + 1, n_times) * 2 / (radius + p.df[r])
            change = (trial - z[r]) * (e1**2 + link[r, r] * e0**2) / 2
            change += (np.sqrt(trial) - np.sqrt(z[r])) * e0 * other
            z[r] = np.where(rng.standard_exponential(n_times) > change, trial, z[r])
            root, own = np.sqrt(z[r]), aa + link[r, r]
            noise = rng.standard_normal(n_times) / (root * own**0.5)
            eta0[r] = (ya - ab * e1 - other / root) / own + noise
            mean, std = (yb - ab * eta0[r]) / (1 + bb), 1 / (root * (1 + bb) ** 0.5)
            eta1[r] = mean - std * ndtri_exp(
                log_ndtr(mean / std) - rng.standard_exponential(n_times)
            )
        yield z, eta0, eta1


def _update_region(y, points, p, r, moments):
    """The conditional maximisations of Section 3.4, in turn."""
    z, z0, z1, z00, z01, z11, log_z = moments
    yy, cross = (y.T * z) @ y / len(y), np.array([z0, z1]) @ y / len(y)
    latent = np.array([[z00, z01], [z01, z11]]).mean(axis=2)

    def loss(skew, loading, psi):
        effects, upsilon = _effects(skew, loading, psi)
        square = yy - effects.T @ cross - cross.T @ effects + effects.T @ latent @ effects
        return np.linalg.slogdet(upsilon)[1] + np.trace(np.linalg.solve(upsilon, square))

    gap = np.mean(log_z - z) + 1
    p.df[r] = brentq(lambda df: np.log(df / 2) - digamma(df / 2) + gap, 0.5, 1e4)
    p.length[r] = minimize_scalar(
        lambda length: loss(p.skew[r], p.loading[r], Matern(length)(points)), bounds=(10, 2000)
    ).x
    psi, box = Matern(p.length[r])(points), {"bounds": [(-0.99, 0.99)] * len(points)}
    p.loading[r] = minimize(lambda v: loss(p.skew[r], v, psi), p.loading[r], **box).x
    p.skew[r] = minimize(lambda v: loss(v, p.loading[r], psi), p.skew[r], **box).x


def e_step(chain, n_draws):
    """Average what the M-step needs over further sweeps."""
    moments = effects = 0.0
    for _ in range(n_draws):
        z, e0, e1 = next(chain)
        z0, z1, x = z * e0, z * e1, np.sqrt(z) * e0
        moments += np.array([z, z0, z1, z0 * e0, z0 * e1, z1 * e1, np.log(z)])
        effects += x @ x.T / x.shape[1]
    return moments / n_draws, effects / n_draws


def iterate(y, points, p, state, rng, n_draws=500):
    """Take one EM iteration, changing `p` and `state`."""
    moments, effects = e_step(sweeps(y, points, p, state, rng), n_draws)
    for r in range(len(y)):
        _update_region(y[r], points[r], p, r, moments[:, r])
    p.correlation = minimize_scalar(
        lambda c: np.log(1 - c * c) + (np.trace(effects) - 2 * c * effects[0, 1]) / (1 - c * c),
        bounds=(-0.999, 0.999),
    ).x
