"""The coregionalisations of some variables, as one vector.

There are as many independent fields as variables, each with a kernel of its own. The loadings are
``exp(S / 2)``, with each row scaled to its variable's variance. Any symmetric S gives valid
correlations, no variable comes first, and with S at zero each variable is its own field. The noise
has an S of its own. Their entries are called *links*.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ..._numerics.priors import LogPrior, normal_log_prior
from ..._numerics.scoring import box
from ..._process.coregionalisation import Coregionalisation, sill_matrices
from ..._process.families import CorrelationFamily
from ..._typing import Array
from ...kernels._form import DIFFERENCE_STEP

_LOG_VARIANCE_REACH = 15.0  # on either side of the start
# For two variables, an entry of S is Fisher's transform of their correlation.
_LARGEST_LINK = 4.0
_LINK_PRIOR_STD = 1.0


@dataclass(frozen=True)
class _Positions:
    """Where each kind of parameter is in the vector; `kernels` has a row for each variable."""

    kernels: Array
    nugget_logits: Array
    log_variances: Array
    field_links: Array
    noise_links: Array


class CoregionalisationFamily:
    """`correlations` are the families of the variables alone, and lend their bounds and priors."""

    def __init__(self, correlations: list[CorrelationFamily]) -> None:
        self.correlations = correlations
        n_variables = len(correlations)
        n_pairs = n_variables * (n_variables - 1) // 2
        kernel_size = correlations[0].kernels.size
        sizes = [n_variables * kernel_size, n_variables, n_variables, n_pairs, n_pairs]
        self.size = sum(sizes)
        kernels, *others = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self._at = _Positions(kernels.reshape(n_variables, kernel_size), *others)
        self._own = np.column_stack([self._at.kernels, self._at.nugget_logits])
        self.links = np.concatenate([self._at.field_links, self._at.noise_links])

        self.bounds = box(-np.inf, np.inf, self.size)
        for own, family in zip(self._own, correlations, strict=True):
            self.bounds[:, own] = family.bounds
        self.bounds[:, self._at.log_variances] = box(-_LOG_VARIANCE_REACH, _LOG_VARIANCE_REACH)
        self.bounds[:, self.links] = box(-_LARGEST_LINK, _LARGEST_LINK)

    def independent(self, own_vectors: list[Array]) -> Array:
        """Return the vector of unrelated variables with variance one and these correlations."""
        theta = np.zeros(self.size)
        theta[self._own] = own_vectors
        return theta

    def _correlation_root(self, links: Array) -> Array:
        upper = np.zeros((len(self.correlations),) * 2)
        upper[np.triu_indices_from(upper, 1)] = links
        root = expm((upper + upper.T) / 2)
        return root / np.linalg.norm(root, axis=1, keepdims=True)

    def _loadings(self, theta: Array) -> tuple[Array, Array]:
        """Return the loadings of the fields, and those of the noises."""
        variances = np.exp(theta[self._at.log_variances])
        field_variances = variances / (1 + np.exp(theta[self._at.nugget_logits]))
        nuggets = variances / (1 + np.exp(-theta[self._at.nugget_logits]))
        of_fields = self._correlation_root(theta[self._at.field_links])
        of_noises = self._correlation_root(theta[self._at.noise_links])
        return np.sqrt(field_variances)[:, None] * of_fields, np.sqrt(nuggets)[:, None] * of_noises

    def at(self, theta: Array, derivatives: bool = False) -> Coregionalisation:
        """Return the covariance, which can be differentiated only with `derivatives`."""
        theta = theta[: self.size]
        forms = [
            family.kernels.at(theta[own])
            for family, own in zip(self.correlations, self._own, strict=True)
        ]
        loadings, noise_loadings = self._loadings(theta)
        if not derivatives:
            return Coregionalisation(forms, loadings, noise_loadings)
        n_kernel_parameters = self._at.kernels.size
        differences = [
            sill_matrices(*self._loadings(theta + step))
            - sill_matrices(*self._loadings(theta - step))
            for step in DIFFERENCE_STEP * np.eye(self.size)[n_kernel_parameters:]
        ]
        slopes = np.array(differences) / (2 * DIFFERENCE_STEP)
        return Coregionalisation(forms, loadings, noise_loadings, n_kernel_parameters, slopes)

    def log_prior(self, theta: Array) -> LogPrior:
        """Return each variable's own weak prior, and one that favours unrelated variables."""
        parts = [
            (own, family.log_prior(theta[own]))
            for family, own in zip(self.correlations, self._own, strict=True)
        ]
        unrelated = np.zeros(len(self.links))
        parts.append((self.links, normal_log_prior(theta[self.links], unrelated, _LINK_PRIOR_STD)))
        gradient = np.zeros(self.size)
        curvature = np.zeros(self.size)
        for where, prior in parts:
            gradient[where] = prior.gradient
            curvature[where] = prior.curvature
        return LogPrior(sum(prior.value for _, prior in parts), gradient, curvature)

    def on_bounds(self, theta: Array) -> list[str]:
        """Name the kinds of parameters that sit on a bound."""
        names = {
            name
            for family, own in zip(self.correlations, self._own, strict=True)
            for name in family.kernels.on_bounds(theta[own])
        }
        if np.any(np.abs(theta[self.links]) >= _LARGEST_LINK):
            names.add("correlation")
        return sorted(names)
