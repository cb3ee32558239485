"""The methods that the skew-t and the Gaussian multi-resolution estimators share."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._estimator.convergence import warn_on_bounds, warn_unless_converged
from ..._inputs.checks import check_choice, check_count, check_field, check_number
from ..._inputs.geometry import embed_sites
from ..._numerics import linalg
from ..._numerics.stopping import Stop
from ..._runtime.memory import check_memory
from ..._runtime.parallel import blocks, parallel_fill, parallel_map, serial_blas
from ..._runtime.random import root_seed
from ..._state import State, nest, section
from ..._typing import Array, RandomLike
from .._base import FieldModel
from .._regions import assign_regions
from .._sites import SiteMask
from . import simulate
from .correlation import Correlation, KernelCorrelation
from .fit import Fit, fit_model, join_regions
from .likelihood import Posterior, posterior
from .region import BLOCKS, DF_BOUNDS, Region
from .specification import specify_large_scale, specify_regions
from .stored import region_law


class MultiResolutionModel(FieldModel):
    """Regions with their own laws, linked by a Gaussian large-scale effect."""

    _gaussian: bool
    n_jobs: int | None
    loc_: Array
    scale_: Array
    skew_: Array
    loading_: Array

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to `X`, with one row per time and one column per site; NaN marks a gap."""
        X = check_field(self, X, reset=True)
        given = self._arguments()
        self._mask = mask = SiteMask.fit(X)
        points = None
        if given["sites"] is not None:
            points = embed_sites(given["sites"], given["metric"], X.shape[1], mask.active)
        with serial_blas():
            self.region_labels_, codes = assign_regions(given["regions"], X, mask, points)
            regions = specify_regions(given, X, mask, codes, points)
            between = None
            if given["large_scale"]:
                between = specify_large_scale(
                    given["large_scale_kernel"], codes, points, given["metric"]
                )
            fit = fit_model(
                regions,
                between,
                X,
                gaussian=self._gaussian,
                seed=root_seed(given["random_state"]),
                **{
                    name: given[name]
                    for name in ("max_iter", "tol", "n_draws", "n_jobs", "verbose")
                },
            )
            self.regions_ = mask.expand(codes, -1)
            on_bounds = self._store_regions(regions, fit) + self._store_large_scale(between, fit)
            if given["loading"] is None or isinstance(given["loading"], str):
                self._orient(between)
        self._points = points
        self._correlations = None
        self._build_laws()
        self._record(X, fit)
        if not self.converged_:
            warn_unless_converged(self, Stop.OUT_OF_ITERATIONS, self.n_iter_)
        warn_on_bounds(self, on_bounds)
        return self

    def _build_laws(self) -> None:
        active = self._mask.active
        codes = self.regions_[active]
        tasks = [
            (self, r, np.flatnonzero(codes == r), active, self._points, self._correlations)
            for r in range(len(self.df_))
        ]
        with serial_blas():
            self._laws = parallel_map(region_law, tasks, self.n_jobs)
            self._factor = linalg.cholesky(self.large_scale_correlation_)

    def _private_state(self) -> State:
        regions = {"sites.points": self._points, "regions.correlations": self._correlations}
        return super()._private_state() | nest("sites", self._mask.to_state()) | regions

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._mask = SiteMask.from_state(section(state, "sites"))
        self._points = state["sites.points"]
        self._correlations = state["regions.correlations"]
        self._build_laws()

    def _arguments(self) -> dict[str, Any]:
        given = {"skew": 0.0, "df": np.inf, "n_draws": 0} | self.get_params(deep=False)
        check_count(given["max_iter"], "max_iter")
        if given["n_draws"] is not None:
            check_count(given["n_draws"], "n_draws", 0)
        check_number(given["tol"], "tol", 0)
        check_choice(given["large_scale"], "large_scale", (True, False))
        check_choice(given["metric"], "metric", ("euclidean", "lonlat"))
        return given if given["large_scale"] else given | {"loading": 0.0}

    def _store_regions(self, regions: list[Region], fit: Fit) -> list[str]:
        pairs = list(zip(regions, fit.parts, strict=True))
        self._laws = parallel_map(Region.law, pairs, self.n_jobs)
        self.loc_, self.scale_, self.skew_, self.loading_ = np.full(
            (4, self.n_features_in_), np.nan
        )
        self.df_ = np.array([law.df for law in self._laws])
        self.kernel_, self.nugget_, on_bounds = [], np.empty(len(regions)), []
        for r, (region, theta) in enumerate(pairs):
            values = region.parameters(theta)
            for name in BLOCKS:
                getattr(self, f"{name}_")[region.sites] = values[name]
            own = region.split(theta)[1]
            kernel, self.nugget_[r], pressed = region.correlation.describe(own)
            self.kernel_.append(region.correlation.matrix(own) if kernel is None else kernel)
            if region.df is None and self.df_[r] < 1.001 * DF_BOUNDS[0]:
                pressed.append("df")
            on_bounds += [f"{name} of region {self.region_labels_[r]}" for name in pressed]
        self.n_parameters_ = sum(region.n_parameters for region in regions)
        return on_bounds

    def _store_large_scale(self, between: Correlation | None, fit: Fit) -> list[str]:
        between = between or Correlation(np.eye(len(self._laws)))
        self._factor = between.factor(fit.between)
        self.large_scale_correlation_ = between.matrix(fit.between)
        self.large_scale_kernel_, _, pressed = between.describe(fit.between)
        self.n_parameters_ += between.n_parameters
        return [f"large-scale {name}" for name in pressed]

    def _orient(self, between: Correlation | None) -> None:
        """Make loadings positive on average: per region if Σ may change sign, else overall."""
        totals = np.array([self.loading_[law.sites].sum() for law in self._laws])
        if type(between) in (Correlation, KernelCorrelation):
            totals[:] = totals.sum()
        signs = np.where(totals < 0, -1.0, 1.0)
        for law, sign in zip(self._laws, signs, strict=True):
            law.common *= sign
            self.loading_[law.sites] *= sign
        self._factor *= np.outer(signs, signs)
        self.large_scale_correlation_ *= np.outer(signs, signs)

    def _record(self, X: Array, fit: Fit) -> None:
        self.n_iter_, self.converged_, self._n_rows = fit.n_iter, fit.converged, len(X)
        totals = [
            (part.log_density.sum(), part.correction.sum()) for _, part in self._posteriors(X)
        ]
        self.log_likelihood_, correction = map(float, np.sum(totals, axis=0))
        self.log_likelihood_error_ = abs(correction)
        if not self._gaussian:
            self.n_draws_ = fit.n_draws

    def _posteriors(self, X: Array) -> Iterator[tuple[slice, Posterior]]:
        for rows in blocks(len(X), min(2**20 // len(self._laws), 2**14)):
            with serial_blas():
                joined = join_regions(
                    self._laws, self._factor, self._gaussian, X[rows], self.n_jobs
                )
                result = posterior(*joined, self.n_jobs)
            yield rows, result

    def score_samples(self, X: Any) -> Array:
        """Return the joint log-density of the observed values in each row."""
        check_is_fitted(self)
        X = check_field(self, X, reset=False)
        return np.concatenate([part.log_density for _, part in self._posteriors(X)])

    def predict(self, X: Any) -> Array:
        """Return `X` with each NaN replaced by its mean given the rest of its row."""
        check_is_fitted(self)
        filled = self._mask.fill_idle(check_field(self, X, reset=False))
        incomplete = np.flatnonzero(np.isnan(filled)[:, self._mask.active].any(axis=1))
        values = filled[incomplete]
        for rows, part in self._posteriors(values):
            tasks = [(values[rows], law, part.ratios[:, r]) for r, law in enumerate(self._laws)]
            parallel_fill(simulate.fill_gaps, tasks, self.n_jobs)
        filled[incomplete] = values
        return filled

    def sample(self, n_samples: int = 1, random_state: RandomLike = None) -> Array:
        """Draw independent rows, shape ``(n_samples, n_sites)``.

        Without `random_state`, the estimator's own is used.
        """
        check_is_fitted(self)
        field = self._mask.new_field(check_count(n_samples, "n_samples"))
        with serial_blas():
            simulate.draw(field, self._laws, self._factor, self._seed(random_state), self.n_jobs)
        return field

    def covariance(self) -> Array:
        """Return the covariance between sites that the model implies."""
        check_is_fitted(self)
        check_memory(16.0 * self.n_features_in_**2, "The covariance matrix", "Use sample instead.")
        matrix = self._mask.new_covariance()
        simulate.covariance(matrix, self._laws, self._factor)
        return matrix

    def _refit_parameters(self) -> dict[str, Any]:
        return {"regions": self.regions_}

    def _estimates(self) -> dict[str, float]:
        found = self._indexed(
            "df", "nugget", *(name for name in BLOCKS if name != "skew" or not self._gaussian)
        )
        kernels = {f"kernel[{r}]": kernel for r, kernel in enumerate(self.kernel_)}
        for name, kernel in (kernels | {"large_scale_kernel": self.large_scale_kernel_}).items():
            found |= report.kernel_estimates(kernel, name) if hasattr(kernel, "get_params") else {}
        pairs = (
            np.argwhere(np.tri(len(self._laws), k=-1)) if self.large_scale_kernel_ is None else ()
        )
        return found | {
            f"large_scale_correlation[{r},{q}]": self.large_scale_correlation_[r, q]
            for r, q in pairs
        }

    def summary(self) -> str:
        """Describe the fit, with one line per region."""
        check_is_fitted(self)
        sites = [law.sites for law in self._laws]
        table: dict[str, Any] = {"region": self.region_labels_, "sites": list(map(len, sites))}
        if not self._gaussian:
            table |= {"df": self.df_, "mean skew": [self.skew_[own].mean() for own in sites]}
        table |= {"mean loading": [self.loading_[own].mean() for own in sites]}
        table |= {"nugget": self.nugget_, "kernel": list(map(report.describe_kernel, self.kernel_))}
        large = self.large_scale_kernel_
        last = "" if large is None else f"large-scale kernel: {report.describe_kernel(large)}"
        return report.format_summary(self, self._n_rows, report.format_table(table), last)
