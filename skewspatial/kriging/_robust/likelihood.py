"""The density of a field plus a heavy-tailed nugget, by importance sampling."""

import numpy as np
from scipy.special import logsumexp

from ..._process.covariance import KernelWithNugget
from ..._process.posterior import Posterior
from ..._typing import Array
from ...distributions._nugget import NuggetLaw
from .chain import with_factors

_N_PROPOSALS = 64
_PRIOR_SHARE = 0.05  # of the proposal, so that no factor is ruled out


def log_density_over_factors(
    posterior: Posterior, law: NuggetLaw, shares: Array, rng: np.random.Generator
) -> float:
    """Return the log-density of the posterior's residuals, with each row's factor summed out.

    The rows' factors are proposed independently, from their posterior `shares` (row by factor).
    """
    correlation = posterior.covariance
    assert isinstance(correlation, KernelWithNugget)
    prior = np.array(law.probabilities)
    proposal = (1 - _PRIOR_SHARE) * shares + _PRIOR_SHARE * prior
    log_weights = []
    for _ in range(_N_PROPOSALS):
        chosen = rng.multinomial(1, proposal)
        factor = posterior.solver.factor(with_factors(correlation, chosen @ law.factors))
        log_density = factor.log_density(posterior.residuals, posterior.total)
        log_weights.append(np.sum(chosen * np.log(prior / proposal)) + log_density)
    return float(logsumexp(log_weights) - np.log(_N_PROPOSALS))
