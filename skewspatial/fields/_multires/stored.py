"""From the fitted attributes back to the distributions, after a fit and after loading alike."""

from typing import Any

import numpy as np

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._process.covariance import KernelWithNugget
from ..._process.families import JITTER
from ..._typing import Array
from ...kernels._forms import form_of
from .law import RegionLaw


def region_law(model: Any, r: int, members: Array, active: Array, points: Any, given: Any) -> Any:
    """Return the distribution of region `r`."""
    sites = active[members]
    kernel = model.kernel_[r] if given is None else given[r]
    if not isinstance(kernel, np.ndarray):
        form = form_of(kernel, points.shape[1])
        share = max(model.nugget_[r], JITTER)
        kernel = KernelWithNugget(form, share).matrix(CrossLags(points[members]))
    scale = model.scale_[sites]
    skew = model.skew_[sites]
    loading = model.loading_[sites]
    local = scale * np.sqrt(1 - loading**2)
    factor = linalg.cholesky(kernel) * (local * np.sqrt(1 - skew**2))[:, None]
    df = float(model.df_[r])
    return RegionLaw(sites, model.loc_[sites], scale * loading, local * skew, factor, df)
