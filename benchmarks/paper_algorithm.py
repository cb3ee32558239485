"""The Monte Carlo EM of Tagle, Castruccio and Genton as printed, corrected and vectorised.

A baseline for speed only. Location is zero, scale is one, and there is no nugget. Chains stay
warm, and a sweep uses each region's three inner products, so the baseline is not slowed unfairly.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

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

    def large_scale_matrix(self):
        """Return Σ."""
        return np.array([[1, self.correlation], [self.correlation, 1]])


class InnerProducts(NamedTuple):
    """A region's values y and its weights a of η0 and b of η1, multiplied through Υ⁻¹."""

    yy: np.ndarray
    ya: np.ndarray
    yb: np.ndarray
    aa: float
    ab: float
    bb: float


def _weights_and_noise(skew, loading, psi):
    """Return the weights of η0 and η1, and the covariance Υ of the rest."""
    fine_share = np.sqrt(1 - loading**2)
    std = fine_share * np.sqrt(1 - skew**2)
    return np.array([loading, fine_share * skew]), psi * np.outer(std, std)


def _inner_products(y, points, parameters, r):
    psi = Matern(parameters.length[r])(points)
    weights, upsilon = _weights_and_noise(parameters.skew[r], parameters.loading[r], psi)
    precision = np.linalg.inv(upsilon)
    yy = np.einsum("ti,ij,tj->t", y, precision, y)
    ya, yb = weights @ precision @ y.T
    (aa, ab), (_, bb) = weights @ precision @ weights.T
    return InnerProducts(yy, ya, yb, aa, ab, bb)


def first_state(y):
    """Return starting values of Z, η0 and η1, each regions × times."""
    n_regions, n_times, _ = y.shape
    return np.ones((3, n_regions, n_times))


def sweeps(y, points, parameters, state, rng):
    """Yield (Z, η0, η1), each regions × times, after every scan of the paper's Section 3.3."""
    z, eta0, eta1 = state
    n_regions, n_times, n_sites = y.shape
    link = np.linalg.inv(parameters.large_scale_matrix())
    products = [_inner_products(y[r], points[r], parameters, r) for r in range(n_regions)]
    while True:
        for r, (yy, ya, yb, aa, ab, bb) in enumerate(products):
            df = parameters.df[r]
            other = 1 - r
            from_other = link[r, other] * np.sqrt(z[other]) * eta0[other]

            # Z, by Metropolis–Hastings with a gamma proposal.
            radius = yy + eta0[r] * (aa * eta0[r] + 2 * ab * eta1[r] - 2 * ya)
            radius += eta1[r] * (bb * eta1[r] - 2 * yb)
            trial = rng.standard_gamma((df + n_sites) / 2 + 1, n_times) * 2 / (radius + df)
            loss = (trial - z[r]) * (eta1[r] ** 2 + link[r, r] * eta0[r] ** 2) / 2
            loss += (np.sqrt(trial) - np.sqrt(z[r])) * eta0[r] * from_other
            z[r] = np.where(rng.standard_exponential(n_times) > loss, trial, z[r])
            s = np.sqrt(z[r])

            # η0 is normal.
            precision = aa + link[r, r]
            noise = rng.standard_normal(n_times) / (s * precision**0.5)
            eta0[r] = (ya - ab * eta1[r] - from_other / s) / precision + noise

            # η1 is a normal truncated at zero, drawn by inversion.
            mean = (yb - ab * eta0[r]) / (1 + bb)
            std = 1 / (s * (1 + bb) ** 0.5)
            log_probability = log_ndtr(mean / std) - rng.standard_exponential(n_times)
            eta1[r] = mean - std * ndtri_exp(log_probability)
        yield z, eta0, eta1


def _update_region(y, points, parameters, r, moments):
    """The conditional maximisations of Section 3.4, in turn."""
    z, z0, z1, z00, z01, z11, log_z = moments
    yy = (y.T * z) @ y / len(y)
    cross = np.array([z0, z1]) @ y / len(y)
    latent = np.array([[z00, z01], [z01, z11]]).mean(axis=2)

    def loss(skew, loading, psi):
        weights, upsilon = _weights_and_noise(skew, loading, psi)
        square = yy - weights.T @ cross - cross.T @ weights + weights.T @ latent @ weights
        return np.linalg.slogdet(upsilon).logabsdet + np.trace(np.linalg.solve(upsilon, square))

    statistic = np.mean(log_z - z) + 1
    parameters.df[r] = brentq(lambda df: np.log(df / 2) - digamma(df / 2) + statistic, 0.5, 1e4)

    skew = parameters.skew[r]
    loading = parameters.loading[r]
    parameters.length[r] = minimize_scalar(
        lambda length: loss(skew, loading, Matern(length)(points)), bounds=(10, 2000)
    ).x
    psi = Matern(parameters.length[r])(points)
    bounds = [(-0.99, 0.99)] * len(points)
    loading[:] = minimize(lambda trial: loss(skew, trial, psi), loading, bounds=bounds).x
    skew[:] = minimize(lambda trial: loss(trial, loading, psi), skew, bounds=bounds).x


def e_step(chain, n_draws):
    """Average over further sweeps: products of Z, η0 and η1, and the second moments of X."""
    moments = 0.0
    effect_products = 0.0
    for z, eta0, eta1 in itertools.islice(chain, n_draws):
        z0 = z * eta0
        z1 = z * eta1
        x = np.sqrt(z) * eta0
        moments += np.array([z, z0, z1, z0 * eta0, z0 * eta1, z1 * eta1, np.log(z)])
        effect_products += x @ x.T / x.shape[1]
    return moments / n_draws, effect_products / n_draws


def iterate(y, points, parameters, state, rng, n_draws=500):
    """Take one EM iteration, changing `parameters` and `state`."""
    moments, products = e_step(sweeps(y, points, parameters, state, rng), n_draws)
    for r in range(len(y)):
        _update_region(y[r], points[r], parameters, r, moments[:, r])

    def loss(correlation):
        determinant = 1 - correlation**2
        quadratic = np.trace(products) - 2 * correlation * products[0, 1]
        return np.log(determinant) + quadratic / determinant

    parameters.correlation = minimize_scalar(loss, bounds=(-0.999, 0.999)).x
