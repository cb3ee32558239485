"""The simulation study of Tagle, Castruccio and Genton: SKT against GAU by AIC and BIC."""

import warnings

import numpy as np
from common import options, publish, target
from joblib import Parallel, delayed
from timing import timed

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
    lengths = [kernel.length_scale for kernel in skt.kernel_]
    return {
        "AIC gain": gau.aic() - skt.aic(),
        "BIC gain": gau.bic() - skt.bic(),
        "log-likelihood over the truth's": skt.log_likelihood_ - truth.log_likelihood_,
        "df (3)": skt.df_.mean(),
        "mean skew (0.60)": skt.skew_.mean(),
        "loading (0.2)": skt.loading_.mean(),
        "range in km (90)": np.mean(lengths) / np.sqrt(3),  # the paper's φ
    }


if __name__ == "__main__":
    given = options(__doc__, n_sets=100)
    compare(0)  # compiles
    seconds, results = timed(Parallel(n_jobs=2), map(delayed(compare), range(given.n_sets)))
    columns = {name: [result[name] for result in results] for name in results[0]}
    rows = [(name, *np.quantile(values, [0, 0.5, 1])) for name, values in columns.items()]
    publish("field_study", [f"{given.n_sets} data sets", "least", "median", "most"], rows)
    smallest_gain = min(columns["AIC gain"] + columns["BIC gain"])
    target("smallest gain in AIC or BIC", smallest_gain, at_least=0)
    target("seconds on two cores", seconds, at_most=120)
