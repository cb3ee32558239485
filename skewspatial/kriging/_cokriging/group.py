"""Related variables after their joint fit: predictions, draws and the saved state."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._inputs.bounds import Bounds
from ..._inputs.columns import Rows
from ..._inputs.design import Design
from ..._process.anchor import SampleAnchor
from ..._process.coregionalisation import Coregionalisation
from ..._process.covariance import RowNoise
from ..._process.posterior import Posterior, Trend
from ..._process.simulate import draw_field
from ..._process.solvers.variables import solver_of_variables
from ..._runtime.parallel import blocks
from ..._state import State, nest, section, stack, unstack
from ..._typing import Array
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...distributions._signal import warp_of
from ...kernels._forms import form_of
from ...warps import Identity, Warp
from .likelihood import JointLikelihood
from .samples import Samples

_CORRELATIONS_PER_PAIR = 2  # of the fields, and of the noises
_MOST_SHARE_SPENT = 0.6  # of a variable's values on its correlations; the prior holds the rest


@dataclass(frozen=True)
class Member:
    """The variable in one `column` of y. Its warped values are `scale` times the process's.

    It has values in the training `rows`, which lie at `places`.
    """

    column: int
    rows: Array
    places: Array
    design: Design
    bounds: Bounds
    warp: Warp
    scale: float
    stretch: Array | None
    anchor: SampleAnchor | None

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return nest("bounds", self.bounds.to_state()) | {
            "column": self.column,
            "rows": self.rows,
            "places": self.places,
            "covariate_means": self.design.centre,
            "basis": self.design.basis,
            "warp": self.warp,
            "scale": self.scale,
            "neighbor_stretch": self.stretch,
            "anchor": None if self.anchor is None else self.anchor.to_vector(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(
            column=state["column"],
            rows=state["rows"],
            places=state["places"],
            design=Design(state["covariate_means"], state["basis"]),
            bounds=Bounds.from_state(section(state, "bounds")),
            warp=state["warp"],
            scale=state["scale"],
            stretch=state["neighbor_stretch"],
            anchor=None if state["anchor"] is None else SampleAnchor.from_vector(state["anchor"]),
        )


class _Kriged(NamedTuple):
    """A prediction of the process; its variance is `variance_ratio` times plain kriging's."""

    mean: Array
    variance: Array
    variance_ratio: Array


