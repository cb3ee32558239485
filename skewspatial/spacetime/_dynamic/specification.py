"""From the estimator's parameters and data to the sampler's model."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.checks import check_choice, check_number
from ..._inputs.columns import Columns
from ..._inputs.measurements import Measurements
from ..._numerics.neighbors import adjacent_pairs
from ..._runtime.memory import check_memory
from ..._typing import Array
from ...kernels._family import KernelFamily
from .._data import residual_variance
from .._panel import Panel
from .._site_effects import SiteEffects
from .blocks import Blocks, choose_blocks
from .covariance_moves import NO_LOG_NUGGET
from .model import (
    DynamicModel,
    FreeFormPart,
    GaussianPart,
    GriddedData,
    InexactCells,
    MeanPart,
    SkewPart,
)
from .options import SkewKind, has_free_form, read_skew, read_states
from .priors import (
    FLAT_WIDTH,
    UNUSED,
    CovariancePrior,
    LogVariancePrior,
    PriorReader,
    ScalarPrior,
    VectorPrior,
)
from .spectra import SpectralFamily
from .states import StateComponents

# The sampler's working arrays and its kept states.
_BYTES_PER_CELL = 1500.0
_BYTES_PER_PAIR_OF_SERIES = 400.0
_BYTES_PER_PAIR_IN_A_BLOCK = 200.0
_BYTES_PER_FREE_FORM_ENTRY = 600.0
_SMALLER_PROBLEM = "Use fewer stations or times, or StateSpaceKriging."
_LEAST_REFERENCE_SHARE = 1e-4  # of the total variance, in case a trend and a season fit exactly
_DIFFUSE_FACTOR = 100  # a wide prior's variance over the total; a wider one would lose digits
_PINNED_VARIANCE = 1e-8  # of a state that starts at zero; the smoother needs an inverse
_DEFAULT_SKEW_MEAN = ScalarPrior(centre=0.0, width=1.0)
# These two priors are not normal, and the sampler adds them. Their bounds keep sums finite.
_FIELD_LOG_VARIANCE = ScalarPrior(centre=0.0, width=FLAT_WIDTH, low=-20.0, high=20.0)
_LOG_SKEW_VARIANCE_BOUNDS = (-18.0, 100.0)


@dataclass
class Standardisation:
    """The sampler's values are ``(z − weights · design) / √reference_variance``.

    `weights` are those of least squares, which leave `total_variance`; `is_exact` if they leave
    nothing. The reference variance is what a fixed trend and season leave of that.
    """

    weights: Array
    total_variance: float
    reference_variance: float
    is_exact: bool

    @classmethod
    def of(cls, design: Array, z: Array, states: StateComponents, steps: Array) -> Self:
        """Find it from the orthonormal design and the warped values, at their `steps`."""
        weights = design @ z / len(z)
        residuals = z - weights @ design
        total_variance, is_exact = residual_variance(residuals, z)
        on_first_state, _ = states.equation.extrapolate(steps, design)
        fixed = np.column_stack([on_first_state, design.T])
        left = np.var(residuals - fixed @ np.linalg.lstsq(fixed, residuals)[0])
        reference_variance = float(max(left, _LEAST_REFERENCE_SHARE * total_variance))
        return cls(weights, total_variance, reference_variance, is_exact)

    @property
    def reference_std(self) -> float:
        """The sampler's unit of the values."""
        return float(np.sqrt(self.reference_variance))

    def apply(self, design: Array, z: Array) -> Array:
        """Return the sampler's values."""
        if self.is_exact:
            return np.zeros_like(z)
        return (z - self.weights @ design) / self.reference_std


