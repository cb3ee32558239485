"""A covariance that is a sum of products, such as a kernel in space times another in time.

Each `Correlation` looks at some of a point's columns, and a `Product` of them has a weight.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd, imul
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from .._numerics.lags import CrossLags, Lags
from .._typing import Array
from ..kernels._form import KernelForm
from ..kernels._stationary import StationaryForm
from .covariance import Covariance, RowNoise

NUGGET = "nugget"
_ANY_DISTANCE = np.logspace(-20, 20, 801)
_LABELS_APART = 100.0


class Axes(NamedTuple):
    """A run of a point's columns."""

    start: int
    stop: int

    @property
    def columns(self) -> slice:
        """The run as an index."""
        return slice(self.start, self.stop)


@dataclass(frozen=True)
class Correlation(ABC):
    """A correlation between points that depends on their `axes` alone."""

    axes: Axes

    @property
    def n_parameters(self) -> int:
        """The number of derivatives that `differentiate` gives."""
        return 0

    @abstractmethod
    def evaluate(self, lags: Lags) -> Array:
        """Return the correlations, given the lags on its own axes."""

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the correlations, and their derivative in each free parameter."""
        return self.evaluate(lags), []

    def held(self) -> Self:
        """Return the same correlation without free parameters."""
        return self

    def diagonal(self, coordinates: Array) -> Array | float:
        """Return its value between each point and itself, given the points' own axes."""
        return 1.0

    def stretch(self) -> Array:
        """Return M such that points a unit apart in ``points @ M`` have lost much correlation."""
        return np.eye(self.axes.stop - self.axes.start)


@dataclass(frozen=True)
class ByKernel(Correlation):
    """The correlation that a kernel gives."""

    form: KernelForm
    n_free: int = 0

    @property
    def n_parameters(self) -> int:
        return self.n_free

    def held(self) -> Self:
        return replace(self, n_free=0)

    def evaluate(self, lags: Lags) -> Array:
        return self.form.evaluate(lags)

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        return self.form.differentiate(lags) if self.n_free else super().differentiate(lags)

    def stretch(self) -> Array:
        n_axes = self.axes.stop - self.axes.start
        stretch = self.form.stretch(n_axes)
        if stretch is not None:
            return stretch
        ray = np.outer(_ANY_DISTANCE, np.eye(n_axes)[0])
        values = self.evaluate(CrossLags(ray, np.zeros((1, n_axes)))).ravel()
        return np.eye(n_axes) / _ANY_DISTANCE[np.abs(values - 1 / np.e).argmin()]


@dataclass(frozen=True)
class Joint(Correlation):
    """A kernel in `space` that counts time as one more direction, so that it is not separable.

    The last of the axes is the time, of whose kernel only the length is used.
    """

    space: ByKernel
    time: ByKernel
    names: tuple[str, str]

    @property
    def n_parameters(self) -> int:
        return self.space.n_free + self.time.n_free

    def held(self) -> Self:
        return replace(self, space=self.space.held(), time=self.time.held())

    def _split(self, lags: Lags) -> tuple[StationaryForm, Lags, Array]:
        """Return the spatial form, the lags in space, and the scaled lags in time."""
        assert isinstance(self.space.form, StationaryForm)
        n_axes = self.axes.stop - self.axes.start
        in_time = lags.along(slice(n_axes - 1, n_axes)).distance
        scaled = in_time * (1 / self.time.form.kernel.length_scale)
        return self.space.form, lags.along(slice(n_axes - 1)), scaled

    def evaluate(self, lags: Lags) -> Array:
        form, in_space, in_time = self._split(lags)
        return form.evaluate_beside(in_space, in_time)

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        form, in_space, in_time = self._split(lags)
        values, derivatives = form.differentiate_beside(in_space, in_time)
        return values, derivatives[: self.space.n_free] + derivatives[-1:] * self.time.n_free

    def stretch(self) -> Array:
        return block_diag(self.space.stretch(), self.time.stretch())


class SameLabel(Correlation):
    """One between points with the same label, such as a station's number, and otherwise zero."""

    def evaluate(self, lags: Lags) -> Array:
        return (lags.distance == 0).astype(np.float64)

    def stretch(self) -> Array:
        return _LABELS_APART * super().stretch()


@dataclass(frozen=True)
class ByLabel(Correlation):
    """Covariances from a `table`, with a row and a column for each label."""

    table: Array

    def evaluate(self, lags: Lags) -> Array:
        return self.table[lags.labels]

    def diagonal(self, coordinates: Array) -> Array:
        return self.table.diagonal()[coordinates[0].astype(np.intp)]


class InnerProduct(Correlation):
    """The inner product of features of unit length, such as the harmonics of a cycle."""

    def evaluate(self, lags: Lags) -> Array:
        return 1 - np.square(lags.distance) / 2


class Product(NamedTuple):
    """The product of the correlations that are named as its `factors`, times a `weight`."""

    factors: tuple[str, ...]
    weight: float


