"""The density of the observed values, with the latent moments that its integral yields."""

import numpy as np

from ..._numerics.variates import LOG_2PI
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from . import quadrature
from .latent import (
    E_SS,
    E_SU,
    E_SX,
    E_XX,
    LARGEST_DF,
    N_MOMENTS,
    LatentPosterior,
    LatentPrior,
    diagonals,
    effect_covariances,
    multiply_rows,
    sum_of_products,
)
from .law import FieldLaw, RegionLaw
from .propagation import propagate
from .rows import FieldRows
from .summary import COUNT, LOG_DET, RR, summarise

# With more regions, rows share one posterior covariance and the correction makes up the difference.
MOST_SEPARATE_REGIONS = 32
_LEAST_SHARED_PRECISION = 0.5  # of a complete row's; rows that gaps leave less stay separate
_CELLS_PER_TASK = 8192  # rows × regions, so that a task's arrays stay in the cache
_FEWEST_SHARING_ROWS = 128  # in a task, to repay its factorisation
_MOST_COVARIANCE_ENTRIES = 2**20  # in a task whose rows have a matrix each


def summarise_field(
    law: FieldLaw, data: FieldRows, n_jobs: int | None = None
) -> tuple[Array, LatentPrior]:
    """Return the summaries, with rows and regions as the first axes, and the latent prior."""
    parts = parallel_map(summarise, [(region, data) for region in law.regions], n_jobs)
    summaries, complete = zip(*parts, strict=True)
    prior = LatentPrior(
        factor=law.large_scale_factor,
        df=np.array([region.df for region in law.regions]),
        complete=np.array(complete),
        is_gaussian=law.is_gaussian,
    )
    return np.stack(summaries, axis=1), prior


def field_posterior(
    summary: Array, prior: LatentPrior, n_jobs: int | None = None
) -> LatentPosterior:
    """Integrate the latent variables out of every row."""
    n_rows, n_regions, _ = summary.shape
    complete_precision, _ = prior.gaussian_factors(prior.complete[None])
    can_share = _can_share_covariance(summary, prior, complete_precision)
    rows_per_task = _CELLS_PER_TASK // n_regions
    sharing = _split(can_share, max(rows_per_task, _FEWEST_SHARING_ROWS))
    separate = _split(~can_share, min(rows_per_task, _MOST_COVARIANCE_ENTRIES // n_regions**2))

    tasks: list[tuple[Array, LatentPrior, Array | None]] = []
    tasks += [(summary[rows], prior, complete_precision) for rows in sharing]
    tasks += [(summary[rows], prior, None) for rows in separate]
    parts = parallel_map(_gaussian_posterior if prior.is_gaussian else propagate, tasks, n_jobs)
    whole = LatentPosterior.empty(n_rows, n_regions)
    for rows, part in zip(sharing + separate, parts, strict=True):
        whole.place(rows, part)
    return whole


def region_posterior(law: RegionLaw, data: FieldRows, is_gaussian: bool) -> tuple[float, Array]:
    """Return the log-likelihood of one region on its own, and each row's latent moments."""
    summary, complete = summarise(law, data)
    summary = summary[:, None]
    df = np.array([min(law.df, LARGEST_DF)])
    if is_gaussian:
        prior = LatentPrior(factor=np.eye(1), df=df, complete=complete[None], is_gaussian=True)
        posterior = _gaussian_posterior(summary, prior, shared_precision=None)
        return float(posterior.log_density.sum()), posterior.moments[:, 0]
    shape = (len(summary), 1)
    integrals = quadrature.integrate(summary, df, mean=np.zeros(shape), variance=np.ones(shape))
    return float(integrals.log_mass.sum()), integrals.moments[:, 0]


def _can_share_covariance(summary: Array, prior: LatentPrior, complete_precision: Array) -> Array:
    """Tell which rows may take the posterior covariance of a row without gaps."""
    n_rows, n_regions, _ = summary.shape
    if prior.is_gaussian:
        return (summary[..., COUNT] == prior.complete[:, COUNT]).all(axis=1)
    if n_regions <= MOST_SEPARATE_REGIONS:
        return np.zeros(n_rows, bool)
    precision, _ = prior.gaussian_factors(summary)
    is_informed = precision >= _LEAST_SHARED_PRECISION * complete_precision
    return np.asarray(is_informed.all(axis=1))


def _split(is_chosen: Array, size: int) -> list[Array]:
    rows = np.flatnonzero(is_chosen)
    return [rows[part] for part in blocks(len(rows), size)]


def _gaussian_posterior(
    summary: Array, prior: LatentPrior, shared_precision: Array | None
) -> LatentPosterior:
    """With s = 1 and no U the integral is exact, by Woodbury's identity."""
    precision, potential = prior.gaussian_factors(summary)
    if shared_precision is not None:
        precision = shared_precision
    covariance, log_determinant = effect_covariances(prior.precision, precision)
    mean = multiply_rows(covariance, potential)

    deviance = summary[..., RR] + summary[..., LOG_DET] + LOG_2PI * summary[..., COUNT]
    deviance -= potential * mean
    moments = np.zeros((*mean.shape, N_MOMENTS))
    moments[..., E_SS] = 1.0
    moments[..., E_SX] = mean
    moments[..., E_XX] = mean**2 + diagonals(covariance)
    return LatentPosterior(
        log_density=(log_determinant - prior.log_determinant - deviance.sum(axis=1)) / 2,
        correction=np.zeros(len(mean)),
        moments=moments,
        ratios=moments[..., E_SX : E_SU + 1],  # the same, since s = 1
        effect_products=sum_of_products(mean, covariance),
    )
