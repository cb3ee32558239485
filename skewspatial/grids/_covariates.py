"""The values of a model's covariates at any places."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._inputs.crs import check_both_or_neither, reproject
from .._inputs.rasters import RasterGrid, RasterLayer
from .._inputs.variables import is_dataset
from .._typing import Array


def by_column(covariates: Any, wanted: list[Any]) -> Mapping[Hashable, Any]:
    """Check the argument; only a Dataset may hold other columns than the `wanted` ones."""
    if covariates is None:
        covariates = {}
    elif is_dataset(covariates):
        covariates = {name: covariates[name] for name in wanted if name in covariates.variables}
    if not isinstance(covariates, Mapping):
        raise TypeError(
            "covariates must be a Dataset, or a dict from the names of columns to rasters or "
            f"single values; got {type(covariates).__name__}."
        )
    if unknown := [name for name in covariates if name not in wanted]:
        raise ValueError(f"covariates has {unknown}, but the model's columns are {wanted}.")
    return covariates


@dataclass(frozen=True)
class MappedCovariates:
    """Columns that come from `rasters`, and `constants` that are the same everywhere."""

    rasters: dict[Hashable, RasterLayer]
    constants: dict[Hashable, Any]

    @classmethod
    def of(cls, covariates: Any, wanted: list[Any]) -> Self:
        """Read the `wanted` columns from the argument."""
        rasters = {}
        constants = {}
        for name, given in by_column(covariates, wanted).items():
            if np.ndim(given):
                rasters[name] = RasterLayer.of(given, f"The covariate {name!r}")
            else:
                constants[name] = given.to_numpy()[()] if hasattr(given, "dims") else given
        return cls(rasters, constants)

    @property
    def names(self) -> list[Hashable]:
        """The names of all columns."""
        return [*self.rasters, *self.constants]

    def related_to(self, crs: str | None, side: str, grid: RasterGrid | None = None) -> Self:
        """Check that places in `crs`, which belong to `side`, can be found in each raster.

        A raster with the very cells of the `grid` needs no CRS of its own.
        """
        rasters = {}
        for name, layer in self.rasters.items():
            if layer.grid.crs is None and grid is not None and layer.grid.has_cells_of(grid):
                layer = replace(layer, grid=replace(layer.grid, crs=crs))
            names = f"the covariate {name!r}", side
            check_both_or_neither(layer.grid.crs, crs, names)
            rasters[name] = layer
        return replace(self, rasters=rasters)

    def at(self, xy: Array, crs: str | None) -> tuple[dict[Hashable, Array], Array]:
        """Return each raster's values at some places, and which places have them all."""
        columns = {}
        is_complete = np.ones(len(xy), bool)
        in_system: dict[str | None, Array] = {}
        for name, layer in self.rasters.items():
            target = layer.grid.crs
            if target not in in_system:
                in_system[target] = reproject(xy, crs, target)
            columns[name], has_value = layer.at(in_system[target])
            is_complete &= has_value
        return columns, is_complete