class ModelBuilder:
    """Checks an estimator's parameters, and centres the default priors on the data.

    `design` and the `warped` measurements belong to the cells of the `panel`.
    """

    def __init__(
        self, estimator: Any, *, columns: Columns, panel: Panel, design: Array, warped: Measurements
    ) -> None:
        self._skew_kind = read_skew(estimator.skew)
        check_choice(estimator.volatility, "volatility", ("constant", "random-walk"))
        check_choice(estimator.site_effects, "site_effects", (True, False))
        self._is_volatile = estimator.volatility == "random-walk"
        if self._is_volatile and estimator.variance is not None:
            raise ValueError('volatility="random-walk" estimates the variance. Leave it None.')
        self._has_free_form = has_free_form(estimator)
        per_pair = _BYTES_PER_PAIR_OF_SERIES + self._has_free_form * _BYTES_PER_FREE_FORM_ENTRY
        n_bytes = _BYTES_PER_CELL * panel.missing.size + per_pair * len(panel.station) ** 2
        check_memory(n_bytes, "Sampling", _SMALLER_PROBLEM)
        missing = panel.missing
        blocks = Blocks.whole(missing.shape) if self._has_free_form else choose_blocks(~missing)
        if len(blocks.times) > 1:
            n_bytes += _BYTES_PER_PAIR_IN_A_BLOCK * blocks.is_pair.size
            check_memory(n_bytes, "Sampling", _SMALLER_PROBLEM)
        self._estimator = estimator
        self._columns = columns
        self._panel = panel
        self._states = read_states(estimator, columns, panel)
        steps, _ = panel.cells
        z = warped.values
        self.scale = Standardisation.of(design, z, self._states, steps)
        self._priors = PriorReader(estimator.priors, self.scale.reference_variance)
        inexact = None
        if not (warped.are_plain or self.scale.is_exact):
            error_variances = warped.errors**2 / self.scale.reference_variance
            inexact = InexactCells(
                panel.grid(warped.sides).astype(np.int8), panel.grid(error_variances)
            )
        self._data = _gridded(panel, design, self.scale.apply(design, z), blocks, inexact)

    def build(
        self, kernels: KernelFamily, skew_kernels: KernelFamily | None, effects: SiteEffects | None
    ) -> DynamicModel:
        """Return the model; without `skew_kernels`, η shares the kernel of ω."""
        skew = self._skew_part(kernels, skew_kernels)
        return DynamicModel(
            data=self._data,
            mean=self._mean_part(skew, effects),
            gaussian=self._gaussian_part(kernels),
            skew=skew,
        )

    def _gaussian_part(self, kernels: KernelFamily) -> GaussianPart:
        kernel_priors = self._priors.kernel(kernels, "length_scale")
        prior = CovariancePrior(
            kernel=kernel_priors,
            log_variance=self._priors.log_variance("variance", self._estimator.variance),
            log_nugget=self._priors.log_variance("nugget", self._estimator.nugget),
        )
        volatility_prior = self._priors.log_volatility_variance() if self._is_volatile else None
        free_form = None
        if self._has_free_form:
            log_confidence = self._priors.log_confidence(self._estimator.confidence)
            free_form = FreeFormPart(
                family=SpectralFamily(kernels, self._panel.stations, self._data.station_blocks),
                prior=VectorPrior([*kernel_priors, prior.log_variance, log_confidence]),
                log_confidence=log_confidence,
            )
        family = SpectralFamily(kernels, self._panel.points, self._data.blocks)
        return GaussianPart(family, prior, volatility_prior, free_form)

    def _skew_part(
        self, kernels: KernelFamily, skew_kernels: KernelFamily | None
    ) -> SkewPart | None:
        correlation = check_number(self._estimator.skew_correlation, "skew_correlation", 0, 1)
        if self._skew_kind is SkewKind.NONE:
            return None
        if skew_kernels is None:  # it moves with the Gaussian part, whose prior counts once
            shared = self._priors.kernel(kernels, "length_scale")
            kernel_priors = [prior._replace(width=0.0) for prior in shared]
        else:
            kernel_priors = self._priors.kernel(skew_kernels, "skew_length_scale")
        mean_prior = self._priors.signed("skew_mean") or _DEFAULT_SKEW_MEAN
        stations = self._panel.stations
        blocks = self._data.station_blocks
        return SkewPart(
            family=SpectralFamily(skew_kernels or kernels, stations, blocks),
            prior=CovariancePrior(
                kernel=kernel_priors,
                log_variance=_FIELD_LOG_VARIANCE,
                log_nugget=ScalarPrior(NO_LOG_NUGGET, width=0.0),
            ),
            shares_kernel=skew_kernels is None,
            edges=_edges(stations, blocks),
            is_by_site=self._skew_kind is SkewKind.BY_SITE,
            mean_prior=mean_prior,
            # At the mean of V_σ, two stations' skews then have this correlation.
            variance_rate=correlation / (mean_prior.width**2 * (1 - correlation)),
        )

    def _mean_part(self, skew: SkewPart | None, effects: SiteEffects | None) -> MeanPart:
        variance_prior = LogVariancePrior(
            states=self._priors.log_state_variances(self._states, self._estimator.state_variance),
            site_effects=self._priors.log_variance("site_variance") if effects else UNUSED,
            skews=_log_skew_variance(skew) if skew and skew.is_by_site else UNUSED,
        )
        diffuse = _DIFFUSE_FACTOR * self.scale.total_variance / self.scale.reference_variance
        initial_variances = np.where(self._states.is_diffuse, diffuse, _PINNED_VARIANCE)
        design_mean, design_precision = self._design_prior(diffuse)
        return MeanPart(
            design_mean=design_mean,
            design_precision=design_precision,
            states=self._states,
            initial_covariance=np.diag(initial_variances),
            effects=effects,
            variance_prior=variance_prior,
        )

    def _design_prior(self, diffuse_variance: float) -> tuple[Array, Array]:
        """Return the mean and the precision of the design's weights, less least squares'."""
        least_squares = self.scale.weights / self.scale.reference_std
        precision = np.eye(len(least_squares)) / diffuse_variance
        coef_prior = self._priors.signed("coef")
        if coef_prior is None:
            return np.zeros(len(least_squares)), precision
        # The user's prior is on the slopes, which are linear in all weights but the intercept's.
        to_slopes = self._columns.design.basis[:, 1:]
        is_used = to_slopes.any(axis=0)
        to_scores = to_slopes[:, is_used] / coef_prior.width
        precision[1:, 1:] = (to_scores @ to_scores.T)[1:, 1:]
        shortfall = coef_prior.centre / coef_prior.width - least_squares @ to_scores
        return np.linalg.solve(precision, to_scores @ shortfall), precision