@dataclass(frozen=True)
class Group:
    """The `posterior` of the process, whose variables are the `members` in their order."""

    members: list[Member]
    samples: Samples
    posterior: Posterior
    n_jobs: int | None

    @classmethod
    def at(
        cls, likelihood: JointLikelihood, theta: Array, samples: Samples, n_jobs: int | None
    ) -> Self:
        """Condition on the data. A variable without a warp is kriged plainly, with no anchor."""
        means, variances = map(likelihood.by_variable, likelihood.latent_moments(theta))
        members = []
        for k, (margin, warp_vector) in enumerate(likelihood.with_warp_vectors(theta)):
            variable = margin.variable
            warp = margin.warps.at(warp_vector)
            anchor = None
            if not isinstance(warp, Identity):
                anchor = SampleAnchor.of(variable.observations.design, means[k], variances[k])
            member = Member(
                column=variable.column,
                rows=variable.rows,
                places=variable.observations.points,
                design=variable.design,
                bounds=variable.bounds,
                warp=warp,
                scale=float(np.exp(margin.standardise(warp_vector).mean_log_slope)),
                stretch=margin.stretch,
                anchor=anchor,
            )
            members.append(member)
        posterior = Posterior(
            solver=likelihood.solver,
            covariance=likelihood.covariance(theta),
            total=1.0,
            design=likelihood.design,
            values=likelihood.responses(theta),
            trend=likelihood.trend(theta),
        )
        return cls(members, samples, posterior.prepared(), n_jobs)

    @property
    def covariance(self) -> Coregionalisation:
        """That of the process."""
        assert isinstance(self.posterior.covariance, Coregionalisation)
        return self.posterior.covariance

    def regressors_of(self, variable: int) -> slice:
        """Return a member's part of the design."""
        sizes = [len(member.design.basis) for member in self.members]
        return slice(sum(sizes[:variable]), sum(sizes[: variable + 1]))

    def _rows(self, variable: int, points: Array, covariates: Array) -> Rows:
        design = np.zeros((len(self.posterior.design), len(points)))
        design[self.regressors_of(variable)] = self.members[variable].design.regressors(covariates)
        return Rows(points, design)

    def _nugget(self, variable: int) -> float:
        return float(self.covariance.sills[-1, variable, variable])

    def _moments(self, variable: int, table: Rows, part: slice, noise: bool) -> _Kriged:
        places = table.points[part]
        points = self.samples.new_points(places, variable, noise=noise, conditional=True)
        rows = self._rows(variable, points, table.covariates[part])
        (mean,), variance = self.posterior.predict(rows, noise=True)
        member = self.members[variable]
        if member.anchor is None:
            return _Kriged(mean, variance, variance_ratio=np.ones(len(rows)))
        nugget = self._nugget(variable)
        of_signal = variance - nugget if noise else variance
        own = Rows(places, rows.design[self.regressors_of(variable)])
        n_values = len(member.rows)
        mean, share = member.anchor.pull(own, mean, of_signal, nugget=nugget, n_values=n_values)
        kept = variance - (1 - share) * of_signal
        kept += self._estimation_variance(variable, kept)
        return _Kriged(mean, kept, variance_ratio=kept / variance)

    def _estimation_variance(self, variable: int, variance: Array) -> Array:
        """Return what the estimated correlations add to a prediction's `variance`.

        They act as q coefficients in a regression on n values, whose prediction error is
        ``(n + q) / (n − q)`` times the fitted variance. That concerns only the part of the
        variance that the other variables cannot explain.
        """
        member = self.members[variable]
        n_values = len(member.rows) - len(member.design.basis)
        n_correlations = _CORRELATIONS_PER_PAIR * (len(self.members) - 1)
        spent = min(n_correlations / n_values, _MOST_SHARE_SPENT)
        unexplained = 1 / np.linalg.inv(self.covariance.sills.sum(axis=0))[variable, variable]
        return 2 * spent / (1 - spent) * np.minimum(variance, unexplained)

    def _warp(self, variable: int, noise: bool) -> Warp:
        member = self.members[variable]
        nugget = member.scale**2 * self._nugget(variable)
        return warp_of(member.warp, nugget, member.bounds, noise=noise)

    def _bounds(self, variable: int, noise: bool) -> Bounds:
        """The signal is a mean, so it comes as near to a bound as it likes."""
        bounds = self.members[variable].bounds
        return bounds if noise else bounds.without_gaps()

    def distribution(self, variable: int, table: Rows, noise: bool) -> PredictiveDistribution:
        """Return one member's predictive distribution, on its own scale."""
        scale = self.members[variable].scale
        warp = self._warp(variable, noise)

        def batch(part: slice) -> Mixture:
            mean, variance, _ = self._moments(variable, table, part, noise)
            return Mixture(scale * mean, scale * np.sqrt(variance), warps=[warp])

        batch_size = self.posterior.solver.batch_size
        latent = PredictiveDistribution(len(table), batch, batch_size, self.n_jobs)
        return latent.observed(self._bounds(variable, noise), censored=None, errors=None)

    def _observe(self, variable: int, process: Array, noise: bool) -> Array:
        """Turn values of the process into those of a member."""
        latent = self._warp(variable, noise).inverse(self.members[variable].scale * process)
        return self._bounds(variable, noise).observe(latent)

    def draw(
        self, table: Rows, count: int, rng: np.random.Generator, *, conditional: bool, noise: bool
    ) -> list[Array]:
        """Return each member's part of some joint draws."""
        parts = []
        for variable in range(len(self.members)):
            points = self.samples.new_points(
                table.points, variable, noise=noise, conditional=conditional
            )
            parts.append(self._rows(variable, points, table.covariates))
        rows = Rows(np.vstack([one.points for one in parts]), np.hstack([p.design for p in parts]))
        first_row = np.zeros(count, np.intp)
        means, errors = self.posterior.draw(
            rows, first_row, rng, conditional=conditional, noise=False, n_jobs=self.n_jobs
        )
        draws = []
        for variable, own in enumerate(blocks(len(rows), len(table))):
            process = means[..., own] + errors[:, own]
            if conditional and self.members[variable].anchor is not None:
                for part in blocks(len(table), self.posterior.solver.batch_size):
                    mean, _, variance_ratio = self._moments(variable, table, part, noise)
                    process[:, part] = mean + np.sqrt(variance_ratio) * errors[:, own][:, part]
            draws.append(self._observe(variable, process, noise))
        return draws

    def simulate_training_values(self, rng: np.random.Generator) -> list[Array]:
        """Return new values for each member's training rows."""
        (field,) = draw_field(self.covariance, self.samples.points, 1, rng, self.n_jobs)
        process = self.posterior.trend.weights @ self.posterior.design + field
        ends = np.cumsum([len(member.rows) for member in self.members])
        parts = np.split(process, ends[:-1])
        return [self._observe(variable, part, noise=True) for variable, part in enumerate(parts)]

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        covariance = self.covariance
        return nest("members", stack([member.to_state() for member in self.members])) | {
            "radius": self.samples.radius,
            "n_neighbors": self.posterior.solver.n_neighbors,
            "kernels": [form.kernel for form in covariance.forms],
            "loadings": covariance.loadings,
            "noise_loadings": covariance.noise_loadings,
            "row_noise": None if covariance.row_noise is None else covariance.row_noise.variances,
            "design": self.posterior.design,
            "values": self.posterior.values,
            "trend_weights": self.posterior.trend.weights,
            "trend_root": self.posterior.trend.root,
        }

    @classmethod
    def from_state(cls, state: State, n_jobs: int | None) -> Self:
        """Undo `to_state`."""
        members = [Member.from_state(one) for one in unstack(section(state, "members"))]
        places = [member.places for member in members]
        samples = Samples(places, [member.rows for member in members], state["radius"])
        forms = [form_of(kernel, n_axes=places[0].shape[1]) for kernel in state["kernels"]]
        covariance = Coregionalisation(forms, state["loadings"], state["noise_loadings"])
        if state["row_noise"] is not None:
            covariance = replace(covariance, row_noise=RowNoise(state["row_noise"]))
        stretches = [member.stretch for member in members]
        posterior = Posterior(
            solver=solver_of_variables(samples.points, state["n_neighbors"], n_jobs, stretches),
            covariance=covariance,
            total=1.0,
            design=state["design"],
            values=state["values"],
            trend=Trend(state["trend_weights"], state["trend_root"]),
        )
        return cls(members, samples, posterior.prepared(), n_jobs)
