"""The covariance of several variables: a linear model of coregionalisation.

A point's columns are its place, the number of its variable, and the number of its *sample*: the
specimen or the visit that it comes from. The values of one sample have correlated noise. So the
noise counts as part of the field here, and the signal is the field at a point with `NO_SAMPLE`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.lags import Lags
from .._runtime.compile import compiled
from .._typing import Array
from ..kernels._form import KernelForm
from .covariance import Covariance, RowNoise
from .families import JITTER

NO_SAMPLE = 0
_N_MARKS = 2


class Marks(NamedTuple):
    """The columns of some points."""

    places: Array
    variables: Array
    samples: Array


def with_marks(places: Array, variables: Array | int, samples: Array | int) -> Array:
    """Return the points of some variables and samples at `places`."""
    marks = [np.broadcast_to(mark, len(places)) for mark in (variables, samples)]
    return np.column_stack([places, *marks])


def split_marks(points: Array) -> Marks:
    """Undo `with_marks`."""
    places = np.ascontiguousarray(points[:, :-_N_MARKS])
    variables, samples = points[:, -_N_MARKS:].T.astype(np.intp)
    return Marks(places, variables, samples)


def sill_matrices(loadings: Array, noise_loadings: Array) -> Array:
    """Return the variables' covariance matrix for each field, and last for the noise."""
    of_fields = np.einsum("is,js->sij", loadings, loadings)
    return np.concatenate([of_fields, [noise_loadings @ noise_loadings.T]])


@compiled
def _mix(weights: Array, pairs: Array, structures: Array) -> Array:
    """Return ``Σₛ weights[m, s, pairs[e]] · structures[s, e]`` for each m and each entry e.

    Entries come in runs with the same pair of variables, and the loop over a run vectorises.
    """
    mixed = np.zeros((len(weights), len(pairs)))
    start = 0
    while start < len(pairs):
        pair = pairs[start]
        stop = start + 1
        while stop < len(pairs) and pairs[stop] == pair:
            stop += 1
        for m in range(len(weights)):
            total = mixed[m, start:stop]
            for s in range(len(structures)):
                weight = weights[m, s, pair]
                if weight != 0:
                    structure = structures[s, start:stop]
                    for e in range(len(total)):
                        total[e] += weight * structure[e]
        start = stop
    return mixed


@dataclass(frozen=True)
class Coregionalisation(Covariance):
    """Variable i is ``Σₛ loadings[i, s] · fieldₛ + Σₛ noise_loadings[i, s] · noiseₛ``.

    The fields have the correlations `forms`. They and the noises are independent, with variance
    one. The free parameters are the forms' `n_kernel_parameters`, and then those in which
    `sill_matrices` has the `sill_derivatives`.
    """

    forms: list[KernelForm]
    loadings: Array
    noise_loadings: Array
    n_kernel_parameters: int = 0
    sill_derivatives: Array | None = None
    row_noise: RowNoise | None = None

    @cached_property
    def sills(self) -> Array:
        """See `sill_matrices`."""
        return sill_matrices(self.loadings, self.noise_loadings)

    def _read(self, lags: Lags) -> tuple[Lags, Array, Array]:
        """Return the places' lags, a number for each pair of variables, and who shares noise."""
        first, second = lags.ends
        variable, sample = first[-_N_MARKS:]
        other_variable, other_sample = second[-_N_MARKS:]
        pairs = (variable * len(self.loadings) + other_variable).astype(np.intp, order="C")
        shares_noise = (sample == other_sample) & (sample != NO_SAMPLE)
        return lags.along(slice(len(first) - _N_MARKS)), pairs, shares_noise

    @staticmethod
    def _mixed(sills: Array, pairs: Array, structures: list[Array]) -> Array:
        """Sum the structures, with each of several lists of sill matrices."""
        weights = np.array(sills).reshape(len(sills), len(structures), -1)
        flat = np.array(structures, np.float64).reshape(len(structures), -1)
        return _mix(weights, pairs.ravel(), flat).reshape(len(sills), *pairs.shape)

    def between(self, lags: Lags) -> Array:
        places, pairs, shares_noise = self._read(lags)
        correlations = [form.evaluate(places) for form in self.forms]
        return self._mixed(self.sills[None], pairs, [*correlations, shares_noise])[0]

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        assert self.sill_derivatives is not None
        places, pairs, shares_noise = self._read(lags)
        correlations = []
        in_kernels = []
        for form, sill in zip(self.forms, self.sills, strict=False):
            correlation, derivatives = form.differentiate(places)
            correlations.append(correlation)
            in_kernels += [sill.take(pairs) * derivative for derivative in derivatives]
        sills = np.concatenate([self.sills[None], self.sill_derivatives])
        values, *in_sills = self._mixed(sills, pairs, [*correlations, shares_noise])
        return values, in_kernels + in_sills

    @staticmethod
    def _diagonal(sills: Array, coordinates: Array) -> Array:
        variables, samples = coordinates[-_N_MARKS:].astype(np.intp)
        variances = sills.diagonal(axis1=1, axis2=2)
        of_fields = variances[:-1].sum(axis=0)
        return of_fields[variables] + (samples != NO_SAMPLE) * variances[-1, variables]

    def variance(self, coordinates: Array) -> Array:
        return self._diagonal(self.sills, coordinates) + JITTER

    def noise(self, coordinates: Array) -> float:
        return JITTER

    def differentiate_variance(self, coordinates: Array) -> list[Array | float]:
        assert self.sill_derivatives is not None
        in_kernels: list[Array | float] = [0.0] * self.n_kernel_parameters
        return in_kernels + [self._diagonal(one, coordinates) for one in self.sill_derivatives]
