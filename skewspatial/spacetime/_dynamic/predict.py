"""Predictions and joint draws at any place and time, over the kept points of the posterior."""

import numpy as np

from ..._inputs.columns import Rows
from ..._numerics.lags import CrossLags
from ..._numerics.points import distinct
from ..._process.covariance import KernelWithNugget
from ..._process.simulate import draw_field
from ..._typing import Array
from .._panel import Panel
from .model import Model, Point, Process, Spectrum
from .run import Kept


def _weights(
    process: Process, vector: Array, spectrum: Spectrum, places: Array, where: Array, share: Array
) -> tuple[Array, Array]:
    """Return rows' kriging weights along the eigenvectors, and the share of variance left.

    `share` is the nugget over the variance at each row's time; infinite if nothing is known then.
    """
    cross = (process.family.evaluate(vector, CrossLags(places, process.points)) @ spectrum.basis)[
        where
    ]
    weights = cross / (spectrum.values + share[:, None])
    return weights, np.maximum(1 - np.einsum("ij,ij->i", weights, cross), 0)


class Predictor:
    """Works on the sampler's scale. Unless `conditional`, fields and residuals are drawn anew.

    `normals` holds, for each kept point, one score for the field and one for the volatility.
    """

    def __init__(
        self, model: Model, panel: Panel, kept: Kept, normals: Array, rows: Rows, conditional: bool
    ) -> None:
        self.model, self.kept, self.normals, self.conditional = model, kept, normals, conditional
        self.rows, self.steps, self.station = rows, panel.steps(rows), panel.find(rows.points)
        self.panel = panel
        self.nearest = np.clip(self.steps, 0, len(model.values) - 1)
        self.unknown = np.where((self.steps == self.nearest) & conditional, 0.0, np.inf)

    def _sites(self, point: Point, k: int) -> tuple[Array, Array, Array, Array]:
        """Return the means of skews and effects, with a new place last, and its two variances."""
        model, variances = self.model, np.exp(point.spreads)
        effects = point.weights[model.effects] if model.site_effects else np.zeros(model.n_stations)
        skews = np.append(point.skews(model), self.kept.skew_mean[k])
        return (
            skews,
            np.append(effects, 0),
            variances[-1] * model.by_site,
            variances[-2] * model.site_effects,
        )

    def components(self, part: slice, noise: bool) -> tuple[Array, Array]:
        """Return the mean and the variance of one normal component per kept point."""
        model, design, station = self.model, self.rows.design[:, part], self.station[part]
        t = self.nearest[part]
        unknown = self.unknown[part]
        offsets = (self.steps - self.nearest)[part]
        places, where = distinct(self.rows.points[part])
        loadings, growth = model.states.carry(offsets, design)
        times, when = np.unique(t, return_inverse=True)
        means, variances = np.empty((2, len(self.kept), len(t)))
        for k, (for_field, for_level) in enumerate(self.normals):
            point = self.kept[k]
            skews, effects, skew_variance, site_variance = self._sites(point, k)
            mean = point.weights[: len(design)] @ design + effects[station]
            mean += np.einsum("ij,ij->i", loadings, point.states[t])
            variance = growth @ np.exp(point.spreads[:-2]) + site_variance * (station < 0)
            drift = np.sqrt(np.abs(offsets) * np.exp(point.log_volatility)) * bool(model.volatility)
            level = np.exp(np.minimum(point.noise[-2] + point.levels[t] + drift * for_level, 30))
            nugget, spectrum = np.exp(point.noise[-1]), model.noise.spectrum(point.noise)
            share = nugget / level + unknown
            weights, left = _weights(model.noise, point.noise, spectrum, places, where, share)
            mean += np.einsum("ij,ij->i", weights, (point.residuals[times] @ spectrum.basis)[when])
            variance += level * left + nugget * noise
            if model.field:
                vector, spectrum = point.field_vector, model.field.spectrum(point.field_vector)
                weights, left = _weights(model.field, vector, spectrum, places, where, unknown)
                centre = np.einsum("ij,ij->i", weights, (point.field[times] @ spectrum.basis)[when])
                folded = np.abs(centre + np.sqrt(left) * for_field)
                mean += skews[station] * folded
                variance += skew_variance * (station < 0) * folded**2
            means[k], variances[k] = mean, variance
        return means, variances

    def _paths(self, point: Point, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return states and log-variances from the earliest step to the latest, by draw."""
        model, known = self.model, len(point.states) if self.conditional else 1
        states = list(np.repeat(point.states[:known, None], count, axis=1))
        levels = list(np.repeat(point.noise[-2] + point.levels[:known, None], count, axis=1))
        spread, step = np.exp(point.spreads[model.states.group] / 2), model.states.transition.T
        drift, back = np.exp(point.log_volatility / 2) * bool(model.volatility), np.linalg.inv(step)
        for _ in range(self.steps.max() + 1 - known):
            states.append(states[-1] @ step + spread * rng.standard_normal(states[0].shape))
            levels.append(levels[-1] + drift * rng.standard_normal(count))
        for _ in range(-self.steps.min()):
            states.insert(0, (states[0] - spread * rng.standard_normal(states[0].shape)) @ back)
            levels.insert(0, levels[0] + drift * rng.standard_normal(count))
        return np.array(states), np.minimum(levels, 30)

    def _draw_given(
        self, k: int, count: int, places: Array, where: Array, rng: np.random.Generator, noise: bool
    ) -> Array:
        model, point, design = self.model, self.kept[k], self.rows.design
        fresh = self.station < 0
        times, when = np.unique(self.steps, return_inverse=True)
        first, nearest = min(times[0], 0), np.clip(times, 0, len(point.states) - 1)
        states, levels = self._paths(point, count, rng)
        skews, effects, *variances = self._sites(point, k)
        normal = rng.standard_normal((2, count, len(places)))[:, :, where] * fresh
        result = point.weights[: len(design)] @ design + effects[self.station]
        result = result + np.einsum(
            "rdm,mr->dr", states[self.steps - first], model.states.reading @ design
        )
        result += np.sqrt(variances[1]) * normal[1]

        def draw(
            process: Process, vector: Array, seen: Array, level: Array, series: Array
        ) -> Array:
            """Correct free fields by kriging their difference from the known ones."""
            kernel, spectrum = process.family.at(vector), process.spectrum(vector)
            free = draw_field(KernelWithNugget(kernel, 0.0), places, level.size, rng)
            free = free.reshape(*level.shape, -1) * np.sqrt(level)[:, :, None]
            nugget = np.exp(vector[-1])
            gap = seen[nearest] - free[:, :, series]
            gap -= np.sqrt(nugget) * rng.standard_normal(gap.shape)
            share = nugget / np.exp(vector[-2] + point.levels[self.nearest]) + self.unknown
            weights = _weights(process, vector, spectrum, places, where, share)[0]
            return free[:, when, where] + np.einsum(
                "rs,drs->dr", weights, (gap @ spectrum.basis)[:, when]
            )

        level = np.exp(levels[times - first].T)
        result += draw(model.noise, point.noise, point.residuals, level, model.station)
        if model.field:
            stations = np.arange(model.n_stations)
            field = draw(
                model.field, point.field_vector, point.field, np.ones_like(level), stations
            )
            result += (skews[self.station] + np.sqrt(variances[0]) * normal[0]) * np.abs(field)
        return result + noise * np.exp(point.noise[-1] / 2) * rng.standard_normal(result.shape)

    def draw(self, count: int, rng: np.random.Generator, noise: bool) -> Array:
        """Return joint draws; if not `conditional`, of a new series from the first state on."""
        chosen, result = rng.integers(len(self.kept), size=count), np.empty((count, len(self.rows)))
        places, where = self.panel.places(self.rows.points)
        for k in np.unique(chosen):
            own = chosen == k
            result[own] = self._draw_given(k, int(own.sum()), places, where, rng, noise)
        return result
