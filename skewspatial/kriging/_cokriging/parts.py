"""The independent parts of a fitted co-kriging model, with their results in the order of y."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._estimator.composite import TableRows
from ..._runtime.parallel import serial_blas
from ..._typing import Array
from ...distributions import PredictiveDistribution
from .._trans_gaussian import TransGaussianKriging
from .group import Group


@dataclass(frozen=True)
class FittedParts:
    """The `groups` of related variables, and the models of those `alone`, by their columns."""

    groups: list[Group]
    alone: dict[int, TransGaussianKriging]

    @property
    def n_variables(self) -> int:
        """The number of columns of y."""
        return len(self.alone) + sum(len(group.members) for group in self.groups)

    def distributions(self, rows: TableRows, noise: bool) -> list[PredictiveDistribution]:
        """Return each variable's predictive distribution."""
        found = {
            column: model.predict_distribution(rows.table, noise=noise)
            for column, model in self.alone.items()
        }
        for group in self.groups:
            for variable, member in enumerate(group.members):
                found[member.column] = group.distribution(variable, rows, noise)
        return [found[column] for column in range(self.n_variables)]

    def draw(
        self,
        rows: TableRows,
        count: int,
        rng: np.random.Generator,
        *,
        conditional: bool,
        noise: bool,
    ) -> Array:
        """Return joint draws, with the variables as the last axis."""
        options = {"conditional": conditional, "noise": noise}
        draws = np.empty((count, len(rows), self.n_variables))
        for column, model in self.alone.items():
            draws[..., column] = model.sample(rows.table, count, rng, **options)
        for group in self.groups:
            parts = group.draw(rows, count, rng, **options)
            for member, part in zip(group.members, parts, strict=True):
                draws[..., member.column] = part
        return draws

    def simulate_training_values(self, X: Any, n_rows: int, rng: np.random.Generator) -> Array:
        """Return a new y for the training rows `X`, with the same gaps."""
        y = np.full((n_rows, self.n_variables), np.nan)
        for column, model in self.alone.items():
            _, y[:, column] = model.simulate_training_data(X, rng)
        for group in self.groups:
            with serial_blas():
                parts = group.simulate_training_values(rng)
            for member, part in zip(group.members, parts, strict=True):
                y[member.rows, member.column] = part
        return y