def _log_skew_variance(skew: SkewPart) -> ScalarPrior:
    """Return the start and the bounds of log V_σ."""
    log_mean = -np.log(skew.variance_rate)
    low, high = _LOG_SKEW_VARIANCE_BOUNDS
    return ScalarPrior(log_mean, FLAT_WIDTH, low + min(log_mean, 0), high)


def _edges(stations: Array, blocks: Blocks) -> Array:
    """Return each block's next-door stations, padded with edges from its first to itself."""
    by_block = [
        adjacent_pairs(stations[members[:size]]) if size > 1 else np.empty((0, 2), int)
        for members, size in zip(blocks.members, blocks.sizes, strict=True)
    ]
    edges = np.zeros((len(by_block), max(map(len, by_block)), 2), np.int64)
    for padded, pairs in zip(edges, by_block, strict=True):
        padded[: len(pairs)] = pairs
    return edges


def _gridded(
    panel: Panel, design: Array, values: Array, blocks: Blocks, inexact: InexactCells | None
) -> GriddedData:
    design_grid = panel.spread(design)
    design_grid[:, 0] = 1.0  # the level also holds in the gaps
    value_grid = panel.spread(values[None])[:, 0]
    return GriddedData(
        values=np.ascontiguousarray(value_grid),
        missing=panel.missing,
        design=np.ascontiguousarray(design_grid.swapaxes(0, 1)),
        station=panel.station,
        blocks=blocks,
        inexact=inexact,
    )
