"""One Markov chain over the posterior."""

import copy
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._numerics.variates import HALF_NORMAL_MEAN
from ..._process.solvers.dense import DenseFactor
from ..._typing import Array
from . import latent
from .covariance import Decomposed, Local, likelihood, scoring_move
from .linear import Linear, Products
from .model import JITTER, Model, Point, Spectrum

_N_CLIMBING, _N_SWEEPS, _N_HEATS = 20, 2, 100
_BROAD = np.array([-1, -2, -3, -1, -1])  # the eigenvectors along which the field shifts
_STEADY = np.zeros(1)


def _start(model: Model, rng: np.random.Generator, number: int) -> Point:
    """Return a scattered point; four in a row cover both signs, and a short and a long range."""
    n_times, weights = len(model.values), np.zeros(model.skews.stop)
    noise, field, spreads = (
        np.clip(p.centre + np.minimum(p.width, 1) * rng.uniform(-1, 1, len(p.width)), p.low, p.high)
        for p in (model.noise.prior, (model.field or model.noise).prior, model.spreads)
    )
    if model.field and number // 2 % 2:
        vector, prior = (noise, model.noise.prior) if model.shared else (field, model.field.prior)
        vector[:-2] = np.minimum(vector + 3 * prior.width, prior.high)[:-2]
    if model.shared:
        field[:-2] = noise[:-2]
    field[-2] = 0.0
    weights[model.skews] = rng.uniform(0.5, 1.5) * (-1) ** number
    sites = rng.standard_normal((n_times, model.n_stations))
    if model.field:
        sites = sites @ model.field.spectrum(field).power(0.5)
    weights[0] = -HALF_NORMAL_MEAN * weights[-1] * bool(model.field)
    states, levels = np.zeros((n_times, len(model.initial))), np.zeros(n_times)
    volatility = model.volatility[0] if model.volatility else 0.0
    point = Point(
        noise, field, spreads, volatility, weights, states, levels, sites, 0 * model.values
    )
    point.residuals = ~model.missing * (model.values - point.mean(model) - point.folded(model))
    return point


