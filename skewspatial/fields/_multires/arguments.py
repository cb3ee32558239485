"""The estimators' arguments that describe the model, and the checks of the fixed values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.checks import check_range
from ..._numerics import linalg
from ..._typing import Array
from .._sites import SiteMask
from .parameters import FixedParameters


@dataclass
class RegionLayout:
    """The sites in the fit: for each active one its region's number, and perhaps its point."""

    mask: SiteMask
    codes: Array
    points: Array | None

    @property
    def sizes(self) -> Array:
        """The number of sites in each region."""
        return np.bincount(self.codes)

    def members(self) -> list[Array]:
        """Return each region's positions among the active sites."""
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes)[:-1])


@dataclass
class FieldArguments:
    """The arguments as the user gave them; the Gaussian model has no skew and an infinite df."""

    metric: str
    kernel: Any
    large_scale_kernel: Any
    loc: Any
    scale: Any
    skew: Any
    loading: Any
    df: Any
    nugget: Any

    def fixed_parameters(self, layout: RegionLayout) -> list[FixedParameters]:
        """Return what is fixed in each region."""
        has_one_loading = isinstance(self.loading, str)
        if has_one_loading and self.loading != "region":
            raise ValueError(f'loading must be None, "region" or numeric; got {self.loading!r}.')
        if isinstance(self.skew, str):
            raise ValueError(
                f"skew must be None or numeric; got {self.skew!r}. In this model it is the value "
                "of delta, between -1 and 1, and None already estimates one for each site."
            )
        loc = _per_site(self.loc, "loc", layout, -np.inf, np.inf)
        scale = _per_site(self.scale, "scale", layout, 0, np.inf)
        skew = _per_site(self.skew, "skew", layout, -1, 1)
        loading = _per_site(None if has_one_loading else self.loading, "loading", layout, -1, 1)
        df = self._dfs(len(layout.sizes))
        return [
            FixedParameters(loc[r], scale[r], skew[r], loading[r], df[r], has_one_loading)
            for r in range(len(df))
        ]

    def _dfs(self, n_regions: int) -> list[float | None]:
        _check_per_region(self.df, "df", n_regions)
        if self.df is None:
            return [None] * n_regions
        df = self.df if np.all(self.df == np.inf) else check_range(self.df, "df", 1)
        return np.full(n_regions, df).tolist()

    def nuggets(self, n_regions: int) -> list[float | None]:
        """Return each region's nugget, or None where it is to be estimated."""
        _check_per_region(self.nugget, "nugget", n_regions)
        if self.nugget is None:
            return [None] * n_regions
        try:
            nugget = check_range(self.nugget, "nugget", 0, 1, closed=True)
        except ValueError as error:
            raise ValueError(
                f"{error} In this model it is the share in (1 - nugget) * kernel + nugget * I, not "
                "a variance in the data's units. A kriging model's nugget_share_ is such a share."
            ) from None
        return np.full(n_regions, nugget).tolist()


def _per_site(
    value: Any, name: str, layout: RegionLayout, low: float, high: float
) -> list[Array | None]:
    """Return each region's checked values, from a number or one per site or region."""
    n_columns = layout.mask.n_sites
    n_regions = len(layout.sizes)
    if value is None:
        return [None] * n_regions
    if np.shape(value) == (n_columns,):
        value = np.asarray(value)[layout.mask.active]
    elif np.shape(value) == (n_regions,):
        value = np.asarray(value)[layout.codes]
    elif np.ndim(value):
        raise ValueError(
            f"{name} must be None, a number, or one number per site ({n_columns}) or per region "
            f"({n_regions}); got shape {np.shape(value)}."
        )
    values = np.full(len(layout.codes), check_range(value, name, low, high))
    return [values[members] for members in layout.members()]


def _check_per_region(value: Any, name: str, n_regions: int) -> None:
    if np.shape(value) not in [(), (n_regions,)]:
        raise ValueError(f"{name} must be None, a number, or one number per region ({n_regions}).")


def given_matrix(kernel: Any, name: str, size: int) -> Array | None:
    """Return `kernel` as a checked correlation matrix, if a matrix is what it is."""
    if np.ndim(kernel) != 2:
        return None
    matrix = check_range(kernel, name)
    is_correlation = (
        matrix.shape == (size, size)
        and np.allclose(matrix, matrix.T)
        and np.allclose(matrix.diagonal(), 1)
        and linalg.factor_in_place(matrix.copy())
    )
    if not is_correlation:
        raise ValueError(
            f"{name} as a matrix must be a positive-definite {size} x {size} correlation."
        )
    return matrix
