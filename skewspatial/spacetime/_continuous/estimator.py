"""The estimator for any places and times."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..._estimator.base import fresh_fit
from ..._estimator.convergence import warn_if_flat, warn_if_mean_is_lost, warn_unless_converged
from ..._estimator.report import kernel_estimates
from ..._estimator.updating import Updatable, require_learnt_covariance
from ..._inputs.checks import check_choice, check_count, check_number
from ..._inputs.columns import Rows
from ..._inputs.repeats import find_repeats
from ..._numerics.stopping import Stop
from ..._process.anchor import warp_reach
from ..._process.latent import WarpedStandIns
from ..._process.products import NUGGET
from ..._process.solvers import choose_neighbors
from ..._process.solvers.cost import check_fit_duration
from ..._process.solvers.sizes import USUAL_NEIGHBORS
from ..._runtime.parallel import serial_blas
from ..._state import State, nest, section
from ..._typing import Array
from ...distributions import PredictiveDistribution
from ...distributions._mixture import Mixture
from ...distributions._signal import warp_of
from ...warps import Identity, Warp
from ...warps._family import refit_warp, warp_estimates, warp_families
from .components import product_family
from .cycles import found_cycles, given_cycles
from .fitted import Conditioner, Parameters, carried_over
from .layout import Layout
from .neighbours import Solvers, closest_correlation
from .sample import PlacedSample
from .search import Search
from .spacing import Spacing, neighbouring_rows
from .stored import parameters_from_state, parameters_to_state

_MOST_DENSE = 600  # rows that n_neighbors="auto" solves exactly; beyond, neighbours are quicker
# A fit takes as long as so many plain likelihoods. With neighbours, the search sees only a part.
_DENSE_EVALUATIONS = 40
_SPARSE_EVALUATIONS = 10


class SpaceTimeKriging(Updatable):
    """Kriging at any places and times, with every scale of a station network.

    ``warp(y)`` is a linear trend, any cycles, and a sum of independent components:

    ========  ==========================================  =======================================
    name      what it is                                  correlation
    ========  ==========================================  =======================================
    short     weather at a short scale                    ``kernel · time_kernel``
    long      weather at a long scale                     ``long_kernel · long_time_kernel``
    level     a level that all places share               ``level_kernel``
    local     a station's own slow departures             ``local_kernel``, within a station
    field     a field that lasts                          ``site_kernel``
    offset    a station's own offset                      one, within a station
    ========  ==========================================  =======================================

    Components that the table is too small for, or cannot tell apart, are left out. A number fixes
    a parameter; None estimates it. See :doc:`/space_time`.

    Parameters
    ----------
    kernel, long_kernel, site_kernel : kernel or None, default=None
        Correlations in space. None is ``Exponential()``, and for `long_kernel` ``Matern()``.
    time_kernel, long_time_kernel, level_kernel, local_kernel : kernel or None, default=None
        Correlations in time, with lengths in days, or in the unit of times that are numbers. None
        is ``Exponential()``.
    time, coords, metric, lower_bound, upper_bound, censored, error, outliers
        As in :class:`StateSpaceKriging`, but the times need no step.
    station : str, int or None, default=None
        The column that names each row's station, or its float or ship. None takes rows at one
        place to be one station.
    periods : sequence or None, default=None
        The cycles, as durations such as "D", "12h" or "YS", or as numbers in the unit of the
        lengths. None looks for daily, weekly and yearly cycles in dates; an empty list has none.
    warp : warp, str or None, default="auto"
        As in :class:`TransGaussianKriging`, but "auto" chooses one family.
    separable : bool or "auto", default="auto"
        Whether the short component is a product. If not, `kernel` counts time as one more
        direction, with the length of `time_kernel`. "auto" is False for rows without fixed
        stations, unless `time_kernel` is given. The sum is never separable.
    variances : dict or None, default=None
        Fixed variances by the names in `variances_`; zero leaves a component out. They are on the
        warped scale, so a positive number needs a warp without free parameters. A cycle that
        is not in `periods_`, or a part that the rows cannot show, is left out with a warning.
    nugget : float or None, default=None
        The variance of the noise, likewise.
    learn_correlations : bool, default=True
        Let the stations' covariance depart from the kernels', as far as their history bears out.
    local_scale : bool, default=True
        Let the intervals follow the roughness of nearby rows, if that predicts the rows better.
    n_neighbors : int, "auto" or None, default="auto"
        The neighbours in Vecchia's approximation; a prediction uses two or three times as many.
        None is exact, and "auto" is exact up to 600 rows and 30 beyond.
    max_iter : int, default=100
        The most steps of Fisher scoring.
    tol : float, default=2e-5
        The search ends when a step promises less log-likelihood than this for each of its terms.
    n_jobs : int or None, default=None
        Threads. The results do not depend on it.
    verbose : int, default=0
        Show progress if positive.

    Attributes
    ----------
    variances_ : dict
        Each component's variance, on the warped scale. A cycle has up to three, such as
        "daily cycle", "daily cycle field" and "daily cycle offset".
    kernels_ : dict
        The fitted kernels that are in use, by their parameters' names.
    kernel_ : kernel or None
        The fitted `kernel`.
    variance_, nugget_, nugget_share_ : float
        The sum of `variances_`, the variance of the noise, and its share of both.
    periods_ : tuple of float
        The cycles' periods, in the unit of the lengths.
    learnt_parameters_ : float
        How many parameters the learnt correlations are worth; zero if there are none.
    has_local_scale_ : bool
        Whether the intervals follow the local roughness.
    intercept_, coef_, warp_, warp_weights_, lower_bound_, upper_bound_, outliers_
        As in :class:`StateSpaceKriging`.
    log_likelihood_, n_neighbors_, n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    References
    ----------
    Guinness, *Gaussian Process Learning via Fisher Scoring of Vecchia's Approximation*.

    Examples
    --------
    >>> from skewspatial import SpaceTimeKriging
    >>> from skewspatial.datasets import load_midwest_ozone
    >>> ozone = load_midwest_ozone(as_frame=True)
    >>> part = (ozone.data["lon"] < -91) & (ozone.data["time"].dt.month == 7)
    >>> model = SpaceTimeKriging(metric="lonlat").fit(ozone.data[part], ozone.target[part])
    >>> model.predict_distribution(ozone.data[:3]).ppf(0.9).shape
    (3,)
    """

    n_iter_: int
    _sample: PlacedSample
    _parameters: Parameters

    def __init__(
        self,
        kernel: Any = None,
        *,
        time: Any = None,
        coords: Any = None,
        metric: str = "euclidean",
        station: Any = None,
        periods: Any = None,
        warp: Warp | str | None = "auto",
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
        time_kernel: Any = None,
        long_kernel: Any = None,
        long_time_kernel: Any = None,
        site_kernel: Any = None,
        level_kernel: Any = None,
        local_kernel: Any = None,
        separable: bool | str = "auto",
        variances: dict[str, float | None] | None = None,
        nugget: float | None = None,
        learn_correlations: bool = True,
        local_scale: bool = True,
        n_neighbors: int | str | None = "auto",
        max_iter: int = 100,
        tol: float = 2e-5,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.time = time
        self.coords = coords
        self.metric = metric
        self.station = station
        self.periods = periods
        self.warp = warp
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.censored = censored
        self.error = error
        self.outliers = outliers
        self.time_kernel = time_kernel
        self.long_kernel = long_kernel
        self.long_time_kernel = long_time_kernel
        self.site_kernel = site_kernel
        self.level_kernel = level_kernel
        self.local_kernel = local_kernel
        self.separable = separable
        self.variances = variances
        self.nugget = nugget
        self.learn_correlations = learn_correlations
        self.local_scale = local_scale
        self.n_neighbors = n_neighbors
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fresh_fit
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            One row per measurement, in any order, with its time, its coordinates and any
            covariates.
        y : array-like of shape (n_rows,)
            The values; rows with NaN are passed over.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_count(self.max_iter, "max_iter")
        check_number(self.tol, "tol", 0)
        check_choice(self.learn_correlations, "learn_correlations", (True, False))
        check_choice(self.local_scale, "local_scale", (True, False))
        with serial_blas():
            spacing = self._lay_out(X, y)
            stop, start = self._estimate(spacing)
            self._condition_for_the_first_time(start)
        self._describe()
        self.converged_ = stop is Stop.CONVERGED
        warn_unless_converged(self, stop, self.n_iter_)
        sample = self._sample
        if sample.observations.are_plain:  # limits are not a sample of the values
            warn_if_mean_is_lost(self.warp_, sample.observations.values)
        if sample.varies:
            closest = closest_correlation(self._parameters.covariance, sample.layout, spacing)
            warn_if_flat(closest, len(sample))
        return self

    def _lay_out(self, X: Any, y: Any) -> Spacing:
        """Read and screen the table, find its cycles, and keep the sample."""
        rows, y = self._read_training_data(X, y)
        layout, positions = Layout.fit(rows, y, self._columns.geometry)
        has_value = ~np.isnan(y)
        placed = positions[has_value]
        repeats = find_repeats(
            rows, y, cells=layout.cells_of(placed), stations=layout.stations_of(placed)
        )
        neighbours = neighbouring_rows(positions, layout, has_value)
        rows, measurements = self._screen(rows, y, repeats, neighbours)

        counts = self._training.observed
        placed = positions[counts]
        spacing = Spacing.of(placed, layout)
        calendar = layout.clock.calendar
        times = layout.times_of(placed)
        if self.periods is None:
            stations = layout.stations_of(placed) if spacing.has_stations else None
            values = measurements.values[counts]
            cycles = found_cycles(calendar, times, stations, rows.design[:, counts], values)
        else:
            cycles = given_cycles(self.periods, calendar, times)
        layout = replace(layout, cycles=tuple(cycles))
        self._keep(PlacedSample.of(layout, positions, spacing.has_stations, rows, measurements))
        return spacing

    def _keep(self, sample: PlacedSample) -> None:
        if self.nugget == 0:
            sample.refuse_replicates()
        self._sample = sample
        self.n_neighbors_ = choose_neighbors(
            self.n_neighbors, len(sample), _MOST_DENSE, USUAL_NEIGHBORS
        )
        check_fit_duration(
            type(self).__name__,
            len(sample),
            self.n_neighbors_,
            n_evaluations=_SPARSE_EVALUATIONS if self.n_neighbors_ else _DENSE_EVALUATIONS,
            n_jobs=self.n_jobs,
        )

    def _estimate(self, spacing: Spacing) -> tuple[Stop, WarpedStandIns | None]:
        """Estimate the warp and the kernels; return how that ended, and any stand-ins."""
        sample = self._sample
        observations = sample.observations
        family = product_family(self, observations.points, sample.layout, spacing)
        most_reach = warp_reach(len(sample)) if family.has_free_total else np.inf
        rivals = warp_families(self.warp, observations.values, most_reach=most_reach)
        if rivals[0].size and not family.has_free_total:
            raise ValueError(
                f"variances and nugget have no fixed scale while warp={self.warp!r} is estimated. "
                'Leave them None or 0, or use a warp without free parameters, such as "log".'
            )
        self._require_values(len(observations.design) + family.size + int(family.has_free_total))
        solvers = Solvers(sample, self.n_jobs)
        search = Search(family, solvers, self.n_neighbors_, self.tol, self.max_iter, self.verbose)
        found = search.run(rivals, spacing.speed)
        self._parameters = Parameters(
            found.covariance,
            found.total,
            found.warp,
            found.stretch,
            is_anchored=family.has_free_total and not isinstance(found.warp, Identity),
        )
        self.n_parameters_ += found.warps.size
        self.n_iter_ = found.maximum.n_iter
        self.warp_ = found.warp
        self.warp_weights_ = {one.template.name: 0.0 for one in rivals} | {found.warp.name: 1.0}
        return found.maximum.stop, found.stand_ins

    def _conditioner(self) -> Conditioner:
        return Conditioner(self._sample, self._parameters, self.n_neighbors_, self.n_jobs)

    def _condition_for_the_first_time(self, start: WarpedStandIns | None) -> None:
        """Condition on the rows, and estimate what needs all of them."""
        conditioner = self._conditioner()
        self._parameters, stand_ins = conditioner.complete(
            self._parameters, start, may_learn=self.learn_correlations, may_scale=self.local_scale
        )
        self._condition(conditioner, stand_ins)
        self._parameters = replace(self._parameters, prior_counts=self._predictor.prior_counts)

    def _condition(self, conditioner: Conditioner, stand_ins: WarpedStandIns) -> None:
        """Set what depends on the rows as well as on the parameters."""
        self._stand_ins = stand_ins
        self._predictor = conditioner.predictor(self._parameters, stand_ins)
        posterior = self._predictor.at_stations
        intercept, self.coef_ = self._columns.design.coefficients(posterior.near.trend.weights)
        self.intercept_ = float(intercept)
        self.log_likelihood_ = posterior.log_likelihood + stand_ins.log_factor

    def _describe(self) -> None:
        parameters = self._parameters
        covariance = parameters.covariance
        variances = {name: parameters.total * one for name, one in covariance.weights.items()}
        nugget = variances.pop(NUGGET)
        self.nugget_ = nugget if self.nugget is None else float(self.nugget)
        self.variances_ = variances
        self.variance_ = sum(variances.values())
        self.kernels_ = {name: one.form.kernel for name, one in covariance.kernels.items()}
        self.kernel_ = self.kernels_.get("kernel")
        self.periods_ = tuple(cycle.period for cycle in self._sample.layout.cycles)
        self.learnt_parameters_ = (
            0.0 if parameters.learnt is None else parameters.learnt.n_parameters
        )
        self.has_local_scale_ = bool(min(self._predictor.prior_counts) < np.inf)
        self.n_parameters_ += round(self.learnt_parameters_)

    def _take_in(self, rows: Rows, y: Array) -> None:
        held = self._sample
        layout, new_positions = held.layout.joined_by(rows, y, self._columns.geometry)
        held.refuse_unknown_scales(new_positions[~np.isnan(y)], self._parameters.covariance)
        positions = np.vstack([held.positions, new_positions])
        has_value = np.append(self._training.observed, ~np.isnan(y))
        table, measurements = self._screen_update(
            rows,
            y,
            cells=layout.cells_of(positions),
            stations=layout.stations_of(positions),
            neighbours=neighbouring_rows(positions, layout, has_value),
        )
        self._keep(PlacedSample.of(layout, positions, held.has_stations, table, measurements))
        require_learnt_covariance(had_varied=held.varies, varies=self._sample.varies)
        start = carried_over(self._stand_ins, held, self._sample)
        with serial_blas():
            conditioner = self._conditioner()
            self._condition(conditioner, conditioner.stand_ins(self._parameters, start))

    def _read(self, X: Any) -> Rows:
        rows = super()._read(X)
        points = self._sample.layout.locate(rows, self._columns.geometry)
        self._sample.refuse_unknown_scales(points, self._parameters.covariance)
        return replace(rows, points=points)

    def _warp(self, noise: bool) -> Warp:
        return warp_of(self.warp_, self.nugget_, self._bounds, noise=noise)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        predictor = self._predictor  # a later update must not change the distribution
        warp = self._warp(noise)

        def batch(part: slice) -> Mixture:
            moments, _ = predictor.predict(rows[part])
            variance = moments.variance + moments.noise if noise else moments.variance
            return Mixture(moments.mean, np.sqrt(variance), warps=[warp])

        return PredictiveDistribution(len(rows), batch, predictor.batch_size, self.n_jobs)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        draw = self._predictor.draw if conditional else self._predictor.simulate
        draws, noise_variance = draw(rows, count, rng, self.n_jobs)
        if noise:
            draws += np.sqrt(noise_variance) * rng.standard_normal(draws.shape)
        return self._warp(noise).inverse(draws)

    def _refit_parameters(self) -> dict[str, Any]:
        own = {"warp": refit_warp(self.warp, self.warp_), "periods": self.periods_}
        return super()._refit_parameters() | own

    def _estimates(self) -> dict[str, float]:
        estimates = self._columns.named(self.intercept_, self.coef_)
        estimates |= {f"variance[{name}]": one for name, one in self.variances_.items()}
        estimates["nugget"] = self.nugget_
        for name, kernel in self.kernels_.items():
            estimates |= kernel_estimates(kernel, name)
        return estimates | warp_estimates(self.warp_)

    def _remarks(self) -> str:
        remarks = [super()._remarks()]
        if self._sample.layout.clock.calendar is not None:
            remarks.append("Lengths in time are in days.")
        if self.learnt_parameters_:
            remarks.append(
                "The stations' correlations depart from the kernels', by about "
                f"{self.learnt_parameters_:.0f} learnt parameters."
            )
        if self.has_local_scale_:
            remarks.append("The intervals follow the roughness of nearby rows.")
        return "\n".join(filter(None, remarks))

    def _private_state(self) -> State:
        stand_ins = nest("stand_ins", self._stand_ins._asdict())
        process = nest("process", parameters_to_state(self._parameters))
        return super()._private_state() | self._sample.to_state() | stand_ins | process

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._sample = PlacedSample.from_state(state, self._columns.geometry.axes.shape[1])
        layout = self._sample.layout
        self._parameters = parameters_from_state(section(state, "process"), self, layout)
        with serial_blas():
            self._condition(self._conditioner(), WarpedStandIns(**section(state, "stand_ins")))
