"""The covariance of skew-t margins under a t copula."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.sparse.linalg import splu
from scipy.special import roots_hermitenorm

from ..._typing import Array
from .._spline import Splines
from .network import Network

_ORDER = 6  # of Mehler's series; what it leaves of the variances is added at the next order


def covariance(network: Network, splines: Splines) -> Array:
    """Expand in Hermite polynomials given the mixing variable, and integrate that out."""
    size, half = len(network.order), network.df / 2
    root = splu(network.whitening()).solve(np.eye(size))
    correlation = root @ root.T
    # The trapezoid rule in the logarithm of the mixing variable.
    logs = np.linspace(-30 / half - 6 / half**0.5, 6 / half**0.5, 60)
    mixing = np.exp(half * (logs + 1 - np.exp(logs)))
    mixing /= mixing.sum()
    normal, weights = roots_hermitenorm(40)
    weights /= weights.sum()
    scores = np.outer(np.exp(-logs / 2), normal)
    values = splines.to_values(np.tile(scores.ravel(), (size, 1))).reshape(size, *scores.shape)
    values -= (values @ weights @ mixing)[:, None, None]
    left = values**2 @ weights @ mixing
    result, power = np.zeros((size, size)), np.ones((size, size))
    for order, polynomial in enumerate(hermevander(normal, _ORDER).T):
        terms = values @ (weights * polynomial) * np.sqrt(mixing / math.factorial(order))
        result += power * (terms @ terms.T)
        left -= np.square(terms).sum(axis=1)
        power *= correlation
    rest = np.sqrt(np.maximum(left, 0))
    return result + power * np.outer(rest, rest)
