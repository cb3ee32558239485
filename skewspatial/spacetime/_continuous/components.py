"""The components of the model, and which of them a table can tell apart."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.checks import check_choice, check_number
from ..._numerics.points import Extent, distinct
from ..._process.products import NUGGET, Correlation, InnerProduct, SameLabel, SumOfProducts
from ..._runtime.messages import warn
from ..._typing import Array
from ...kernels import Exponential, Kernel, Matern, Spherical
from ...kernels._family import KernelFamily
from ...kernels._form import TYPICAL_LENGTH
from .family import FreeKernel, ProductFamily
from .layout import Layout
from .spacing import Spacing

SHORT = "short"
STATION = "station"  # the correlation that is one within a station


class KernelRole(NamedTuple):
    """A kernel's usual length lies this `fraction` of the way from the spacing to the extent."""

    is_spatial: bool
    fraction: float
    default: Any = Exponential()


# By the names of the estimator's parameters.
KERNELS = {
    "kernel": KernelRole(True, 0.25),
    "time_kernel": KernelRole(False, 0.3),
    "long_kernel": KernelRole(True, 0.7, Matern(nu=1.5)),
    "long_time_kernel": KernelRole(False, 0.3),
    "site_kernel": KernelRole(True, 0.6),
    "level_kernel": KernelRole(False, 0.4),
    "local_kernel": KernelRole(False, 0.5),
}


class ComponentRole(NamedTuple):
    """A component's `factors`, and the rows that it takes to be estimated unasked."""

    factors: tuple[str, ...]
    fewest_rows: int


COMPONENTS = {
    SHORT: ComponentRole(("kernel", "time_kernel"), 0),
    "long": ComponentRole(("long_kernel", "long_time_kernel"), 100),
    "level": ComponentRole(("level_kernel",), 40),
    "local": ComponentRole((STATION, "local_kernel"), 200),
    "field": ComponentRole(("site_kernel",), 40),
    "offset": ComponentRole((STATION,), 25),
}
LASTING = ("field", "offset")
# A cycle has a part that all places share, one that varies smoothly, and one of each station.
_CYCLE_PARTS = {"cycle": (), "cycle field": ("site_kernel",), "cycle offset": (STATION,)}


def cycle_components(name: str) -> dict[str, tuple[str, ...]]:
    """Return the factors of each part of a cycle, whose own correlation has its `name`."""
    return {f"{name} {part}": (*factors, name) for part, factors in _CYCLE_PARTS.items()}


def _read_variances(variances: Any, nugget: Any, layout: Layout) -> dict[str, float]:
    """Return the fixed variances by name."""
    if variances is not None and not isinstance(variances, Mapping):
        raise ValueError(f'variances must be a dict such as {{"level": 0}}; got {variances!r}.')
    cycles = {"daily", "weekly", "yearly", *layout.cycle_axes}
    known = [*COMPONENTS, *(part for cycle in sorted(cycles) for part in cycle_components(cycle))]
    fixed = {}
    for name, variance in (variances or {}).items():
        if name not in known:
            raise ValueError(f"variances names {name!r}, which is none of {known}.")
        if variance is not None:
            fixed[name] = check_number(variance, f"variances[{name!r}]", 0, closed=True)
    if nugget is not None:
        fixed[NUGGET] = check_number(nugget, "nugget", 0, closed=True)
    return fixed


def _is_resolved(factor: str, spacing: Spacing) -> bool:
    """Tell whether the rows differ in what a factor looks at."""
    if factor == STATION:
        return spacing.has_stations
    is_spatial = factor in KERNELS and KERNELS[factor].is_spatial
    return (spacing.space if is_spatial else spacing.time) is not None


