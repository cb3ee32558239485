"""What an average of models says about its choice, and about its members' troubles."""

from collections import defaultdict

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._estimator.report import describe_kernel, format_table
from ..._runtime.messages import Message, warn
from ..._typing import Array
from ...warps import Identity, Warp
from .members import Fitted
from .stacking import validation_share
from .validation import Validation

_MAJORITY = 0.5  # of the weight; a warning about less of it is left to the summary


def describe_choice(
    weights: dict[str, float],
    head_starts: Array,
    validation: Validation | None,
    members: dict[str, Fitted],
) -> str:
    """Give each candidate's score and weight, the rule between them, and each member's fit."""
    fits = "\n".join(_describe_member(name, member) for name, member in members.items())
    if validation is None:
        return fits
    vector = np.array(list(weights.values()))
    table = format_table(
        {
            "candidate": [*weights, "their average"],
            "CRPS": [*validation.crps, float(vector @ validation.products @ vector)],
            "weight": [f"{weight:.2f}" for weight in [*vector, 1]],
        }
    )
    share = validation_share(validation.n_cases, head_starts)
    rule = (
        f"The CRPS comes from {validation.method}.\n"
        f"With {validation.n_cases:.0f} independent cases, the weights lie "
        f"{share:.0%} of the way from prior ones\n"
        "to those that give the average its least CRPS. The prior ones are equal"
    )
    for name, cases in zip(weights, head_starts, strict=True):
        if cases:
            rule += f",\nbut {name!r} has a head start of {cases:.0f} cases"
    return "\n\n".join([table, f"{rule}.", fits])


def _describe_member(name: str, member: Fitted) -> str:
    estimator = member.estimator
    parts = [describe_kernel(estimator.kernel_), f"nugget share {estimator.nugget_share_:.2f}"]
    warp = getattr(estimator, "warp_", None)
    if isinstance(warp, Warp) and not isinstance(warp, Identity):
        parts.append(f"{warp.name} warp")
    warnings = [message.text for message in member.messages]
    return "\n  ".join([f"{name}: {', '.join(parts)}", *warnings])


def pass_on_warnings(members: dict[str, Fitted], weights: Array) -> None:
    """Issue the warnings that concern most of the prediction, and name any unfinished fits."""
    weight_of: dict[Message, float] = defaultdict(float)
    for weight, member in zip(weights, members.values(), strict=True):
        # Here a skew model that turned Gaussian is just one more candidate, and needs no remedy.
        fallback = getattr(member.estimator, "fallback_reason_", None)
        for message in member.messages:
            if not (fallback and fallback in message.text):
                weight_of[message] += weight
    for message, weight in weight_of.items():
        if weight > _MAJORITY:
            warn(*message)
    if failed := [name for name, member in members.items() if not member.estimator.converged_]:
        warn(
            f"These candidates of AutoKriging did not converge: {failed}. They were validated as "
            "they are; summary() gives the reasons.",
            ConvergenceWarning,
        )
