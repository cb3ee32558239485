"""The hierarchy as a model of stand-ins."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ..._numerics.gaps import fill_noisy
from ..._numerics.stopping import Stop
from ..._process.observations import detrended
from ..._typing import Array
from .._data import PanelData
from .._latent.model import SmoothedCells, StandInModel
from .em import CYCLE, GappyResiduals, HierarchyMaximum, hierarchy_rounds
from .hierarchy import MatrixT, WishartPosterior
from .likelihood import HierarchyFamily
from .predict import without_trend


class HierarchyStandInModel(StandInModel):
    """Goes on with the rounds from an `estimate`, which was made for `data`."""

    def __init__(
        self,
        family_of: Callable[[PanelData], HierarchyFamily],
        estimate: HierarchyMaximum,
        data: PanelData,
        least_gain: float,
    ) -> None:
        self.estimate = estimate
        self.theta = estimate.theta
        self.n_iter = estimate.n_iter
        self.least_gain = least_gain
        self._family_of = family_of
        self._unit_variance = data.unit_variance

    def _posterior(self, data: PanelData) -> WishartPosterior:
        """Return the latest posterior, on the scale of `data`."""
        ratio = data.unit_variance / self._unit_variance
        levels, scale, df = self.estimate.posterior
        return WishartPosterior(np.sqrt(ratio) * levels, ratio * scale, df)

    def improve(self, data: PanelData) -> Stop:
        rounds = hierarchy_rounds(
            self._family_of(data),
            GappyResiduals(data),
            self.theta,
            tol=self.least_gain / CYCLE,
            posterior=self._posterior(data),
        )
        *_, last = islice(rounds, CYCLE)
        self.estimate = last.estimate
        self.theta = last.estimate.theta
        self.n_iter += CYCLE
        self._unit_variance = data.unit_variance
        return last.estimate.stop

    def smooth(self, data: PanelData) -> SmoothedCells:
        hierarchy = self._family_of(data).at(self.theta)
        expected = GappyResiduals(data).expect(self._posterior(data), hierarchy.strength)
        bound = MatrixT(hierarchy, expected.scatter).log_likelihood() + expected.entropy
        return SmoothedCells(bound, *expected.at_cells(data.panel))

    def residual_gram(self, data: PanelData, vectors: Array) -> Array:
        panel = data.panel
        has_values = panel.has_values
        posterior = self._posterior(data)
        precision = posterior.df * posterior.inverse_scale()
        original = panel.spread(np.vstack([data.design, detrended(data.design, vectors)]))
        original = original[has_values]
        filled = original.copy()
        noise = data.noise_grid()
        assert noise is not None
        filling = fill_noisy(precision, panel.missing[has_values], noise[has_values], filled)
        weighted = filled @ precision
        gram = np.tensordot(weighted, original, ([0, 2], [0, 2]))

        # The levels are random regressors, and the trend's weights are fixed ones.
        strength = self._family_of(data).at(self.theta).strength
        of_levels = (len(filled) + strength) * precision
        of_levels -= precision @ filling.covariance_sum @ precision
        with_levels = weighted.sum(axis=0)
        gram -= with_levels @ np.linalg.solve(of_levels, with_levels.T)
        return without_trend(gram, len(data.design))
