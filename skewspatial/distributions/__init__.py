"""Skew-normal and skew-t distributions, in the manner of `scipy.stats`.

The parameters follow Azzalini and Capitanio, *The Skew-Normal and Related Families*: `loc` is ξ,
`scale` ω, `shape` Ω, `slant` α and `df` ν. The univariate skew-normal is SciPy's own.
"""

from scipy.stats import skewnorm as skew_normal

from ._centred import centred_to_direct, direct_to_centred
from ._multi_output import MultiOutputDistribution
from ._multivariate import MultivariateSkewT
from ._multivariate_family import multivariate_skew_normal, multivariate_skew_t
from ._predictive import PredictiveDistribution
from ._skew_t import skew_t

__all__ = [
    "MultiOutputDistribution",
    "MultivariateSkewT",
    "PredictiveDistribution",
    "centred_to_direct",
    "direct_to_centred",
    "multivariate_skew_normal",
    "multivariate_skew_t",
    "skew_normal",
    "skew_t",
]
