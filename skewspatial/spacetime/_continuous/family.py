"""A sum of products with its free parameters as one vector, for optimisers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.priors import LogPrior, normal_log_prior
from ..._numerics.scoring import box
from ..._process.families import JITTER
from ..._process.products import NUGGET, Axes, ByKernel, Correlation, Product, SumOfProducts
from ..._typing import Array
from ...kernels._family import KernelFamily

_LOG_WEIGHT_REACH = 16.0
# The priors are weak. They keep a part that the data do not need from wandering.
_KERNEL_PRIOR_STD = 1.5
_WEIGHT_PRIOR_STD = 3.0


class FreeKernel(NamedTuple):
    """The kernels that one correlation may have, and the `centre` of their prior."""

    axes: Axes
    family: KernelFamily
    centre: Array


class ProductFamily:
    """The covariances with some `products` of `correlations`, and a nugget.

    The vector holds each kernel's free parameters in turn, then the free log-weights. `variances`
    fix some weights. If none does, the first has the weight one, and a common factor is profiled
    out. `joint` names the first product, if it is to be joint in space and time.
    """

    has_free_share = False  # no single parameter is the nugget's share

    def __init__(
        self,
        correlations: dict[str, Correlation | FreeKernel],
        products: dict[str, tuple[str, ...]],
        variances: dict[str, float],
        joint: str | None = None,
    ) -> None:
        self.joint = joint
        self.correlations = correlations
        self.products = products
        self.kernels = {
            name: one for name, one in correlations.items() if isinstance(one, FreeKernel)
        }
        self.has_free_total = not any(variances.values())
        self.fixed_weights = dict(variances)
        if self.has_free_total:
            self.fixed_weights[next(iter(products))] = 1.0
        self.free_weights = tuple(
            name for name in [*products, NUGGET] if name not in self.fixed_weights
        )
        n_weights = len(self.free_weights)
        log_unit = np.log(max(self.fixed_weights.values()))

        kernels = self.kernels.values()
        weight_box = box(log_unit - _LOG_WEIGHT_REACH, log_unit + _LOG_WEIGHT_REACH, n_weights)
        self.bounds = np.hstack([*(one.family.bounds for one in kernels), weight_box])
        self.size = self.bounds.shape[1]
        self.centre = np.hstack([*(one.centre for one in kernels), np.full(n_weights, log_unit)])
        self._weights = slice(self.size - n_weights, self.size)
        self._prior_std = np.full(self.size, _KERNEL_PRIOR_STD)
        self._prior_std[self._weights] = _WEIGHT_PRIOR_STD

    def kernel_vectors(self, theta: Array) -> Iterator[tuple[str, FreeKernel, Array]]:
        """Yield each kernel's name, its family, and a view of its part of `theta`."""
        start = 0
        for name, kernel in self.kernels.items():
            yield name, kernel, theta[start : start + kernel.family.size]
            start += kernel.family.size

    def length_position(self, name: str) -> int | None:
        """Return where the vector holds a kernel's log-length, if it has just one that is free."""
        for other, kernel, positions in self.kernel_vectors(np.arange(self.size)):
            if other == name and len(kernel.family.length_positions) == 1:
                return int(positions[kernel.family.length_positions[0]])
        return None

    def weights(self, theta: Array) -> dict[str, float]:
        """Return the weight of each product, and of the nugget."""
        free = np.exp(theta[self._weights]).tolist()
        return self.fixed_weights | dict(zip(self.free_weights, free, strict=True))

    def at(self, theta: Array) -> SumOfProducts:
        """Return the covariance at `theta`."""
        bound = {
            name: ByKernel(kernel.axes, kernel.family.at(own), kernel.family.size)
            for name, kernel, own in self.kernel_vectors(theta)
        }
        correlations = {
            name: bound[name] if isinstance(one, FreeKernel) else one
            for name, one in self.correlations.items()
        }
        weights = self.weights(theta)
        products = {name: Product(one, weights[name]) for name, one in self.products.items()}
        nugget = max(weights[NUGGET], JITTER * sum(weights.values()))
        covariance = SumOfProducts(correlations, products, nugget, self.free_weights)
        return covariance if self.joint is None else covariance.joined(self.joint)

    def implied_total(self, theta: Array) -> tuple[float, Array]:
        """Return the common factor, which fixed weights leave at one, and its log's gradient."""
        return 1.0, np.zeros(self.size)

    def log_prior(self, theta: Array) -> LogPrior:
        """Return the weak prior."""
        return normal_log_prior(theta[: self.size], self.centre, self._prior_std)


@dataclass(frozen=True)
class HeldFamily:
    """One `covariance` without free parameters, times a `total`; None profiles that out."""

    covariance: SumOfProducts
    total: float | None

    size = 0
    has_free_share = False
    bounds = box(0.0, 0.0, 0)

    @property
    def has_free_total(self) -> bool:
        """Whether the common factor is estimated."""
        return self.total is None

    def at(self, theta: Array) -> SumOfProducts:
        """Return the covariance."""
        return self.covariance.held()

    def implied_total(self, theta: Array) -> tuple[float, Array]:
        """Return the common factor, and an empty gradient."""
        assert self.total is not None
        return self.total, np.empty(0)

    def log_prior(self, theta: Array) -> LogPrior:
        """Return the prior of no parameters."""
        return LogPrior(0.0, np.empty(0), np.empty(0))
