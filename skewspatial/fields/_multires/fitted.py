"""From estimates in the user's terms to the distribution, after a fit and after loading alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._process.covariance import KernelWithNugget
from ..._process.families import JITTER
from ..._typing import Array
from ...kernels._forms import form_of
from .correlation import shrunk
from .law import RegionLaw
from .parameters import ATANH_BOUND, SiteParameters

_LARGEST_SHARE = np.tanh(ATANH_BOUND)  # the fit holds even a fixed skew or loading to this


@dataclass
class FittedRegion:
    """A region's estimates. `kernel` acts at `points`, unless it is the matrix Ψ itself."""

    sites: Array
    parameters: SiteParameters
    df: float
    kernel: Any
    nugget: float
    points: Array | None

    def _correlation(self) -> Array:
        if isinstance(self.kernel, np.ndarray):
            return self.kernel
        assert self.points is not None
        form = form_of(self.kernel, n_axes=self.points.shape[1])
        return KernelWithNugget(form, max(self.nugget, JITTER)).matrix(CrossLags(self.points))

    def law(self) -> RegionLaw:
        """Return the distribution, by equation (4)."""
        skew = np.clip(self.parameters.skew, -_LARGEST_SHARE, _LARGEST_SHARE)
        loading = np.clip(self.parameters.loading, -_LARGEST_SHARE, _LARGEST_SHARE)
        fine_scale = self.parameters.scale * np.sqrt(1 - loading**2)
        noise_factor = factorise(self._correlation())
        noise_factor *= (fine_scale * np.sqrt(1 - skew**2))[:, None]
        return RegionLaw(
            sites=self.sites,
            loc=self.parameters.loc,
            x_weights=self.parameters.scale * loading,
            u_weights=fine_scale * skew,
            noise_factor=noise_factor,
            df=self.df,
        )


def factorise(correlation: Array) -> Array:
    """Return the Cholesky factor of a fitted correlation matrix.

    EM holds an unstructured one as its factor, whose product may round to a singular matrix.
    """
    try:
        return linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return linalg.cholesky(shrunk(correlation, JITTER))
