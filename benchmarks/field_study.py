"""The simulation study of Tagle, Castruccio and Genton: SKT against GAU by AIC and BIC."""

import warnings

import numpy as np
from common import options, show, target, timed
from joblib import Parallel, delayed

from skewspatial import MultiResolutionGaussian, MultiResolutionSkewT
from skewspatial.datasets import make_multiresolution_skew_t


def compare(seed):
    """Return GAU's AIC and BIC minus SKT's, SKT's gain over the truth, and its mean estimates."""
    warnings.simplefilter("ignore")
    field = make_multiresolution_skew_t(random_state=seed)
    shared = {name: field.parameters[name] for name in ("sites", "metric", "regions", "nugget")}
    # Both get a location and a scale, without which GAU would lose for the wrong reason.
    shared |= {"loading": "region", "large_scale_kernel": "unstructured"}
    skt = MultiResolutionSkewT(**shared, random_state=seed).fit(field.data)
    gau = MultiResolutionGaussian(**shared).fit(field.data)
    truth = MultiResolutionSkewT(**field.parameters).fit(field.data)
    gains = [
        getattr(gau, name)(field.data) - getattr(skt, name)(field.data) for name in ("aic", "bic")
    ]
    length = np.mean([kernel.length_scale for kernel in skt.kernel_]) / 3**0.5
    estimates = skt.df_.mean(), skt.skew_.mean(), skt.loading_.mean(), length
    return *gains, skt.log_likelihood_ - truth.log_likelihood_, *estimates


if __name__ == "__main__":
    given = options(__doc__, n_sets=100)
    compare(0)  # compiles
    seconds, results = timed(Parallel(n_jobs=2), map(delayed(compare), range(given.n_sets)))
    names = ["AIC gain", "BIC gain", "log-likelihood over the truth's"]
    names += ["df (3)", "mean skew (0.60)", "loading (0.2)", "range in km (90)"]
    quantiles = np.quantile(results, [0, 0.5, 1], axis=0)
    show(["", "least", "median", "most"], zip(names, *quantiles, strict=True))
    target("smallest gain in AIC or BIC", quantiles[0, :2].min(), at_least=0)
    target("seconds on two cores", seconds, at_most=120)
