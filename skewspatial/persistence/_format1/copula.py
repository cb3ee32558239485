"""The state of the copula, from format 1."""

from ..._state import State
from .records import Migration, Record, site_mask_state, splines_state


def _copula(estimator: Record) -> State:
    network = estimator["_network"]
    state = {
        "training.n_rows": estimator["_n_rows"],
        "regressions.order": network["order"],
        "regressions.parents": network["parents"],
        "regressions.coefficients": network["weights"],
        "regressions.residual_scale": network["spread"],
        "gaps.seed": estimator["_gap_seed"],
    }
    margins = splines_state("margins", estimator["_splines"])
    return state | site_mask_state(estimator["_mask"]) | margins


MIGRATIONS: dict[str, Migration] = {"SkewTCopulaField": _copula}
