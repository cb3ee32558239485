"""The stochastic generator."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._estimator.base import fresh_fit
from ..._inputs.checks import check_choice, check_count
from ..._inputs.pipelines import thawed
from ..._inputs.records import with_values
from ..._state import State
from ..._typing import Array, RandomLike
from .._base import FieldModel, ScoredRows
from .._copula.estimator import SkewTCopulaField
from .._sites import rows_with_values
from .autoregression import SeasonalAutoregression
from .calibration.steps import calibrate_margins, centre_weather
from .description import describe_autoregression
from .fit import fit_autoregression
from .innovations import (
    BIN_PROBABILITIES,
    bin_means,
    configure_model,
    fit_model,
    shared_geometry,
)
from .likelihood import score_record
from .pieces import draw_pieces
from .positional_times import warn_if_times_may_be_a_seed
from .run import SurrogateRun
from .settings import AutoregressionSettings
from .trends.scenario import warn_of_extension, with_covariate
from .var import SeasonalVAR, column_state


class StochasticGenerator(FieldModel):
    """Surrogate runs of a field: a :class:`SeasonalVAR` driven by a model of its innovations.

    `X` is an array with one row per step, a data frame with times in its index or in a column, or
    a DataArray, which may have an ensemble dimension. NaN marks a gap. A Dataset holds several
    variables: each gets its own warp, seasons and bounds, and runs keep their correlations.

    Parameters
    ----------
    innovations : estimator or None, default=None
        The innovations' model, which is given `sites` and `metric`. None is
        :class:`SkewTCopulaField`. Any estimator with `fit`, `sample` and `score_samples` serves.
        Places or "lonlat" given to it alone serve the generator too.
    sites, metric, order, n_neighbors, n_components
        The places and the lags, as in :class:`SeasonalVAR`.
    period, n_harmonics, trend, warp
        The seasons and the margins, as in :class:`SeasonalVAR`. `warp` is "spline", "auto"
        (the same) or None: each site gets its own spline.
    lower_bound, upper_bound : float, dict or None, default=None
        The least and the greatest possible value; infinite for no bound. None finds a pile of
        values at an extreme, and otherwise takes a floor of zero if no value is negative. If one
        value in a thousand lies on the bounds, as dry days do, they get a chance that follows the
        season and the hour. Otherwise runs are reflected at them. A dict gives the bounds of some
        variables of a Dataset, by name.
    resolution : float, array-like of shape (n_sites,), dict or None, default=None
        The unit in which values are recorded, such as 1 for whole m/s. A value then stands for its
        interval, and runs lie on the same grid. None finds each site's unit, and uses it if it is
        coarse enough to matter. 0 takes the values as exact, and gives continuous runs. A dict
        is by variable.
    memory : bool or None, default=None
        Allow memory beyond the lags, from hours to years, where the data clearly have it. None is
        True, except in the paper's plain form: ``warp=None`` with ``n_components=0``.
    modulate : bool or None, default=None
        Allow persistence, spread and dependence to follow the level, the season and the hour,
        where they clearly do. None is as for `memory`, but also False above 16 million values,
        where it would take minutes.
    calibrate : bool, default=True
        Adjust the fit so that runs keep the data's margins, coherence, persistence and spells, in
        the data's units. This costs likelihood; `score` is that of the adjusted model.
    n_jobs : int or None, default=None
        Workers for the fit and for the runs. Results do not depend on it.
    verbose : int, default=0
        Show the progress of the innovation model's fit.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the innovation model if it has no seed, and `sample` when it is given none.

    Attributes
    ----------
    var_ : SeasonalVAR
        The fitted autoregression, as calibrated.
    innovations_ : estimator
        The fitted innovation model.
    lower_bound_, upper_bound_ : float or dict
        No surrogate value lies beyond them. After a fit to a Dataset, by variable.
    resolution_ : ndarray of shape (n_sites,) or dict
        The unit to which each site's runs are rounded; zero where they are continuous.
    log_likelihood_ : float
        Of the training data, in their units. Approximate if the bounds have a mass.
    n_parameters_, n_iter_ : int
        Of both models together, and of the innovation model.
    converged_ : bool
        Whether the innovation model's fit converged.
    n_features_in_ : int
        The number of sites, times that of the variables.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.

    References
    ----------
    Tagle, Castruccio and Genton, *A Multi-Resolution Spatial Model for Large Datasets Based on the
    Skew-t Distribution*.

    Cario and Nelson, *Modeling and Generating Random Vectors with Arbitrary Marginal Distributions
    and Correlation Matrix*.

    Examples
    --------
    >>> from skewspatial import StochasticGenerator
    >>> from skewspatial.datasets import load_irish_wind
    >>> wind = load_irish_wind(as_frame=True)
    >>> generator = StochasticGenerator(sites=wind.sites[:3], metric="lonlat")
    >>> generator.fit(wind.data.iloc[:730, :3]).sample(5, times=365, random_state=0).shape
    (5, 365, 3)
    """

    def __init__(
        self,
        innovations: Any = None,
        *,
        sites: Any = None,
        metric: str = "euclidean",
        order: int = 2,
        n_neighbors: int = 4,
        n_components: int | None = None,
        period: float | None = None,
        n_harmonics: int | dict[Any, int | None] | None = None,
        trend: Any = False,
        warp: str | None = "spline",
        lower_bound: float | dict[Any, float | None] | None = None,
        upper_bound: float | dict[Any, float | None] | None = None,
        resolution: Any = None,
        memory: bool | None = None,
        modulate: bool | None = None,
        calibrate: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.innovations = innovations
        self.sites = sites
        self.metric = metric
        self.order = order
        self.n_neighbors = n_neighbors
        self.n_components = n_components
        self.period = period
        self.n_harmonics = n_harmonics
        self.trend = trend
        self.warp = warp
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.memory = memory
        self.modulate = modulate
        self.resolution = resolution
        self.calibrate = calibrate
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @fresh_fit
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the autoregression, then the model of its innovations.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites), DataFrame, DataArray or Dataset
            The field; NaN marks a gap.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted generator.
        """
        check_choice(self.calibrate, "calibrate", (True, False))
        template = SkewTCopulaField() if self.innovations is None else self.innovations
        var = SeasonalVAR(**{name: getattr(self, name) for name in SeasonalVAR().get_params()})
        sites, metric = shared_geometry(template, self.sites, self.metric)
        var.set_params(sites=sites, metric=metric)
        settings = replace(
            AutoregressionSettings.of(var),
            censors=True,
            upper_bound=self.upper_bound,
            memory=self.memory,
            modulate=self.modulate,
            resolution=self.resolution,
        )
        autoregression, innovations, margin_samples = fit_autoregression(
            self, X, settings, calibrate=self.calibrate
        )

        model = configure_model(
            template,
            sites=autoregression.domain.sites,
            metric=autoregression.domain.metric,
            active=autoregression.active_sites,
            n_variables=len(autoregression.climate.parts),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            random_state=self.random_state,
        )
        self.innovations_ = fit_model(model, innovations, autoregression.active_sites)
        self._bin_means = bin_means(innovations, autoregression.active_sites, self.n_jobs)
        self._n_rows = int(np.count_nonzero(rows_with_values(innovations)))
        del innovations  # as large as the data, and the likelihood below needs the room

        autoregression = centre_weather(autoregression, model, self.n_jobs)
        if self.calibrate:
            autoregression = calibrate_margins(autoregression, model, margin_samples, self.n_jobs)
        self.var_ = var.set_state(column_state(self) | autoregression.to_state())
        self._share_autoregression()

        self.lower_bound_ = self.var_.lower_bound_
        climate = autoregression.climate
        self.upper_bound_ = climate.by_variable([part.bounds.upper for part in climate.parts])
        self.resolution_ = climate.by_variable([part.resolution for part in climate.parts])
        self.n_iter_ = getattr(model, "n_iter_", 1)
        self.converged_ = getattr(model, "converged_", True)
        self.n_parameters_ = autoregression.n_parameters + getattr(model, "n_parameters_", math.nan)
        self.log_likelihood_ = self._training_log_likelihood(X)
        return self

    def _training_log_likelihood(self, X: Any) -> float:
        if not hasattr(self.innovations_, "score_samples"):
            return math.nan
        domain = self._autoregression.domain
        log_density, is_counted = score_record(
            self._autoregression,
            self.innovations_,
            domain.read(self, X),
            domain.placement,
            dtype=np.float32,  # keeps the peak of memory where the fit itself left it
            n_jobs=self.n_jobs,
        )
        return float(log_density[is_counted].sum())

    def _share_autoregression(self) -> None:
        """Hold the arrays of `var_`, without copying them."""
        self._autoregression = SeasonalAutoregression.from_state(self.var_.get_state())

    def _score_rows(self, X: Any) -> ScoredRows:
        model = self._autoregression
        record = model.domain.read(self, X)
        placement = model.place(record)
        return score_record(model, self.innovations_, record, placement, n_jobs=self.n_jobs)

    def score_samples(self, X: Any) -> Array:
        """Return each row's log-density given the rows before it, in the data's units.

        A value on a bound with a mass counts by its chance, which is approximate. A rounded value
        counts by the chance of its interval, divided by the unit.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites), DataFrame, DataArray or Dataset
            The field; NaN marks a gap.

        Returns
        -------
        ndarray of shape (n_rows,)
            One value per time, member after member; zero for a row without values.
        """
        check_is_fitted(self)
        return self._score_rows(X).log_density

    def predict(self, X: Any) -> Any:
        """Return each row's mean given the rows before it.

        The mean averages the warp over the training innovations. To forecast the step after a
        record, append a row of NaN.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites), DataFrame, DataArray or Dataset
            The field; NaN marks a gap.

        Returns
        -------
        ndarray of shape (n_rows, n_sites), DataArray or Dataset
            Labelled like `X`, if that and the training data come from xarray.
        """
        check_is_fitted(self)
        model = self._autoregression
        anomalies = model.read_anomalies(self, X, dtype=np.float64, n_jobs=self.n_jobs)
        means = model.forecast_means(anomalies, self._bin_means, BIN_PROBABILITIES)
        return model.domain.label_table(means, like=X)

    @warn_if_times_may_be_a_seed
    def sample(
        self,
        n_samples: int = 1,
        times: Any = None,
        random_state: RandomLike = None,
        *,
        covariate: Any = None,
    ) -> Any:
        """Draw independent surrogate runs.

        Parameters
        ----------
        n_samples : int, default=1
            The number of runs.
        times : sequence of times, int or None, default=None
            Any increasing times on the fitted step, or a count of steps from the first training
            time. None is the training times. Pass a count by keyword: in this position the other
            field models take a seed, so an integer here warns unless `random_state` is passed.
            Times in a season that no site has seen warn too.
        random_state : int, RandomState, Generator or None, default=None
            None uses the estimator's own.
        covariate : Series, DataArray, float or None, default=None
            Another path for the series that was given as `trend`, in the same units; or one level
            for all times. With the same seed, runs keep their weather and differ by the trend.

        Returns
        -------
        ndarray of shape (n_samples, n_times, n_sites), DataArray or Dataset
            After a fit to a DataArray or a Dataset, the same with its coordinates and attributes
            and a first dimension "run".
        """
        pieces = self.iter_sample(
            n_samples, times=times, random_state=random_state, n_times=None, covariate=covariate
        )
        return next(pieces)

    @warn_if_times_may_be_a_seed
    def iter_sample(
        self,
        n_samples: int = 1,
        times: Any = None,
        random_state: RandomLike = None,
        *,
        n_times: int | None = 365,
        covariate: Any = None,
    ) -> Iterator[Any]:
        """Draw the runs of :meth:`sample`, with the same values, piece by piece.

        Parameters
        ----------
        n_samples, times, random_state, covariate
            As in :meth:`sample`.
        n_times : int or None, default=365
            The number of times in a piece. None gives one piece.

        Returns
        -------
        iterator of ndarray, DataArray or Dataset
            Consecutive pieces of all runs, each of shape ``(n_samples, n_times, n_sites)``. The
            last may be shorter.
        """
        check_is_fitted(self)
        seed = self._seed(random_state)
        steps, labels = self._autoregression.domain.schedule(times)
        model = with_covariate(self._autoregression, covariate)
        model.check_covariate_covers(steps)
        model.warn_of_unseen_times(steps, labels)
        warn_of_extension(model, steps)
        length = len(steps)
        if n_times is not None:
            length = min(check_count(n_times, "n_times"), length)
        return draw_pieces(
            model,
            self.innovations_,
            n_runs=check_count(n_samples, "n_samples"),
            steps=steps,
            labels=labels,
            length=length,
            seed=seed,
            n_jobs=self.n_jobs,
        )

    def summary(self) -> str:
        """Describe the autoregression and the innovation model.

        Returns
        -------
        str
            The likelihood, the autoregression's form, and the innovation model's own summary.
        """
        check_is_fitted(self)
        form = describe_autoregression(self._autoregression, AutoregressionSettings.of(self.var_))
        model = self.innovations_
        innovations = model.summary() if hasattr(model, "summary") else repr(model)
        return report.format_summary(self, self._n_rows, form, innovations)

    def _field_model(self) -> FieldModel:
        """Return the innovation model, if it can name its estimates."""
        if not isinstance(thawed(self.innovations_), FieldModel):
            raise TypeError(
                f"The bootstrap cannot read the estimates of a {type(self.innovations_).__name__}. "
                "Use one of skewspatial's field models as innovations."
            )
        return thawed(self.innovations_)

    def _estimates(self) -> dict[str, float]:
        return {"spectral_radius": self.var_.spectral_radius_} | self._field_model().estimates()

    def _refit_parameters(self) -> dict[str, Any]:
        model = self._field_model()
        is_frozen = model is not self.innovations_
        return {
            "innovations": self.innovations_ if is_frozen else model.clone_for_refit(),
            "period": self.var_.period_,
            "n_harmonics": self.var_.n_harmonics_,
            "lower_bound": self.lower_bound_,
            "upper_bound": self.upper_bound_,
            "resolution": self.resolution_,
        }

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        domain = self._autoregression.domain
        record = domain.read(self, X)
        placement = self._autoregression.place(record)
        grid = np.empty((len(placement.grid_steps), self.n_features_in_))
        for member in np.split(grid, placement.n_members):
            SurrogateRun(self._autoregression, self.innovations_, rng).read(placement.span, member)
        grid[np.isnan(placement.to_grid(record.values))] = np.nan
        if domain.labels_results_of(X):
            return (domain.label_table(placement.to_rows(grid), like=X),)
        if hasattr(X, "columns"):
            return (with_values(X, placement.to_rows(grid)),)
        return (grid,)  # an array has no times, so absent ones stay as rows of NaN

    def _private_state(self) -> State:
        return super()._private_state() | {"innovations.bin_means": self._bin_means}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._bin_means = state["innovations.bin_means"]
        self._share_autoregression()

    def __getstate__(self) -> dict[str, Any]:
        # joblib would write the arrays that are shared with `var_` a second time.
        return super().__getstate__() | {"_autoregression": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "var_"):
            self._share_autoregression()
