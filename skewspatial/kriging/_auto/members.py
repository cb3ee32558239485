"""Preparing and fitting the models that an average is made of."""

import math
from dataclasses import dataclass
from typing import Any, Self

from sklearn.base import clone

from ..._estimator.regressor import Regressor
from ..._runtime.messages import Message, collected
from ..._typing import Array
from .._base import Kriging

_HOW_OBSERVED = ("censored", "error")
_ROLES = ("coords", "metric", *_HOW_OBSERVED)
_BOUNDS = ("lower_bound", "upper_bound")


def _is_unset(estimator: Regressor, parameter: str) -> bool:
    value = getattr(estimator, parameter, None)
    return value is None or (parameter == "metric" and value == "euclidean")


def read_list(estimators: Any) -> dict[str, Kriging]:
    """Check a user's list of estimators, or of pairs of a name and an estimator."""
    if not isinstance(estimators, list | tuple) or not estimators:
        raise ValueError(
            f"estimators must be a list of kriging estimators, or None; got {estimators!r}."
        )
    named = {}
    for position, entry in enumerate(estimators):
        name, estimator = f"{position}: {type(entry).__name__}", entry
        if isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], str):
            name, estimator = entry
        if not isinstance(estimator, Kriging):
            raise ValueError(
                "estimators takes GaussianKriging, TransGaussianKriging, SkewGaussianKriging and "
                f"RobustKriging; entry {position} is {estimator!r}. "
                "Put a pipeline around AutoKriging instead."
            )
        if name in named:
            raise ValueError(f"estimators has the name {name!r} twice. Give each its own.")
        named[name] = estimator
    return named


def shared_roles(average: Regressor, members: list[Kriging]) -> dict[str, Any]:
    """Return the columns' roles and the metric: the average's, or else the first that is given."""
    roles = {}
    for role in _ROLES:
        given = (one for one in [average, *members] if not _is_unset(one, role))
        roles[role] = getattr(next(given, average), role)
    return roles


def require_parameters(
    average: Regressor, roles: dict[str, Any], members: dict[str, Kriging]
) -> None:
    """Refuse a member that would ignore a given bound, or misread a column of limits or errors."""
    bounds = [name for name in _BOUNDS if not _is_unset(average, name)]
    needed = [name for name in bounds if math.isfinite(getattr(average, name))]
    needed += [name for name in _HOW_OBSERVED if roles[name] is not None]
    for name, member in members.items():
        for parameter in needed:
            if not hasattr(member, parameter):
                raise ValueError(
                    f"The estimator {name!r} cannot take {parameter}. Use TransGaussianKriging, "
                    "with warp=None for a Gaussian model."
                )


def configured(member: Kriging, settings: dict[str, Any]) -> Kriging:
    """Return a copy with those of the `settings` that it takes, and has not set itself."""
    taken = {
        name: value
        for name, value in settings.items()
        if hasattr(member, name) and _is_unset(member, name)
    }
    return clone(member).set_params(**taken, outliers="keep")  # the average has screened y


@dataclass
class Fitted:
    """An estimator, with the warnings of its fit."""

    estimator: Kriging
    messages: list[Message]

    def without(self, known: list[Message]) -> Self:
        """Drop the warnings that the user has had already, and those that repeat."""
        new = [message for message in dict.fromkeys(self.messages) if message not in known]
        return type(self)(self.estimator, new)


def fit_member(member: Kriging, X: Any, y: Array) -> Fitted:
    """Fit a copy, and hold its warnings back."""
    with collected() as messages:
        return Fitted(clone(member).fit(X, y), messages)
