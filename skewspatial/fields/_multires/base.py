"""What a fitted multi-resolution model does: score, fill gaps, simulate, report and be saved."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._inputs.checks import check_field
from ..._runtime.memory import check_memory
from ..._runtime.parallel import blocks, parallel_map, serial_blas
from ..._state import State, nest, section
from ..._typing import Array
from .._independent_rows import IndependentRowsModel
from .._sites import SiteMask
from . import simulate
from .arguments import RegionLayout
from .fitted import FittedRegion, factorise
from .latent import LatentPosterior
from .law import FieldLaw
from .likelihood import field_posterior, summarise_field
from .parameters import SiteParameters
from .rows import FieldRows

# A batch's summaries and moments take memory by rows × regions, and a region's values by rows.
_CELLS_PER_BATCH = 2**20
_MOST_ROWS_PER_BATCH = 2**14
_BYTES_PER_COVARIANCE = 16.0  # the matrix, and one temporary


class MultiResolutionBase(IndependentRowsModel):
    """Regions with their own laws, linked by a Gaussian large-scale effect."""

    _is_gaussian: ClassVar[bool]

    regions_: Array
    region_labels_: Array
    loc_: Array
    scale_: Array
    skew_: Array
    loading_: Array
    df_: Array
    nugget_: Array
    kernel_: list[Any]
    large_scale_kernel_: Any
    large_scale_correlation_: Array

    @property
    def _mask(self) -> SiteMask:
        return self._layout.mask

    def _log_density(self, values: Array) -> Array:
        return np.concatenate([posterior.log_density for _, posterior in self._posteriors(values)])

    def predict(self, X: Any) -> Array:
        """Fill the gaps in a field.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites)
            The field; NaN marks a gap.

        Returns
        -------
        ndarray of shape (n_times, n_sites)
            A copy of `X` with each NaN replaced by its mean given the rest of its row. A site
            that had no training data keeps its NaN.
        """
        check_is_fitted(self)
        mask = self._mask
        filled = mask.fill_idle(check_field(self, X, reset=False))
        incomplete = np.flatnonzero(np.isnan(filled)[:, mask.active].any(axis=1))
        values = filled[incomplete]
        for rows, posterior in self._posteriors(values):
            tasks = [
                (values[rows], region, posterior.ratios[:, r])
                for r, region in enumerate(self._law.regions)
            ]
            parallel_map(simulate.fill_region, tasks, self.n_jobs)
        filled[incomplete] = values
        return filled

    def _draw(self, n_rows: int, seed: int) -> Array:
        field = self._mask.new_field(n_rows)
        with serial_blas():
            simulate.draw(field, self._law, seed, self.n_jobs)
        return field

    def covariance(self) -> Array:
        """Return the covariance between sites that the model implies.

        Returns
        -------
        ndarray of shape (n_sites, n_sites)
            Zero for a constant site, and NaN for one that had no data.
        """
        check_is_fitted(self)
        n_bytes = _BYTES_PER_COVARIANCE * self.n_features_in_**2
        check_memory(n_bytes, "The covariance matrix", "Use sample instead.")
        matrix = self._mask.new_covariance()
        simulate.add_covariance(matrix, self._law)
        return matrix

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            The likelihood and the criteria, and one line for each region.
        """
        check_is_fitted(self)
        region_sites = [region.sites for region in self._law.regions]
        table: dict[str, Any] = {"region": self.region_labels_}
        table["sites"] = [len(sites) for sites in region_sites]
        if not self._is_gaussian:
            table["df"] = self.df_
            table["mean skew"] = [self.skew_[sites].mean() for sites in region_sites]
        table["mean loading"] = [self.loading_[sites].mean() for sites in region_sites]
        table["nugget"] = self.nugget_
        table["kernel"] = [report.describe_kernel(kernel) for kernel in self.kernel_]
        sections: list[str] = [report.format_table(table)]
        if self.large_scale_kernel_ is not None:
            kernel = report.describe_kernel(self.large_scale_kernel_)
            sections.append(f"large-scale kernel: {kernel}")
        return report.format_summary(self, self._n_rows, *sections)

    def _posteriors(self, X: Array) -> Iterator[tuple[slice, LatentPosterior]]:
        """Yield batches of rows, each with its densities and latent moments."""
        size = min(_CELLS_PER_BATCH // len(self._law.regions), _MOST_ROWS_PER_BATCH)
        for rows in blocks(len(X), size):
            with serial_blas():
                summary, prior = summarise_field(self._law, FieldRows(X[rows]), self.n_jobs)
                posterior = field_posterior(summary, prior, self.n_jobs)
            yield rows, posterior

    def _refit_parameters(self) -> dict[str, Any]:
        return {"regions": self.regions_}

    def _estimates(self) -> dict[str, float]:
        names = ["df", "nugget", "loc", "scale", "skew", "loading"]
        if self._is_gaussian:
            names.remove("skew")
        estimates = self._indexed(*names)
        for r, kernel in enumerate(self.kernel_):
            if not isinstance(kernel, np.ndarray):
                estimates |= report.kernel_estimates(kernel, f"kernel[{r}]")
        if self.large_scale_kernel_ is not None:
            return estimates | report.kernel_estimates(
                self.large_scale_kernel_, "large_scale_kernel"
            )
        for r, q in np.argwhere(np.tri(len(self.df_), k=-1)):
            estimates[f"large_scale_correlation[{r},{q}]"] = self.large_scale_correlation_[r, q]
        return estimates

    def _private_state(self) -> State:
        state = super()._private_state() | nest("sites", self._mask.to_state())
        state["sites.points"] = self._layout.points
        state["regions.correlations"] = self._correlations
        return state

    def _restore(self, state: State) -> None:
        super()._restore(state)
        mask = SiteMask.from_state(section(state, "sites"))
        layout = RegionLayout(mask, self.regions_[mask.active], state["sites.points"])
        self._build_law(layout, state["regions.correlations"])

    def _build_law(self, layout: RegionLayout, correlations: list[Array] | None = None) -> None:
        """Build the distribution from the fitted attributes.

        A file of release 0.1.0 has no points for the kernels, and brings `correlations` instead.
        """
        self._layout = layout
        self._correlations = correlations
        kernels = self.kernel_ if correlations is None else correlations
        tasks = []
        for r, members in enumerate(layout.members()):
            sites = layout.mask.active[members]
            parameters = SiteParameters(
                self.loc_[sites], self.scale_[sites], self.skew_[sites], self.loading_[sites]
            )
            region = FittedRegion(
                sites,
                parameters,
                df=float(self.df_[r]),
                kernel=kernels[r],
                nugget=float(self.nugget_[r]),
                points=None if layout.points is None else layout.points[members],
            )
            tasks.append((region,))
        with serial_blas():
            self._law = FieldLaw(
                regions=parallel_map(FittedRegion.law, tasks, self.n_jobs),
                large_scale_factor=factorise(self.large_scale_correlation_),
                is_gaussian=self._is_gaussian,
            )
