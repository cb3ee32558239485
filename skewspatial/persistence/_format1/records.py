"""The objects of format 1 as plain data, and the parts of a state that several families share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.bounds import Bounds
from ..._state import State, nest

# How far off its step a time could lie, in steps.
_DATE_TOLERANCE = 1e-6
_NUMBER_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Record:
    """An object of release 0.1.0: the name of its class, and its attributes by their old names."""

    kind: str
    attributes: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.attributes[name]


# From a fitted estimator's record to its state, apart from the public attributes that stay.
Migration = Callable[[Record], State]


def regressor_state(estimator: Record) -> State:
    """Return the columns and the training record of a kriging or network model."""
    columns = estimator["_columns"]
    geometry = columns["geometry"]
    return {
        "columns.names": columns["names"],
        "columns.coords": columns["coords"],
        "columns.time": columns["time"],
        "columns.optional": {},
        "columns.covariates": columns["covariates"],
        "columns.durations": None,
        "columns.points": None,
        "columns.crs": None,
        "columns.extent": None,
        "columns.drift_box": np.empty((2, 0)),
        "columns.metric": geometry["metric"],
        "columns.origin": geometry["centre"],
        "columns.axes": geometry["axes"],
        "columns.covariate_means": columns["centre"],
        "columns.basis": columns["basis"],
        "training.observed": estimator["_observed"],
        "training.repeats": np.empty(0, np.intp),
        "training.originals": np.empty(0, np.intp),
        "training.outliers": np.empty(0, np.intp),
        "training.limits": None,
        "training.remark": "",
        **nest("bounds", Bounds().to_state()),
        "training.row_checksums": None,
        "training.value_checksums": None,
    }


def site_mask_state(mask: Record) -> State:
    """Return which sites are in a field model's fit."""
    return {"sites.active": mask["active"], "sites.constant": mask["constant"]}


def time_axis_state(axis: Record) -> State:
    """Return a regular grid of times."""
    names = ("calendar", "scale", "origin", "step", "day")
    state = {name: axis[name] for name in names}
    tolerance = axis["step"] * (_NUMBER_TOLERANCE if axis["calendar"] is None else _DATE_TOLERANCE)
    state |= {"early": tolerance, "late": tolerance, "zones": None, "utc_offset": 0}
    return nest("time", state)


def network_state(estimator: Record) -> State:
    """Return the columns, the training record and the panel of a network model."""
    panel = estimator["_panel"]
    steps, series = panel["cells"]
    cells = {
        "panel.stations": panel["stations"],
        "panel.names": None,
        "panel.n_moved": 0,
        "panel.farthest_move": 0.0,
        "panel.series_stations": panel["station"],
        "panel.n_steps": len(panel["missing"]),
        "panel.rows": panel["rows"],
        "panel.steps": steps,
        "panel.series": series,
    }
    return regressor_state(estimator) | time_axis_state(panel["axis"]) | cells


def splines_state(prefix: str, splines: Record) -> State:
    """Return each site's map from a score to its values."""
    state = {name: splines[name] for name in ("knots", "pieces", "loc", "scale")}
    return nest(prefix, state | {"site_splines": splines["table"]})
