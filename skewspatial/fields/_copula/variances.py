"""Rescaling the regressions so that each score has the variance of its margin.

Regressions that are fitted one by one do not imply unit variances. A score is a sum over its
ancestors' residuals, ``w_i = Σ a_ij d_j r_j``, where a_ij adds up the products of coefficients
along all paths from i back to j. So its variance is ``Σ (a_ij d_j)²``.
"""

import numpy as np

from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from .law import SparseTCopula

_BUNDLE = 32  # near sites share most ancestors, so this many are traced together, as one vector
_BUNDLES_PER_TASK = 256  # each task needs its own table of all sites' influences
_NEGLIGIBLE_INFLUENCE = 1e-4  # paths end here, which keeps the cost linear in the sites


def with_unit_variances(copula: SparseTCopula, nearby: Array, n_jobs: int | None) -> SparseTCopula:
    """Divide each score by its standard deviation; in `nearby` near sites come together."""
    order = copula.order
    rank = np.argsort(order)
    by_rank = SparseTCopula(
        order=np.arange(copula.n_sites),
        parents=rank[copula.parents[order]],
        n_parents=copula.n_parents[order],
        coefficients=copula.coefficients[order],
        residual_scale=copula.residual_scale[order],
        df=copula.df,
    )
    parts = blocks(copula.n_sites, _BUNDLES_PER_TASK * _BUNDLE)
    variances = parallel_map(_variances, [(by_rank, rank[nearby[part]]) for part in parts], n_jobs)
    std = np.empty(copula.n_sites)
    std[nearby] = np.sqrt(np.concatenate(variances))
    return copula._replace(
        coefficients=copula.coefficients * std[copula.parents] / std[:, None],
        residual_scale=copula.residual_scale / std,
    )


@compiled
def _variances(copula: SparseTCopula, sites: Array) -> Array:
    """Return the variances of `sites`, in a copula whose sites are numbered in its order."""
    n_sites = len(copula.order)
    influences = np.zeros((n_sites, _BUNDLE))  # a_ij, with one row per ancestor j
    is_pending = np.zeros(n_sites, np.bool_)
    influence = np.empty(_BUNDLE)
    variances = np.zeros(len(sites) + _BUNDLE)  # with room for a whole last bundle
    for start in range(0, len(sites), _BUNDLE):
        variance = variances[start:]
        latest = 0
        for member in range(min(_BUNDLE, len(sites) - start)):
            site = sites[start + member]
            influences[site, member] = 1.0
            is_pending[site] = True
            latest = max(latest, site)

        # Backwards, so that an ancestor's influence is complete before it is passed on.
        for ancestor in range(latest, -1, -1):
            if not is_pending[ancestor]:
                continue
            is_pending[ancestor] = False
            scale = copula.residual_scale[ancestor]
            squared_norm = 0.0
            for member in range(_BUNDLE):
                influence[member] = influences[ancestor, member]
                influences[ancestor, member] = 0.0
                variance[member] += (influence[member] * scale) ** 2
                squared_norm += influence[member] ** 2
            if squared_norm <= _NEGLIGIBLE_INFLUENCE**2:
                continue
            for k in range(copula.n_parents[ancestor]):
                parent = copula.parents[ancestor, k]
                coefficient = copula.coefficients[ancestor, k]
                is_pending[parent] = True
                inherited = influences[parent]
                for member in range(_BUNDLE):
                    inherited[member] += coefficient * influence[member]
    return variances[: len(sites)]
