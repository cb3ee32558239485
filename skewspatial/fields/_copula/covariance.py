"""The covariance of skew-t margins under a t copula.

Given the mixing variable Z the scores are Gaussian. Then, by Mehler's formula, two sites with
correlation ρ have the product moment ``Σ_k ρ^k c_k c'_k``, where c_k and c'_k are the coefficients
of their values in normalised Hermite polynomials. Z is integrated out numerically.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.sparse.linalg import splu
from scipy.special import roots_hermitenorm

from ..._typing import Array
from .._spline import Splines
from .law import SparseTCopula

_HIGHEST_DEGREE = 6  # of Mehler's series; what it leaves of the variances goes to the next degree
_N_NORMAL_NODES = 40
_N_MIXING_NODES = 60
# The range of log Z: so many standard deviations, and on the left, where the density falls only
# exponentially, so many more of its e-folds.
_N_STANDARD_DEVIATIONS = 6
_N_E_FOLDS = 30


def field_covariance(copula: SparseTCopula, splines: Splines) -> Array:
    """Return the covariance of the sites' values, as if they shared one mixing variable."""
    n_sites = copula.n_sites
    root = splu(copula.whitening()).solve(np.eye(n_sites))
    correlation = root @ root.T

    log_mixing, mixing_weights = _mixing_rule(copula.df)
    normal, normal_weights = roots_hermitenorm(_N_NORMAL_NODES)
    normal_weights /= normal_weights.sum()
    scores = np.outer(np.exp(-log_mixing / 2), normal)
    values = splines.to_values(np.tile(scores.ravel(), (n_sites, 1)))
    values = values.reshape(n_sites, *scores.shape)
    means = values @ normal_weights @ mixing_weights
    values -= means[:, None, None]

    remaining_variance = values**2 @ normal_weights @ mixing_weights
    covariance = np.zeros((n_sites, n_sites))
    correlation_power = np.ones((n_sites, n_sites))
    for degree, polynomial in enumerate(hermevander(normal, _HIGHEST_DEGREE).T):
        coefficients = values @ (normal_weights * polynomial)  # sites × mixing nodes
        coefficients *= np.sqrt(mixing_weights / math.factorial(degree))
        covariance += correlation_power * (coefficients @ coefficients.T)
        remaining_variance -= np.square(coefficients).sum(axis=1)
        correlation_power *= correlation
    remaining_std = np.sqrt(np.maximum(remaining_variance, 0))
    return covariance + correlation_power * np.outer(remaining_std, remaining_std)


def _mixing_rule(df: float) -> tuple[Array, Array]:
    """Return the nodes and weights of the trapezoid rule for log Z, where ``Z ~ χ²(df) / df``."""
    shape = df / 2
    reach = _N_STANDARD_DEVIATIONS / shape**0.5
    nodes = np.linspace(-_N_E_FOLDS / shape - reach, reach, _N_MIXING_NODES)
    weights = np.exp(shape * (nodes + 1 - np.exp(nodes)))
    return nodes, weights / weights.sum()
