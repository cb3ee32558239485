"""The variables of a result: mean, standard deviation, quantiles and exceedance."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from .._inputs.checks import check_range
from .._runtime.extras import require
from .._typing import Array
from ..distributions import PredictiveDistribution

_LEVEL_DIMENSIONS = {"quantile": "probability", "exceedance": "threshold"}


def _read_levels(given: Any, name: str, low: float, high: float) -> Array:
    levels = np.atleast_1d(check_range(given, name, low, high))
    if levels.ndim > 1 or len(np.unique(levels)) < len(levels):
        raise ValueError(f"{name} must be a list of distinct numbers; got {given!r}.")
    return levels


@dataclass(frozen=True)
class RequestedStatistics:
    """What to say of each place. They travel as layers: mean, std, quantiles, exceedances."""

    probabilities: Array
    thresholds: Array

    @classmethod
    def of(cls, quantiles: Any, thresholds: Any) -> Self:
        """Check the arguments."""
        probabilities = _read_levels(quantiles, "quantiles", 0, 1)
        return cls(probabilities, _read_levels(thresholds, "thresholds", -np.inf, np.inf))

    @property
    def n_layers(self) -> int:
        """The number of values for each place and variable."""
        return 2 + len(self.probabilities) + len(self.thresholds)

    def of_distribution(self, distribution: PredictiveDistribution) -> Array:
        """Return the layers, of shape (n_layers, n_places) or (n_layers, n_places, n_variables)."""
        mean, variance = distribution.stats()
        layers = [mean, np.sqrt(variance)]
        column = (-1,) + (1,) * mean.ndim
        if self.probabilities.size:
            layers.extend(distribution.ppf(self.probabilities.reshape(column)))
        if self.thresholds.size:
            layers.extend(distribution.sf(self.thresholds.reshape(column)))
        return np.array(layers)

    def of_draws(self, draws: Array) -> Array:
        """Return the same layers from draws along the first axis; NaN where those are."""
        mean = draws.mean(axis=0)
        layers = [mean, draws.std(axis=0, ddof=1)]
        layers += [np.quantile(draws, probability, axis=0) for probability in self.probabilities]
        layers += [np.mean(draws > threshold, axis=0) for threshold in self.thresholds]
        return np.where(np.isnan(mean), np.nan, layers)

    def dataset(self, layers: Array, dims: tuple[Hashable, ...], model: Any) -> Any:
        """Name the layers, without copying them. Any variables come before the places' `dims`."""
        coords: dict[str, Any] = {}
        if layers.ndim > 1 + len(dims):
            dims = ("variable", *dims)
            coords["variable"] = list(model.variables_)
        variables = {"mean": (dims, layers[0]), "std": (dims, layers[1])}
        quantiles, exceedances = np.split(layers[2:], [len(self.probabilities)])
        for name, levels, values in [
            ("quantile", self.probabilities, quantiles),
            ("exceedance", self.thresholds, exceedances),
        ]:
            if levels.size:
                variables[name] = ((_LEVEL_DIMENSIONS[name], *dims), values)
                coords[_LEVEL_DIMENSIONS[name]] = levels
        return require("xarray", "gis").Dataset(variables, coords)


def flatten(result: Any) -> Any:
    """Give each quantile, exceedance and variable of a result a name of its own.

    rioxarray then writes a grid as one file with named bands, and ``to_dataframe()`` gives one row
    for each polygon.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`predict_grid` or :func:`predict_polygons`.

    Returns
    -------
    xarray.Dataset
        With variables such as "mean", "quantile_0.05" and "exceedance_500", and without draws.
    """
    split = [*_LEVEL_DIMENSIONS.values(), "variable"]
    layers = {}
    for name, values in result.drop_dims("draw", errors="ignore").data_vars.items():
        dims = [dim for dim in split if dim in values.dims]
        for labels in product(*(values[dim].to_numpy().tolist() for dim in dims)):
            parts = [name, *(_as_text(label) for label in labels)]
            layers["_".join(parts)] = values.sel(dict(zip(dims, labels, strict=True)), drop=True)
    return require("xarray", "gis").Dataset(layers, attrs=result.attrs)


def _as_text(label: Any) -> str:
    return repr(label).removesuffix(".0") if isinstance(label, float) else str(label)
