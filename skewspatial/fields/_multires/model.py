"""The `fit` that the skew-t and the Gaussian multi-resolution estimators share."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from ..._estimator.base import fresh_fit
from ..._estimator.convergence import warn_on_bounds, warn_unless_converged
from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.geometry import METRICS, embed_sites
from ..._numerics.stopping import Stop
from ..._runtime.parallel import serial_blas
from ..._runtime.random import root_seed
from ..._typing import Array
from .._regions import assign_regions
from .._sites import SiteMask
from .arguments import FieldArguments, RegionLayout
from .base import MultiResolutionBase
from .fit import FieldFit, FieldFitSettings, fit_field
from .joint import FieldStructure
from .parameters import DF_BOUNDS, RegionParameters
from .region import Region
from .rows import FieldRows
from .specification import specify_large_scale, specify_regions
from .structures import GivenCorrelation

# The upper bound is no cause for a warning: it only says that the tails are normal.
_DF_ON_BOUND = 1.001 * DF_BOUNDS[0]


class SkewTArguments(NamedTuple):
    """The arguments that only the skew-t estimator takes."""

    skew: Any
    df: Any
    n_draws: int | None


class MultiResolutionModel(MultiResolutionBase):
    """A multi-resolution model that is fitted by EM."""

    sites: Any
    metric: str
    regions: Any
    kernel: Any
    large_scale_kernel: Any
    large_scale: bool
    loc: Any
    scale: Any
    loading: Any
    nugget: Any
    max_iter: int
    tol: float
    verbose: int

    @abstractmethod
    def _skew_t_arguments(self) -> SkewTArguments:
        """Return these arguments, or the values that the model implies."""

    @fresh_fit
    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the free parameters by maximum likelihood.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites)
            Independent rows, whose order does not matter; NaN marks a gap.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        X = self._read_training_rows(X)
        settings = self._settings()
        arguments = self._arguments()
        with serial_blas():
            layout = self._divide_into_regions(X)
            data = FieldRows.sorted(X, layout.mask.active)
            structure = FieldStructure(
                regions=specify_regions(arguments, layout, data),
                large_scale=specify_large_scale(arguments, layout) if self.large_scale else None,
                is_gaussian=self._is_gaussian,
            )
            fit = fit_field(structure, data, settings)
            on_bounds = self._store_regions(structure.regions, fit.parameters.regions)
            on_bounds += self._store_large_scale(structure, fit.parameters.large_scale)
        self._build_law(layout)
        self._store_diagnostics(X, fit)
        warn_unless_converged(self, fit.stop, fit.n_iter)
        warn_on_bounds(self, on_bounds)
        return self

    def _settings(self) -> FieldFitSettings:
        n_draws = self._skew_t_arguments().n_draws
        return FieldFitSettings(
            max_iter=check_count(self.max_iter, "max_iter"),
            n_draws=None if n_draws is None else check_count(n_draws, "n_draws", 0),
            tol=check_number(self.tol, "tol", 0),
            seed=root_seed(self.random_state),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _arguments(self) -> FieldArguments:
        check_choice(self.large_scale, "large_scale", (True, False))
        check_choice(self.metric, "metric", METRICS)
        skew_t = self._skew_t_arguments()
        return FieldArguments(
            metric=self.metric,
            kernel=self.kernel,
            large_scale_kernel=self.large_scale_kernel,
            loc=self.loc,
            scale=self.scale,
            skew=skew_t.skew,
            loading=self.loading if self.large_scale else 0.0,
            df=skew_t.df,
            nugget=self.nugget,
        )

    def _divide_into_regions(self, X: Array) -> RegionLayout:
        mask = SiteMask.fit(X)
        points = None
        if self.sites is not None:
            points = embed_sites(self.sites, self.metric, X.shape[1], mask.active)
        self.region_labels_, codes = assign_regions(self.regions, X, mask, points)
        self.regions_ = mask.expand(codes, fill=-1)
        return RegionLayout(mask, codes, points)

    def _store_regions(self, regions: list[Region], estimates: list[RegionParameters]) -> list[str]:
        """Set the attributes of the sites and regions, and name the estimates on a bound."""
        self.loc_ = np.full(self.n_features_in_, np.nan)
        self.scale_ = np.full(self.n_features_in_, np.nan)
        self.skew_ = np.full(self.n_features_in_, np.nan)
        self.loading_ = np.full(self.n_features_in_, np.nan)
        self.df_ = np.empty(len(regions))
        self.nugget_ = np.empty(len(regions))
        self.kernel_ = []
        self.n_parameters_ = sum(region.n_parameters for region in regions)
        on_bounds = []
        for r, (region, parameters) in enumerate(zip(regions, estimates, strict=True)):
            at_sites = region.site_parameters(parameters)
            self.loc_[region.sites] = at_sites.loc
            self.scale_[region.sites] = at_sites.scale
            self.skew_[region.sites] = at_sites.skew
            self.loading_[region.sites] = at_sites.loading
            self.df_[r] = region.df(parameters)

            correlation = region.correlation.describe(parameters.correlation)
            self.nugget_[r] = correlation.nugget
            if correlation.kernel is None:
                self.kernel_.append(region.correlation.matrix(parameters.correlation))
            else:
                self.kernel_.append(correlation.kernel)

            names = list(correlation.on_bounds)
            if region.fixed.df is None and self.df_[r] < _DF_ON_BOUND:
                names.append("df")
            on_bounds += [f"{name} of region {self.region_labels_[r]}" for name in names]
        return on_bounds

    def _store_large_scale(self, structure: FieldStructure, theta: Array) -> list[str]:
        """Set the attributes of Σ, and name the estimates on a bound."""
        large_scale = structure.large_scale or GivenCorrelation(np.eye(len(structure.regions)))
        estimate = large_scale.describe(theta)
        self.large_scale_kernel_ = estimate.kernel
        self.large_scale_correlation_ = large_scale.matrix(theta)
        self.n_parameters_ += large_scale.n_parameters
        if all(region.fixed.loading is None for region in structure.regions):
            self._orient(structure.regions, per_region=large_scale.allows_sign_changes)
        return [f"large-scale {name}" for name in estimate.on_bounds]

    def _orient(self, regions: list[Region], per_region: bool) -> None:
        """Make the loadings positive on average, since the signs of ζ and X are not identified."""
        totals = np.array([self.loading_[region.sites].sum() for region in regions])
        if not per_region:
            totals[:] = totals.sum()
        signs = np.where(totals < 0, -1.0, 1.0)
        for region, sign in zip(regions, signs, strict=True):
            self.loading_[region.sites] *= sign
        self.large_scale_correlation_ *= np.outer(signs, signs)

    def _store_diagnostics(self, X: Array, fit: FieldFit) -> None:
        self._n_rows = len(X)
        self.n_iter_ = fit.n_iter
        self.converged_ = fit.stop is Stop.CONVERGED
        if not self._is_gaussian:
            self.n_draws_ = fit.n_draws
        self.log_likelihood_ = 0.0
        correction = 0.0
        for _, posterior in self._posteriors(X):
            self.log_likelihood_ += float(posterior.log_density.sum())
            correction += float(posterior.correction.sum())
        self.log_likelihood_error_ = abs(correction)