@dataclass(frozen=True)
class SumOfProducts(Covariance):
    """``Σ products + nugget · I``.

    The free parameters are those of the `correlations` in turn, and then the logarithms of the
    `free_weights`, which are named like the `products`, or "nugget". The diagonal of any
    `noise_factor` multiplies the nugget.
    """

    correlations: dict[str, Correlation]
    products: dict[str, Product]
    nugget: float
    free_weights: tuple[str, ...] = ()
    row_noise: RowNoise | None = None
    noise_factor: Correlation | None = None

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each product, and of the nugget."""
        return {name: one.weight for name, one in self.products.items()} | {NUGGET: self.nugget}

    @property
    def parameters(self) -> list[tuple[str, int | None]]:
        """Each free parameter's correlation and its number there, or its weight and None."""
        of_correlations = [
            (name, k) for name, one in self.correlations.items() for k in range(one.n_parameters)
        ]
        return [*of_correlations, *((name, None) for name in self.free_weights)]

    def _own_lags(self, lags: Lags) -> dict[str, Lags]:
        """Return each correlation's lags; those on the same axes share their distances."""
        by_axes = {one.axes: lags.along(one.axes.columns) for one in self.correlations.values()}
        return {name: by_axes[one.axes] for name, one in self.correlations.items()}

    def between(self, lags: Lags) -> Array:
        own_lags = self._own_lags(lags)
        values = {name: one.evaluate(own_lags[name]) for name, one in self.correlations.items()}
        parts = (_multiplied(product, values) for product in self.products.values())
        return reduce(iadd, parts)

    def variance(self, coordinates: Array) -> Array | float:
        diagonals = {
            name: one.diagonal(coordinates[one.axes.columns])
            for name, one in self.correlations.items()
        }
        signal = sum(_multiplied(product, diagonals) for product in self.products.values())
        return signal + self.noise(coordinates)

    def noise(self, coordinates: Array) -> Array | float:
        factor = self.noise_factor
        if factor is None:
            return self.nugget
        return self.nugget * factor.diagonal(coordinates[factor.axes.columns])

    def stretch(self, n_axes: int) -> Array:
        """Return a matrix with a block of columns for each correlation."""
        correlations = self.correlations.values()
        selection = np.hstack([np.eye(n_axes)[:, one.axes.columns] for one in correlations])
        return selection @ block_diag(*(one.stretch() for one in correlations))

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        own_lags = self._own_lags(lags)
        values = {}
        slopes = {}
        for name, correlation in self.correlations.items():
            values[name], slopes[name] = correlation.differentiate(own_lags[name])
        derivatives = []
        for name, own_slopes in slopes.items():
            if own_slopes:
                cofactor = self._cofactor(name, values)
                derivatives += [cofactor * slope for slope in own_slopes]
        parts = {name: _multiplied(product, values) for name, product in self.products.items()}
        first, *others = parts.values()
        total = reduce(iadd, others, first.copy())
        for name in self.free_weights:
            derivatives.append(np.zeros_like(total) if name == NUGGET else parts[name])
        return total, derivatives

    def differentiate_variance(self, coordinates: Array) -> list[Array | float]:
        weights = self.weights
        return [weights[name] if k is None else 0.0 for name, k in self.parameters]

    def _cofactor(self, name: str, values: dict[str, Array]) -> Array:
        """Return what multiplies one correlation in the sum."""
        others = [
            Product(tuple(other for other in factors if other != name), weight)
            for factors, weight in self.products.values()
            if name in factors
        ]
        return reduce(iadd, [_multiplied(product, values) for product in others])

    def with_row_noise(self, rows: RowNoise) -> Self:
        """Return the covariance with further noise at the observed points."""
        return replace(self, row_noise=rows)

    def held(self) -> Self:
        """Return the same covariance without free parameters."""
        correlations = {name: one.held() for name, one in self.correlations.items()}
        return replace(self, correlations=correlations, free_weights=())

    def joined(self, name: str) -> Self:
        """Make the first product's kernels, in space and then in time, one `Joint` of its name."""
        (space_name, time_name), weight = self.products[name]
        others = dict(self.correlations)
        space = others.pop(space_name)
        time = others.pop(time_name)
        assert isinstance(space, ByKernel) and isinstance(time, ByKernel)
        joint = Joint(Axes(space.axes.start, time.axes.stop), space, time, (space_name, time_name))
        products = self.products | {name: Product((name,), weight)}
        return replace(self, correlations={name: joint} | others, products=products)

    @property
    def kernels(self) -> dict[str, ByKernel]:
        """The correlations that kernels give, and the parts of any joint one."""
        kernels: dict[str, ByKernel] = {}
        for name, one in self.correlations.items():
            if isinstance(one, Joint):
                kernels.update(zip(one.names, (one.space, one.time), strict=True))
            elif isinstance(one, ByKernel):
                kernels[name] = one
        return kernels

    def only(self, names: Collection[str]) -> Self:
        """Return the sum of some of the products; it has the noise if "nugget" is among them."""
        products = {name: one for name, one in self.products.items() if name in names}
        used = {factor for product in products.values() for factor in product.factors}
        return replace(
            self,
            correlations={name: one for name, one in self.correlations.items() if name in used},
            products=products,
            nugget=self.nugget if NUGGET in names else 0.0,
            free_weights=tuple(name for name in self.free_weights if name in names),
            row_noise=self.row_noise if NUGGET in names else None,
        )

    def without(self, names: Collection[str]) -> Self:
        """Return the sum of the other products."""
        return self.only([name for name in self.weights if name not in names])


def _multiplied(product: Product, values: Mapping[str, Any]) -> Any:
    """Return a new array, or a number."""
    return reduce(imul, [values[factor] for factor in product.factors], product.weight)
