"""The fitted parameters as a few named values, and back."""

from typing import Any

from ..._process.products import ByKernel, Correlation, Product, SumOfProducts
from ..._state import State
from ...kernels._forms import form_of
from .components import COMPONENTS, KERNELS, SHORT, plain_correlations
from .fitted import Parameters
from .layout import Layout
from .learning import Learnt


def parameters_to_state(parameters: Parameters) -> State:
    """Return all that the estimator's public attributes do not hold."""
    covariance = parameters.covariance
    learnt = parameters.learnt
    return {
        "factors": {name: one.factors for name, one in covariance.products.items()},
        "weights": {name: one.weight for name, one in covariance.products.items()},
        "nugget": covariance.nugget,
        "total": parameters.total,
        "stretch": parameters.stretch,
        "is_anchored": parameters.is_anchored,
        "anchors": None if learnt is None else learnt.anchors,
        "shift": None if learnt is None else learnt.shift,
        "prior_counts": parameters.prior_counts,
    }


def parameters_from_state(state: State, estimator: Any, layout: Layout) -> Parameters:
    """Undo `parameters_to_state`, given the `estimator` with its public attributes."""
    correlations: dict[str, Correlation] = plain_correlations(layout)
    for name, kernel in estimator.kernels_.items():
        axes = layout.place if KERNELS[name].is_spatial else layout.time
        correlations[name] = ByKernel(axes, form_of(kernel, axes.stop - axes.start))
    products = {
        name: Product(tuple(factors), state["weights"][name])
        for name, factors in state["factors"].items()
    }
    covariance = SumOfProducts(correlations, products, state["nugget"])
    if SHORT in products and products[SHORT].factors == (SHORT,):
        products[SHORT] = products[SHORT]._replace(factors=COMPONENTS[SHORT].factors)
        covariance = covariance.joined(SHORT)
    learnt = None
    if state["anchors"] is not None:
        learnt = Learnt(state["anchors"], state["shift"], estimator.learnt_parameters_)
    return Parameters(
        covariance=covariance.without([]),
        total=state["total"],
        warp=estimator.warp_,
        stretch=state["stretch"],
        is_anchored=state["is_anchored"],
        learnt=learnt,
        prior_counts=state["prior_counts"],
    )
