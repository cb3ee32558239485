"""The co-kriging estimator."""

import itertools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._estimator.base import fresh_fit
from ..._estimator.composite import CompositeRegressor, TableRows
from ..._estimator.convergence import warn_on_bounds, warn_unless_converged
from ..._inputs.bounds import Bounds
from ..._inputs.checks import check_count, check_number
from ..._inputs.columns import Rows
from ..._inputs.tables import check_target
from ..._inputs.targets import has_columns, per_variable, read_targets
from ..._numerics.stopping import Stop
from ..._runtime.extras import require
from ..._runtime.filters import swaps_filters
from ..._runtime.messages import about_variable
from ..._runtime.parallel import serial_blas
from ..._state import State, nest, section, stack, unstack
from ..._typing import Array
from ...distributions import MultiOutputDistribution
from ...kernels._standard import kernel_or_default
from ...warps._family import refit_warp
from .._trans_gaussian import TransGaussianKriging
from .attributes import VariableEstimates, correlation_of, describe
from .fitting import GroupFit, JointFitter
from .group import Group
from .grouping import choose_groups
from .parts import FittedParts
from .screening import cell_rows, screen_variables
from .variable import Margin, Variable


class CoKriging(CompositeRegressor):
    """Kriging of several variables together, each with its own warp and trend.

    The warped variables are mixtures of independent fields, each with its own range, plus noise
    that is correlated between the variables of one sample. A variable that shows no relation to
    the others is left to :class:`TransGaussianKriging`.

    With a two-dimensional `y`, ``predict`` and ``sample`` have the variables as one more axis,
    last, and ``predict_distribution`` gives a
    :class:`~skewspatial.distributions.MultiOutputDistribution`. See :doc:`/cokriging`.

    Parameters
    ----------
    kernel : kernel or None, default=None
        None is ``Exponential()``. Each field has its own values of the free parameters.
    coords, metric, outliers
        As in :class:`GaussianKriging`.
    warp : warp, str, None, list or dict, default="auto"
        As in :class:`TransGaussianKriging`: one for all variables, one for each, or a dict by name.
        For a variable that is fitted with others, "auto" takes the most probable family.
    lower_bound, upper_bound : float, None, list or dict, default=None
        As in :class:`TransGaussianKriging`, in the same three forms. None looks for a pile.
    censored, error : None
        Not supported; :class:`TransGaussianKriging` takes them, for one variable.
    groups : "auto", "all" or list, default="auto"
        Which variables are fitted together: those that a test finds related, all of them, or those
        with the same label in a list.
    n_neighbors : int, "auto" or None, default="auto"
        Vecchia's neighbours from each variable; None is exact. "auto" is exact up to 400 values of
        two variables, 900 of three and 1,500 of more, and 15 beyond.
    max_iter, tol, n_jobs, verbose
        As in :class:`GaussianKriging`. `tol` is for the joint fits.

    Attributes
    ----------
    variables_ : list
        The names of the columns of `y`, or their positions.
    groups_ : ndarray of shape (n_variables,)
        The same number for variables that were fitted together.
    estimators_ : dict of TransGaussianKriging
        The model of each variable that is kriged alone, by name.
    correlation_, nugget_correlation_ : ndarray of shape (n_variables, n_variables)
        Between the warped variables' signals at one place, and between their noises in one sample.
    loadings_ : ndarray of shape (n_variables, n_variables)
        Row i holds the weight of each field in warped variable i.
    kernel_ : list of kernels
        One for each field. With a one-dimensional `y`, this and all that follow lack that axis.
    warp_ : list of :class:`~skewspatial.warps.Warp`
        One for each variable.
    intercept_, coef_, variance_, nugget_, nugget_share_ : ndarray
        With the variables as the first axis, on the scales of their warps.
    lower_bound_, upper_bound_ : ndarray of shape (n_variables,)
        As given or found; infinite where there is none.
    outliers_ : ndarray of shape (n_outliers, 2)
        The row and the column of each value that was left out as wild.
    log_likelihood_ : float
        Of all the values, Jacobians included.
    n_parameters_, n_iter_, converged_
        As in :class:`GaussianKriging`.

    References
    ----------
    The manual of the R package *compositions*, under ``CompLinModCoReg``, states the linear model
    of coregionalisation. For the warps, see :class:`TransGaussianKriging`.

    Examples
    --------
    >>> from skewspatial import CoKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse(as_frame=True).frame[::2]
    >>> metals = meuse[["lead", "zinc"]].astype(float)
    >>> metals.iloc[::2, 0] = float("nan")
    >>> model = CoKriging().fit(meuse[["x", "y"]], metals)
    >>> model.predict(meuse[["x", "y"]]).shape
    (78, 2)
    >>> bool(model.correlation_[0, 1] > 0.9)
    True
    """

    def __init__(
        self,
        kernel: Any = None,
        *,
        coords: Any = None,
        metric: str = "euclidean",
        warp: Any = "auto",
        lower_bound: Any = None,
        upper_bound: Any = None,
        censored: Any = None,
        error: Any = None,
        outliers: str = "auto",
        groups: Any = "auto",
        n_neighbors: int | str | None = "auto",
        max_iter: int = 100,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.coords = coords
        self.metric = metric
        self.warp = warp
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.censored = censored
        self.error = error
        self.outliers = outliers
        self.groups = groups
        self.n_neighbors = n_neighbors
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @fresh_fit
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            One row per location, with its coordinates and any covariates.
        y : array-like of shape (n_rows, n_variables) or (n_rows,)
            The values, with NaN where a variable was not measured.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        self._has_columns = has_columns(y)
        if self._has_columns:
            y, self.variables_ = read_targets(y)
            rows, _ = self._read_training_data(X, np.where(np.isnan(y).all(axis=1), np.nan, 0.0))
        else:
            rows, values = self._read_training_data(X, y)
            y = values[:, None]
            self.variables_ = [0]
        models = self._lone_models()
        geometry = self._columns.geometry
        variables, self._training = screen_variables(models, self._names, rows, y, geometry)
        self._bounds = Bounds()  # each variable has its own

        radius = geometry.precision(rows.points[~np.isnan(y).all(axis=1)])
        with serial_blas():
            fits = self._fit_groups(variables, models, radius)
        self._groups = [fit.group for fit in fits]
        self.estimators_ = self._fit_lone_variables(X, y, models)
        self._describe()
        self._report(fits)
        return self

    def _check_parameters(self) -> None:
        check_count(self.max_iter, "max_iter")
        check_number(self.tol, "tol", 0)
        if self.censored is not None or self.error is not None:
            raise ValueError(
                "CoKriging takes neither censored values nor known errors. Use "
                "TransGaussianKriging for that variable. If all its non-detects have one limit, "
                "set them to the limit and pass that as its lower_bound."
            )

    @property
    def _names(self) -> list[Any]:
        """What messages call each variable."""
        return self.variables_ if self._has_columns else [None]

    def _lone_models(self) -> list[TransGaussianKriging]:
        """Return the unfitted model of each variable alone."""
        shared = ("coords", "metric", "outliers", "n_neighbors", "max_iter", "n_jobs", "verbose")
        kernel = kernel_or_default(self.kernel)
        model = TransGaussianKriging(kernel, **{name: getattr(self, name) for name in shared})
        models = [clone(model) for _ in self.variables_]
        for name, default in [("warp", "auto"), ("lower_bound", None), ("upper_bound", None)]:
            values = per_variable(getattr(self, name), name, self.variables_, default)
            for one, value in zip(models, values, strict=True):
                one.set_params(**{name: value})
        return models

    def _fit_groups(
        self, variables: list[Variable], models: list[TransGaussianKriging], radius: float
    ) -> list[GroupFit]:
        """Set `groups_`, and fit those with more than one variable."""
        fitter = JointFitter(
            radius=radius,
            n_neighbors=self.n_neighbors,
            max_iter=self.max_iter,
            tol=self.tol,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        margins: dict[int, Margin] = {}
        if len(variables) > 1:
            for variable, model, name in zip(variables, models, self._names, strict=True):
                with about_variable(name):
                    margin = Margin.fit(variable, model, self._columns.geometry.metric)
                if margin is not None:
                    margins[variable.column] = margin
        self.groups_ = choose_groups(self.groups, len(variables), margins, fitter)
        groups = [np.flatnonzero(self.groups_ == label) for label in np.unique(self.groups_)]
        return [
            fitter.fit([margins[column] for column in columns.tolist()], self._names)
            for columns in groups
            if len(columns) > 1
        ]

    def _fit_lone_variables(
        self, X: Any, y: Array, models: list[TransGaussianKriging]
    ) -> dict[Any, TransGaussianKriging]:
        """Fit them to the values that passed the screening, which has given its warnings."""
        y = np.where(self._training.observed.reshape(y.shape), y, np.nan)
        fitted = {}
        for column in np.flatnonzero(np.bincount(self.groups_)[self.groups_] == 1):
            with about_variable(self._names[column]):
                model = models[column].set_params(outliers="keep").fit(X, y[:, column])
            fitted[self.variables_[column]] = model
        return fitted

    @property
    def _parts(self) -> FittedParts:
        alone = {self.variables_.index(name): model for name, model in self.estimators_.items()}
        return FittedParts(self._groups, alone)

    def _by_variable(
        self,
        fitted: list[VariableEstimates],
        name: str,
        collect: Callable[[list[Any]], Any] = np.array,
    ) -> Any:
        """Return one estimate of every variable, or of the only one."""
        values = [getattr(one, name) for one in fitted]
        return collect(values) if self._has_columns else values[0]

    def _describe(self) -> None:
        fitted, self.loadings_, nugget_covariance = describe(self._parts)
        self.correlation_ = correlation_of(self.loadings_ @ self.loadings_.T)
        self.nugget_correlation_ = correlation_of(nugget_covariance)
        self.kernel_ = self._by_variable(fitted, "kernel", list)
        self.warp_ = self._by_variable(fitted, "warp", list)
        self.intercept_ = self._by_variable(fitted, "intercept")
        self.coef_ = self._by_variable(fitted, "coef")
        self.variance_ = self._by_variable(fitted, "variance")
        self.nugget_ = self._by_variable(fitted, "nugget")

    def _report(self, fits: list[GroupFit]) -> None:
        models = self.estimators_.values()
        self.log_likelihood_ = sum(fit.log_likelihood for fit in fits)
        self.log_likelihood_ += sum(model.log_likelihood_ for model in models)
        self.n_parameters_ = sum(fit.n_parameters for fit in fits)
        self.n_parameters_ += sum(model.n_parameters_ for model in models)
        self.n_iter_ = max([fit.maximum.n_iter for fit in fits] + [one.n_iter_ for one in models])
        self.converged_ = all(fit.maximum.stop is Stop.CONVERGED for fit in fits)
        self.converged_ &= all(model.converged_ for model in models)
        for fit in fits:
            remedy = None
            if fit.maximum.stop is Stop.STALLED:
                remedy = "Use a rougher kernel, or leave out a variable that the others determine."
            warn_unless_converged(self, fit.maximum.stop, fit.maximum.n_iter, remedy=remedy)
            warn_on_bounds(self, fit.on_bounds)

    @property
    def outliers_(self) -> Array:
        """The training values that were left out as wild: their rows, and any columns."""
        cells = super().outliers_
        return np.column_stack(divmod(cells, len(self.variables_))) if self._has_columns else cells

    @property
    def lower_bound_(self) -> Any:
        """Each variable's least possible value; minus infinity if there is none."""
        check_is_fitted(self)
        return self._by_variable(describe(self._parts).variables, "lower_bound")

    @property
    def upper_bound_(self) -> Any:
        """Each variable's greatest possible value; infinity if there is none."""
        check_is_fitted(self)
        return self._by_variable(describe(self._parts).variables, "upper_bound")

    def _distribution(self, rows: Rows, noise: bool) -> Any:
        assert isinstance(rows, TableRows)
        found = self._parts.distributions(rows, noise)
        if not self._has_columns:
            return found[0]
        return MultiOutputDistribution(dict(zip(self.variables_, found, strict=True)))

    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        assert isinstance(rows, TableRows)
        draws = self._parts.draw(rows, count, rng, conditional=conditional, noise=noise)
        return draws if self._has_columns else draws[..., 0]

    def _read_values(self, y: Any) -> Array:
        """Return values of the fitted variables, with a column for each."""
        if not self._has_columns:
            return check_target(y, y)[:, None]
        values, _ = read_targets(y, self.variables_)
        return values

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination, averaged over the variables.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        y : array-like of shape (n_rows, n_variables) or (n_rows,)
            The true values. NaN is passed over, and so is a variable with fewer than two values.
        sample_weight : array-like of shape (n_rows,) or None, default=None
            The rows' weights.

        Returns
        -------
        float
            The mean R².
        """
        predicted = self.predict(X)
        y = self._read_values(y)
        if len(y) != len(predicted):
            raise ValueError(f"X has {len(predicted)} rows, but y has {len(y)}.")
        r2 = swaps_filters(r2_score)
        scores = []
        for values, means in zip(y.T, predicted.reshape(y.shape).T, strict=True):
            observed = ~np.isnan(values)
            weights = None if sample_weight is None else np.asarray(sample_weight)[observed]
            if np.count_nonzero(observed) > 1:
                scores.append(r2(values[observed], means[observed], sample_weight=weights))
        if not scores:
            raise ValueError("R^2 needs two values of some variable. Use metrics.crps_scorer.")
        return float(np.mean(scores))

    def _check_training_data(self, X: Any, y: Any) -> None:
        check_is_fitted(self)
        super()._check_training_data(X, None if y is None else self._read_values(y).ravel())

    def _recorded_rows(self, X: Any) -> Rows:
        return cell_rows(self._read(X), len(self.variables_))

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        n_given = len(self._read(X))
        n_rows = len(self._training.observed) // len(self.variables_)
        if n_given != n_rows:
            raise ValueError(f"X has {n_given} rows. Pass the {n_rows} training rows.")
        y = self._parts.simulate_training_values(X, n_rows, rng)
        if self.variables_ != list(range(len(self.variables_))):  # the estimates bear the names
            return X, require("pandas").DataFrame(y, columns=self.variables_)
        return X, y if self._has_columns else y[:, 0]

    def _refit_parameters(self) -> dict[str, Any]:
        given = per_variable(self.warp, "warp", self.variables_, "auto")
        fitted = describe(self._parts).variables
        return {
            "outliers": "keep",
            "groups": self.groups_.tolist(),
            "warp": [refit_warp(warp, one.warp) for warp, one in zip(given, fitted, strict=True)],
            "lower_bound": [one.lower_bound for one in fitted],
            "upper_bound": [one.upper_bound for one in fitted],
        }

    def _estimates(self) -> dict[str, float]:
        estimates: dict[str, float] = {}
        fitted = describe(self._parts).variables
        for name, one in zip(self._names, fitted, strict=True):
            own = self._columns.named(one.intercept, one.coef) | one.named()
            prefix = "" if name is None else f"{name}: "
            estimates |= {prefix + key: value for key, value in own.items()}
        for (i, first), (j, second) in itertools.combinations(enumerate(self.variables_), 2):
            if self.groups_[i] == self.groups_[j]:
                estimates[f"correlation[{first}, {second}]"] = self.correlation_[i, j]
                estimates[f"nugget_correlation[{first}, {second}]"] = self.nugget_correlation_[i, j]
        return estimates

    def _remarks(self) -> str:
        if not self._has_columns:
            return super()._remarks()
        counts = self._training.observed.reshape(-1, len(self.variables_)).sum(axis=0)
        treatments = [
            "alone" if name in self.estimators_ else f"in group {label}"
            for name, label in zip(self.variables_, self.groups_, strict=True)
        ]
        warps = [warp.name for warp in self.warp_]
        columns = {"variable": self.variables_, "values": list(counts), "warp": warps}
        table = report.format_table(columns | {"kriged": treatments})
        return "\n\n".join(filter(None, [table, super()._remarks()]))

    @property
    def _counted(self) -> str:
        return "values" if self._has_columns else "rows"

    def _private_state(self) -> State:
        state = super()._private_state() | {"has_columns": self._has_columns}
        if self._groups:
            state |= nest("groups", stack([group.to_state() for group in self._groups]))
        return state

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._has_columns = state["has_columns"]
        with serial_blas():
            self._groups = [
                Group.from_state(one, self.n_jobs) for one in unstack(section(state, "groups"))
            ]