class Chain:
    """Gibbs steps, interwoven with moves along the directions in which they would crawl."""

    def __init__(
        self, model: Model, rng: np.random.Generator, n_warmup: int, number: int = 0
    ) -> None:
        self.model, self.rng, self.n_warmup, self.n_steps = model, rng, n_warmup, 0
        self.point = point = _start(model, rng, number)
        self.noise = Decomposed.of(model.noise, point.noise)
        self.field = Decomposed.of(model.field, point.field_vector) if model.field else self.noise
        self.widths = np.ones(len(point.spreads) + 1)

    def __getstate__(self) -> dict[str, Any]:
        """A chain travels without its model, which all chains share."""
        return {name: value for name, value in vars(self).items() if name != "model"}

    def step(self) -> None:
        """Update everything once."""
        model, self.n_steps = self.model, self.n_steps + 1
        if model.field or model.missing.any():
            self._sweeper()(self.point, model.missing, 1.0, _N_SWEEPS * bool(model.field))
        self._draw_linear()
        if len(model.noise.prior.free):
            self._move_noise()
        if model.field:
            self._move_field()
            if model.by_site:
                self._trade_scales()
            if self.n_steps % 2 and model.field.family.size:
                self._bend_field()
        if model.volatility:
            self._move_volatility()

    def _accepts(self, odds: float, which: int) -> bool:
        """Decide a random-walk move, whose width adapts during the warm-up."""
        accepted = -self.rng.standard_exponential() < odds
        if self.n_steps <= self.n_warmup:
            self.widths[which] *= np.exp(3 * (accepted - 0.4) / np.sqrt(self.n_steps + 10))
        return accepted

    def _sweeper(self) -> Callable[[Point, Array, float, int], None]:
        """Return a function of a point, its gaps, the likelihood's power and a count of sweeps."""
        model = self.model
        spectrum = self.noise.spectrum
        roots = self.point.variances(self.noise.spectrum) ** -0.5
        own = self.field.spectrum if model.field else Spectrum.of(np.eye(model.n_stations))
        matrix = own.power(1)
        np.fill_diagonal(matrix, 1 + JITTER)
        prior, broad = DenseFactor(matrix), np.maximum(_BROAD, -model.n_stations)
        patterns = (own.basis[:, broad] * np.sqrt(own.values[broad])).T
        fixed = (
            prior.whitener(),
            self.point.skews(model),
            model.edges,
            np.ascontiguousarray([patterns, prior.whiten(patterns)]),
            model.station,
        )

        def sweep(point: Point, missing: Array, heat: float, count: int) -> None:
            state = point.field, prior.whiten(point.field), point.residuals
            latent.sweep(
                self.rng, *fixed, missing, spectrum.basis, roots * heat**0.5, *state, count
            )

        return sweep

    def _values(self) -> Array:
        """Return the data with the current draws in their gaps."""
        model, point = self.model, self.point
        if not model.missing.any():
            return model.values
        filled = point.mean(model) + point.folded(model) + point.residuals
        return np.where(model.missing, filled, model.values)

    def height(self) -> float:
        """Estimate the log-posterior of the covariances' parameters, to compare modes.

        The linear part is integrated out exactly, and the field by annealing there and back.
        """
        model, point, spectrum = self.model, copy.deepcopy(self.point), self.noise.spectrum
        assert model.field
        sweep, variances = self._sweeper(), point.variances(spectrum)

        def misfit() -> float:
            return float(np.sum(np.square(point.residuals @ spectrum.basis) / variances)) / 2

        value = Linear(model, Products(model, point, spectrum, self._values()), point.spreads).value
        value += misfit() - np.log(variances).sum() / 2 + self._log_prior(point.spreads)
        value += model.noise.prior.log_density(point.noise)
        value += model.field.prior.log_density(point.field_vector)
        strength = 1 + np.mean(point.skews(model) ** 2) * np.mean(1 / variances)
        heats = np.expm1(np.linspace(1e-9, np.log1p(strength), _N_HEATS)) / strength
        for earlier, heat in pairwise([*heats[::-1], *heats[1:]]):
            value -= abs(heat - earlier) * misfit() / 2
            sweep(point, np.zeros_like(model.missing), heat, 1)
        return float(value)

    def _log_prior(self, spreads: Array) -> float:
        """The skews' variance has an exponential prior; the others are log-normal."""
        own = spreads[-1] - self.model.skew_rate * np.exp(spreads[-1])
        return self.model.spreads.log_density(spreads) + own

    def _draw_linear(self) -> None:
        model, point, free = self.model, self.point, self.model.spreads.free
        values = self._values()
        products = Products(model, point, self.noise.spectrum, values)
        linear = Linear(model, products, point.spreads)
        if len(free) and self.n_steps % 2 == 0:
            which, spreads = free[self.n_steps // 2 % len(free)], point.spreads.copy()
            spreads[which] += self.widths[which] * self.rng.standard_normal()
            odds = self._log_prior(spreads) - self._log_prior(point.spreads)
            other = Linear(model, products, spreads) if odds > -np.inf else linear
            if self._accepts(odds + other.value - linear.value, which):
                linear, point.spreads = other, spreads
        point.weights, point.states = linear.draw(self.rng)
        point.residuals = np.ascontiguousarray(values - point.mean(model) - point.folded(model))

    def _move_noise(self) -> None:
        model, point, kernels = self.model, self.point, [self.noise, self.field]
        levels = point.levels if model.volatility else _STEADY

        def evaluate(vector: Array) -> Local:
            if vector is not point.noise and len(vector) > 2:
                kernels[0] = Decomposed.of(model.noise, vector)
                if model.field and model.shared:
                    kernels[1] = Decomposed.of(model.field, vector)
            own = likelihood(kernels[0], vector, point.residuals, levels)
            if not model.shared:
                return own
            more = likelihood(kernels[1], point.field_vector, point.field, _STEADY)
            own.gradient[:-2] += more.gradient[:-2]
            own.information[:-2, :-2] += more.information[:-2, :-2]
            return own._replace(value=own.value + more.value)

        here, always = evaluate(point.noise), self.n_steps <= min(_N_CLIMBING, self.n_warmup)
        moved = scoring_move(self.rng, model.noise.prior, point.noise, here, evaluate, always)
        if moved is not None:
            point.noise, (self.noise, self.field) = moved, kernels
            if model.shared:
                point.field_vector[:-2] = moved[:-2]

    def _move_field(self) -> None:
        """Move the field's kernel, with a variance that then passes into the skews."""
        model, point, process, kernel = self.model, self.point, self.model.field, self.field
        assert process
        skews, precision = point.weights[model.skews], model.skew_precision(point.spreads)

        def evaluate(vector: Array) -> Local:
            nonlocal kernel
            if vector is not point.field_vector and len(process.prior.free) > 1:
                kernel = Decomposed.of(process, vector)
            own = likelihood(kernel, vector, point.field, _STEADY)
            scaled = skews * np.exp(vector[-2] / 2)
            pull = precision @ (scaled - model.skew_mean[0])
            own.gradient[-2] += (len(skews) - pull @ scaled) / 2
            own.information[-2, -2] += scaled @ precision @ scaled / 4
            prior = len(skews) * vector[-2] - pull @ (scaled - model.skew_mean[0])
            return own._replace(value=own.value + prior / 2)

        vector = point.field_vector
        moved = scoring_move(self.rng, process.prior, vector, evaluate(vector), evaluate)
        if moved is not None:
            skews *= np.exp(moved[-2] / 2)
            point.field /= np.exp(moved[-2] / 2)
            moved[-2], point.field_vector, self.field = 0.0, moved, kernel

    def _trade_scales(self) -> None:
        model, point = self.model, self.point
        products = self.field.spectrum.power(-1) * (point.field.T @ point.field)
        prior, skews = model.skew_precision(point.spreads), point.weights[model.skews]
        point.field *= latent.trade_scales(
            self.rng, products, prior, model.skew_mean[0], skews, len(point.field)
        )

    def _bend_field(self) -> None:
        """Move the field's kernel with the whitened field held, which is quick under weak skew."""
        model, point, process = self.model, self.point, self.model.field
        assert process
        vector = point.field_vector.copy()
        vector[:-2] += self.widths[-1] * self.rng.standard_normal(len(vector) - 2)
        odds = process.prior.log_density(vector) - process.prior.log_density(point.field_vector)
        noise_vector = np.append(vector[:-2], point.noise[-2:]) if model.shared else point.noise
        odds += model.noise.prior.log_density(noise_vector) - model.noise.prior.log_density(
            point.noise
        )
        if odds > -np.inf:
            kernel = Decomposed.of(process, vector)
            noise = Decomposed.of(model.noise, noise_vector) if model.shared else self.noise
            field = point.field @ self.field.spectrum.power(-0.5) @ kernel.spectrum.power(0.5)
            trial = replace(point, noise=noise_vector, field_vector=vector, field=field)
            change = ~model.missing * (point.folded(model) - trial.folded(model))
            trial.residuals = point.residuals + change
            odds += trial.log_density(noise.spectrum) - point.log_density(self.noise.spectrum)
        if self._accepts(odds, -1):
            self.point, self.field, self.noise = trial, kernel, noise

    def _move_volatility(self) -> None:
        point, prior, (values, basis) = self.point, self.model.noise.prior, self.noise.spectrum
        assert self.model.volatility
        path = point.noise[-2] + point.levels
        data = np.square(point.residuals @ basis), values, float(np.exp(point.noise[-1]))
        priors = np.array([(prior.centre[-2], prior.width[-2]), self.model.volatility[:2]])
        log_step = latent.move_volatility(self.rng, path, float(point.log_volatility), data, priors)
        if prior.low[-2] <= path.mean() <= prior.high[-2]:
            point.noise[-2], point.levels = path.mean(), path - path.mean()
            point.log_volatility = log_step

    def skew_mean(self) -> float:
        """Draw the mean of the skews, which the other steps integrate out."""
        model, skews = self.model, self.point.weights[self.model.skews]
        if not model.by_site:
            return float(skews.sum())
        own, common = np.exp(-self.point.spreads[-1]), model.skew_mean[1] ** -2
        precision = len(skews) * own + common
        centre = (skews.sum() * own + model.skew_mean[0] * common) / precision
        return float(centre + self.rng.standard_normal() / np.sqrt(precision))