def _choose_products(
    estimator: Any, layout: Layout, spacing: Spacing, fixed: dict[str, float], n_rows: int
) -> dict[str, tuple[str, ...]]:
    """Keep the components that were asked for, and those that the rows can determine."""
    products = {}
    for name, (factors, fewest_rows) in COMPONENTS.items():
        resolved = tuple(factor for factor in factors if _is_resolved(factor, spacing))
        has_own_kernel = any(getattr(estimator, one, None) for one in factors if one in KERNELS)
        if name in (SHORT, "long"):  # one time, or one place, leaves them their other factor
            is_possible = bool(resolved)
        else:
            is_possible = resolved == factors and None not in (spacing.space, spacing.time)
        is_wanted = n_rows >= fewest_rows or has_own_kernel
        if (name in fixed and resolved) or (is_possible and is_wanted):
            products[name] = resolved
    for cycle in layout.cycle_axes:
        for name, factors in cycle_components(cycle).items():
            if name in fixed or all(_is_resolved(one, spacing) for one in factors):
                products[name] = factors
    if not products:  # all rows are replicates
        products[SHORT] = ("kernel",)
    products = {name: one for name, one in products.items() if fixed.get(name) != 0}
    if all(name in LASTING or name not in COMPONENTS for name in products):
        raise ValueError(
            'variances leaves nothing that passes with time. Keep one of "short", "long", "level" '
            'and "local"; for a field that only lasts, use TransGaussianKriging.'
        )
    return products


def _free_kernel(
    name: str, estimator: Any, points: Array, layout: Layout, spacing: Spacing
) -> FreeKernel:
    role = KERNELS[name]
    kernel = getattr(estimator, name)
    axes = layout.place if role.is_spatial else layout.time
    metric = estimator.metric_ if role.is_spatial else "euclidean"
    levels, _ = distinct(points[:, axes.columns])
    family = KernelFamily(role.default if kernel is None else kernel, levels, metric)
    extent = (spacing.space if role.is_spatial else spacing.time) or Extent(1.0, 1.0)
    length = extent.spacing ** (1 - role.fraction) * extent.diameter**role.fraction
    log_factor = np.log(length / (TYPICAL_LENGTH * family.extent.diameter))
    centre = np.clip(family.rescaled(family.centre, log_factor), *family.bounds)
    return FreeKernel(axes, family, centre)


def is_joint(covariance: SumOfProducts) -> bool:
    """Tell whether the short component is joint in space and time."""
    return SHORT in covariance.correlations


def _wants_joint(estimator: Any, layout: Layout, spacing: Spacing) -> bool:
    """Tell whether the short component counts time as one more direction.

    That suits rows that lie anywhere. Fixed stations lose nothing by a product, and can learn.
    """
    check_choice(estimator.separable, "separable", ("auto", True, False))
    kernel = estimator.kernel
    is_possible = (kernel is None or isinstance(kernel, Kernel)) and not (
        isinstance(kernel, Spherical) and layout.n_place_axes > 2
    )
    if estimator.separable == "auto":
        is_network = spacing.has_stations and layout.fixed_stations is not None
        return is_possible and estimator.time_kernel is None and not is_network
    has_plain_time = estimator.time_kernel is None or type(estimator.time_kernel) is Exponential
    if not (estimator.separable or (is_possible and has_plain_time)):
        raise ValueError(
            "With separable=False, kernel must be one of skewspatial.kernels, no sum, and valid "
            "with one more axis, and time_kernel None or an Exponential, which gives the length."
        )
    return not estimator.separable


def plain_correlations(layout: Layout) -> dict[str, Correlation]:
    """Return the correlations that have no kernel."""
    cycles = {name: InnerProduct(axes) for name, axes in layout.cycle_axes.items()}
    return {STATION: SameLabel(layout.station), **cycles}


def product_family(
    estimator: Any, points: Array, layout: Layout, spacing: Spacing
) -> ProductFamily:
    """Return the covariances that an estimator's kernels, `variances` and `nugget` leave open."""
    fixed = _read_variances(estimator.variances, estimator.nugget, layout)
    products = _choose_products(estimator, layout, spacing, fixed, len(points))
    plain = plain_correlations(layout)
    correlations = {
        name: plain.get(name) or _free_kernel(name, estimator, points, layout, spacing)
        for name in dict.fromkeys(factor for factors in products.values() for factor in factors)
    }
    for name in sorted(fixed.keys() - {*products, NUGGET}):
        if fixed.pop(name) > 0:
            warn(
                f"variances[{name!r}] is not used, since these rows have no such component. "
                "Remove it; or, if it is a cycle, give its length in periods."
            )
    wants_joint = _wants_joint(estimator, layout, spacing)
    has_both = products.get(SHORT) == COMPONENTS[SHORT].factors
    return ProductFamily(correlations, products, fixed, SHORT if wants_joint and has_both else None)
