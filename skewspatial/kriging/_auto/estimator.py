"""Kriging without tuning: an average of models, weighted by validation."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..._estimator.base import fresh_fit
from ..._estimator.composite import CompositeRegressor, TableRows
from ..._estimator.report import Text, format_table
from ..._inputs.columns import Columns, Rows
from ..._process.solvers.cost import check_fit_duration
from ..._process.solvers.sizes import ROUGH_NEIGHBORS
from ..._runtime.messages import collected, silenced, warn
from ..._runtime.parallel import Shared, parallel_imap, serial_blas
from ..._runtime.progress import progress_bar
from ..._runtime.random import stream
from ..._state import State
from ..._typing import Array, RandomLike
from ...distributions import PredictiveDistribution
from ...distributions._pool import pool
from .._base import Kriging, find_repeats_and_neighbours
from . import validation
from .candidates import HEAD_STARTS, PILOT, default_candidates
from .members import Fitted, configured, fit_member, read_list, require_parameters, shared_roles
from .report import describe_choice, pass_on_warnings
from .stacking import kept_head_starts, shrunk_weights

_MOST_LEFT_OUT_SINGLY = 2000  # rows; beyond, a quarter of them is enough to validate on
_EVALUATIONS = 500  # all the default candidates take as long as so many Gaussian likelihoods
_LARGEST_SEED = 2**32


class AutoKriging(CompositeRegressor):
    """An average of several kriging models, with weights from validation.

    The candidates differ in their warp, smoothness, anisotropy, drift and noise. The prediction is
    the mixture of their predictive distributions, weighted so that its CRPS on held-out training
    rows is least. With few rows the weights stay near prior ones. See :doc:`/auto`.

    Parameters
    ----------
    estimators : list or None, default=None
        The candidates: :class:`GaussianKriging`, :class:`TransGaussianKriging`,
        :class:`SkewGaussianKriging` or :class:`RobustKriging`, each perhaps in a pair after its
        name. They get those of the following parameters that they leave unset. None is a list
        that suits the sample's size.
    coords, metric, censored, error
        As in :class:`GaussianKriging`.
    lower_bound, upper_bound
        As in :class:`TransGaussianKriging`.
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        As in :class:`GaussianKriging`, decided once for all candidates. "auto" is "drop".
    n_jobs : int or None, default=None
        Workers for the candidates, and for blocks of points. Results do not depend on it.
    verbose : int, default=0
        Show progress.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the validation and the candidates, and `sample` when it is given none.

    Attributes
    ----------
    estimators_ : list
        The candidates that have a weight, fitted to all rows.
    weights_ : ndarray of shape (n_estimators,)
        Their weights, which sum to one.
    names_ : list of str
        Their names.
    best_estimator_ : estimator
        The one with the most weight. Use it for a variogram, or in the bootstrap.
    validation_crps_ : dict
        Every candidate's CRPS in the validation, by name. It is empty if there is only one.
    kernel_, intercept_, coef_, variance_, nugget_, nugget_share_
        Of `best_estimator_`.
    log_likelihood_, n_parameters_
        Of `best_estimator_` too, and so are ``aic`` and ``bic``: an average has none of its own.
    lower_bound_, upper_bound_, outliers_
        As in :class:`TransGaussianKriging`.
    n_iter_ : int
        The most of any of the `estimators_`.
    converged_ : bool
        Whether all of them converged.

    References
    ----------
    Yao, Vehtari, Simpson and Gelman, *Using Stacking to Average Bayesian Predictive Distributions*.

    Examples
    --------
    >>> from skewspatial import AutoKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = AutoKriging(random_state=0).fit(meuse.data[::3, :2], meuse.target[::3])
    >>> print(f"{model.weights_.sum():.1f}")
    1.0
    >>> model.predict_distribution(meuse.grid[:10, :2]).sf(500).shape
    (10,)
    """

    def __init__(
        self,
        estimators: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.estimators = estimators
        self.coords = coords
        self.metric = metric
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.censored = censored
        self.error = error
        self.outliers = outliers
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @fresh_fit
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the candidates, and weigh them.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            One row per location, with its coordinates and any covariates.
        y : array-like of shape (n_rows,)
            The values; rows with NaN are passed over.

        Returns
        -------
        self
            The fitted estimator.
        """
        rng = stream(self._seed(None))
        given = {} if self.estimators is None else read_list(self.estimators)
        roles = shared_roles(self, list(given.values()))
        with collected() as about_table:
            rows, y = self._read_with_roles(X, y, roles)
        for message in about_table:
            warn(*message)
        repeats, neighbours = find_repeats_and_neighbours(rows, y, self._columns.geometry)
        rows, _ = self._screen(rows, y, repeats, neighbours)
        require_parameters(self, roles, given)
        y = np.where(self._training.observed, y, np.nan)
        settings = roles | {
            "lower_bound": self._bounds.lower,
            "upper_bound": self._bounds.upper,
            "n_jobs": self.n_jobs,
            "random_state": int(rng.integers(_LARGEST_SEED)),
        }
        if not given:
            self._check_duration()
        fits: dict[str, Fitted] = {}  # to all rows

        def fit_pilot(pilot: Kriging) -> Kriging:
            fits[PILOT] = fit_member(configured(pilot, settings), X, y)
            return fits[PILOT].estimator

        named = given or default_candidates(
            self._training.n_values,
            n_coordinates=self._columns.n_coordinates,
            n_regressors=len(rows.design),
            is_plain=not (self._bounds or self._columns.optional),
            fit=fit_pilot,
        )
        candidates = {name: configured(one, settings) for name, one in named.items()}
        scores = self._validate(candidates, fits, X, y, points=rows.points, rng=rng)
        head_starts = np.array([0.0 if given else HEAD_STARTS.get(name, 0.0) for name in named])
        weights = dict.fromkeys(candidates, 1.0)
        if scores is not None:
            head_starts = kept_head_starts(head_starts, scores.products.diagonal())
            vector = shrunk_weights(scores.products, scores.n_cases, head_starts)
            weights = dict(zip(candidates, vector.tolist(), strict=True))

        self.names_ = [name for name, weight in weights.items() if weight > 0]
        self.weights_ = np.array([weights[name] for name in self.names_])
        self._fit_the_rest({name: candidates[name] for name in self.names_}, fits, X, y)
        members = {name: fits[name].without(about_table) for name in self.names_}
        self.estimators_ = [member.estimator for member in members.values()]
        self.validation_crps_ = {}
        if scores is not None:
            self.validation_crps_ = dict(zip(candidates, scores.crps, strict=True))
        self._choice = describe_choice(weights, head_starts, scores, members)
        self._describe_by_members()
        pass_on_warnings(members, self.weights_)
        return self

    def _read_with_roles(self, X: Any, y: Any, roles: dict[str, Any]) -> tuple[Rows, Array]:
        reader = clone(self).set_params(**roles)
        self._columns, rows, y = Columns.fit(reader, X, y)
        self.n_features_in_ = reader.n_features_in_
        if hasattr(reader, "feature_names_in_"):
            self.feature_names_in_ = reader.feature_names_in_
        return rows, y

    def _check_duration(self) -> None:
        check_fit_duration(
            "AutoKriging",
            self._training.n_values,
            ROUGH_NEIGHBORS,
            n_evaluations=_EVALUATIONS,
            n_jobs=self.n_jobs,
            remedy="It fits six models twice. Raise n_jobs, or use TransGaussianKriging.",
        )

    @property
    def _is_robust(self) -> bool:
        return True

    def _validate(
        self,
        candidates: dict[str, Kriging],
        fits: dict[str, Fitted],
        X: Any,
        y: Array,
        *,
        points: Array,
        rng: np.random.Generator,
    ) -> validation.Validation | None:
        """Return the scores. Any fits to all rows that they need are added to `fits`."""
        if len(candidates) == 1:
            return None
        if self._training.n_values <= _MOST_LEFT_OUT_SINGLY:
            self._fit_the_rest(candidates, fits, X, y)
            fitted = [fits[name].estimator for name in candidates]
            return validation.leave_one_out(fitted, X, y, n_jobs=self.n_jobs)

        def fit_each(remaining: Array) -> list[Kriging]:
            return [fit.estimator for fit in self._fit_each(candidates, X, remaining).values()]

        return validation.in_holes(fit_each, X, y, points=points, rng=rng, n_jobs=self.n_jobs)

    def _fit_the_rest(
        self, candidates: dict[str, Kriging], fits: dict[str, Fitted], X: Any, y: Array
    ) -> None:
        """Add to `fits` those of the candidates that it lacks."""
        unfitted = {name: one for name, one in candidates.items() if name not in fits}
        if unfitted:
            fits |= self._fit_each(unfitted, X, y)

    def _fit_each(self, candidates: dict[str, Kriging], X: Any, y: Array) -> dict[str, Fitted]:
        tasks = [(candidate, Shared(X), Shared(y)) for candidate in candidates.values()]
        fits = {}
        with serial_blas(), progress_bar("Candidates", len(tasks), self.verbose) as bar:
            results = parallel_imap(fit_member, tasks, self.n_jobs, "threads")
            for name, fit in zip(candidates, results, strict=True):
                fits[name] = fit
                bar.update()
        return fits

    @property
    def best_estimator_(self) -> Kriging:
        """The one of the `estimators_` with the most weight."""
        check_is_fitted(self)
        return self.estimators_[int(self.weights_.argmax())]

    def _describe_by_members(self) -> None:
        best = self.best_estimator_
        self.kernel_ = best.kernel_
        self.intercept_ = best.intercept_
        self.coef_ = best.coef_
        self.variance_ = best.variance_
        self.nugget_ = best.nugget_
        self.log_likelihood_ = best.log_likelihood_
        self.n_parameters_ = best.n_parameters_
        self.n_iter_ = max(member.n_iter_ for member in self.estimators_)
        self.converged_ = all(member.converged_ for member in self.estimators_)

    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        assert isinstance(rows, TableRows)
        with silenced():  # the table has been read once
            members = [
                one.predict_distribution(rows.table, noise=noise) for one in self.estimators_
            ]
        return pool(members, self.weights_, self.n_jobs)

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        assert isinstance(rows, TableRows)
        chosen = rng.choice(len(self.estimators_), count, p=self.weights_)
        draws = np.empty((count, len(rows)))
        for index in np.unique(chosen):
            is_chosen = chosen == index
            with silenced():
                draws[is_chosen] = self.estimators_[index].sample(
                    rows.table, int(is_chosen.sum()), rng, conditional=conditional, noise=noise
                )
        return draws

    _observed_draws = _draw  # the members apply their own errors and bounds

    def _mean(self, rows: Rows, noise: bool) -> Array:
        assert isinstance(rows, TableRows)
        mean = np.zeros(len(rows))
        for weight, member in zip(self.weights_, self.estimators_, strict=True):
            with silenced():
                mean += weight * member.predict(rows.table, noise=noise)
        return mean

    def _estimates(self) -> dict[str, float]:
        weights = dict.fromkeys(self.validation_crps_, 0.0)
        weights |= zip(self.names_, self.weights_.tolist(), strict=True)
        return {f"weight[{name}]": weight for name, weight in weights.items()}

    def summary(self) -> str:
        """Say which models were tried, how each scored, and what weight it got.

        The estimates of `best_estimator_` follow.

        Returns
        -------
        str
            Text to print.
        """
        check_is_fitted(self)
        outcome = "converged" if self.converged_ else "NOT converged"
        heading = (
            f"AutoKriging: {self._training.n_values} rows, an average of {len(self.estimators_)} "
            f"model(s), {outcome}"
        )
        estimates = self.best_estimator_.estimates()
        best = self.names_[int(self.weights_.argmax())]
        table = format_table(
            {f"estimates of {best!r}": [*estimates], "value": [*estimates.values()]}
        )
        return Text("\n\n".join(filter(None, [heading, self._remarks(), self._choice, table])))

    def _private_state(self) -> State:
        return super()._private_state() | {"choice": self._choice}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._choice = state["choice"]
