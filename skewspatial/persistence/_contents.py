"""An estimator as the four groups of named values that a file holds, and back."""

from dataclasses import dataclass, field
from typing import Any, Self

import sklearn

from .._estimator.base import is_fitted_attribute
from .._state import State
from ._claims import check_claims
from ._classes import ESTIMATORS
from ._schema import SCHEMAS

_ROUTED_METHODS = ("fit", "predict", "score", "inverse_transform")


@dataclass
class Contents:
    """`state` is empty before a fit.

    `settings` are scikit-learn's: the output's container, and metadata requests. `extras` are any
    attributes that the user has added.
    """

    kind: str
    parameters: dict[str, Any]
    state: State = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Take an estimator apart."""
        kind = type(estimator).__name__
        parameters = estimator.get_params(deep=False)
        declared = SCHEMAS[kind].names
        state = estimator.get_state() if hasattr(estimator, "n_features_in_") else {}
        undeclared = [name for name in state if name not in declared]
        assert all(map(is_fitted_attribute, undeclared)), f"{undeclared} are not in the schema"
        state = {name: value for name, value in state.items() if name in declared}
        extras = {
            name: value
            for name, value in vars(estimator).items()
            if not (name.startswith("_") or name in parameters or name in state)
        }
        return cls(kind, parameters, state, _settings(estimator), extras)

    def build(self) -> Any:
        """Return the estimator."""
        estimator = ESTIMATORS[self.kind](**self.parameters)
        if self.state:
            SCHEMAS[self.kind].check(self.state)
            check_claims(self.state)
            estimator.set_state(self.state)
        _apply_settings(estimator, self.settings)
        for name, value in self.extras.items():
            if name.startswith("_") or hasattr(type(estimator), name):
                raise ValueError(f"it tries to replace the attribute {name!r}")
            setattr(estimator, name, value)
        return estimator


def output_settings(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what ``set_output`` has left among an estimator's attributes; it has no getter."""
    container = attributes.get("_sklearn_output_config", {}).get("transform")
    return {} if container is None else {"output": container}


def _settings(estimator: Any) -> dict[str, Any]:
    settings = output_settings(vars(estimator))
    routing = estimator.get_metadata_routing()
    for method in _ROUTED_METHODS:
        requests = getattr(routing, method).requests
        chosen = {name: alias for name, alias in requests.items() if alias is not None}
        if chosen:
            settings[f"{method}_request"] = chosen
    return settings


def _apply_settings(estimator: Any, settings: dict[str, Any]) -> None:
    if "output" in settings:
        estimator.set_output(transform=settings["output"])
    with sklearn.config_context(enable_metadata_routing=True):
        for method in _ROUTED_METHODS:
            if f"{method}_request" in settings:
                getattr(estimator, f"set_{method}_request")(**settings[f"{method}_request"])
