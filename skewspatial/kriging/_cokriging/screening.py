"""Screening each variable's values as for kriging it alone, with one record of them all."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._estimator.screening import Screening
from ..._estimator.training import TrainingRecord
from ..._inputs.columns import Rows
from ..._inputs.geometry import Geometry
from ..._inputs.repeats import Repeats
from ..._runtime.messages import about_variable
from ..._typing import Array
from .._base import find_repeats_and_neighbours
from .._trans_gaussian import TransGaussianKriging
from .variable import Variable


def cell_rows(rows: Rows, n_variables: int) -> Rows:
    """Return a row for each cell of y, in the order of ``y.ravel()``."""
    repeated = np.repeat(np.arange(len(rows)), n_variables)
    return replace(rows[repeated], covariates=rows.covariates[repeated])


def screen_variables(
    models: list[TransGaussianKriging], names: list[Any], rows: Rows, y: Array, geometry: Geometry
) -> tuple[list[Variable], TrainingRecord]:
    """Screen each column of `y` by the parameters of its model; the record counts cells."""
    n_variables = y.shape[1]
    variables = []
    repeated = []
    originals = []
    outliers = []
    remarks = []
    for column, (model, name) in enumerate(zip(models, names, strict=True)):
        values = y[:, column]
        repeats, neighbours = find_repeats_and_neighbours(rows, values, geometry)
        with about_variable(name):
            found = Screening.of(
                model,
                rows,
                values,
                repeats=repeats,
                neighbours=neighbours,
                is_robust=model.warp is not None,
            )
        variables.append(Variable.of(column, rows, found.measurements, found.bounds))
        repeated.append(repeats.rows * n_variables + column)
        originals.append(repeats.originals * n_variables + column)
        outliers.append(found.outliers * n_variables + column)
        if found.remark:
            remarks.append(found.remark if name is None else f"{name}: {found.remark}")
    record = TrainingRecord.of(
        cell_rows(rows, n_variables),
        y.ravel(),
        Repeats(np.concatenate(repeated), np.concatenate(originals)),
        np.sort(np.concatenate(outliers)),
        "\n".join(remarks),
    )
    return variables, record
