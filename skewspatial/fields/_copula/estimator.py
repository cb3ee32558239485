"""The public copula estimator."""

from itertools import combinations
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._estimator.base import fresh_fit
from ..._estimator.convergence import warn_unless_converged
from ..._inputs.checks import check_choice, check_count, check_field, check_number
from ..._inputs.geometry import METRICS
from ..._numerics.stopping import Stop
from ..._runtime.memory import check_memory
from ..._runtime.messages import warn
from ..._runtime.parallel import serial_blas
from ..._runtime.progress import progress_bar
from ..._runtime.random import root_seed
from ..._state import State
from ..._typing import Array, RandomLike
from ...kernels import Matern
from .._independent_rows import IndependentRowsModel
from .._sites import SiteMask
from .._variables import FieldColumns
from .field import CopulaFieldLaw
from .fit import CopulaSettings, DependenceFit, all_scores, fit_dependence
from .margins import SkewTMargins
from .search import SearchEnd
from .tail import choose_copula_df, is_at_least_df

_MARGIN_PARAMETERS = ("loc", "scale", "skew", "df")
_N_STAGES = 4  # of the progress bar: margins, df, regressions and likelihood
_COVARIANCE_BYTES = 48.0  # per pair of sites: six matrices of doubles
_REMEDY = "Fix the parameters of the kernel that the data say little about, or choose another."


class SkewTCopulaField(IndependentRowsModel):
    """A skew-t margin per site, joined by a t copula with a sparse inverse Cholesky factor.

    The sites are put in maximin order, and each one's score is regressed on its nearest earlier
    neighbours, with the local correlations shrunk towards a fitted kernel. There are no regions
    and no stationarity, the cost is linear in the sites, and rows may be far fewer than sites.
    A site's spread grows with its neighbours' residuals, so extremes cluster locally. Rows are
    independent. A number fixes a parameter; None estimates it.

    Parameters
    ----------
    sites : array-like of shape (n_sites, n_coordinates), default=None
        The place of each column of `X`. Without places, sites with similar series are near.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", `sites` are degrees of longitude and latitude and lengths are km.
    kernel : kernel or None, default=None
        The target of the shrinkage, with a fitted nugget. None is ``Matern(nu=1.5)``.
    n_neighbors : int, default=30
        Earlier sites in each regression. With all of them this is the usual t copula.
    shrinkage : float in [0, 1] or None, default=None
        The kernel's share in the local correlations. None chooses it by cross-validation.
    skew : float in (−1, 1) or None, default=None
        The δ of every margin. None estimates one for each site.
    df : float above 2 or None, default=None
        The degrees of freedom of every margin. Estimates lie between 2.5 and 1000.
    copula_df : float above 2 or None, default=None
        Those of the copula. Estimates lie between 3 and 300.
    n_variables : int, default=1
        With more, `X` holds all sites of one variable, then all sites of the next, and `sites` has
        one row for each site. Each variable gets its own kernel, and is regressed on the earlier
        variables at its site and its neighbours too.
    n_jobs : int or None, default=None
        Workers for blocks of sites and rows. Results do not depend on it.
    verbose : int, default=0
        Show progress.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the treatment of gaps, and `sample` when it is given none.

    Attributes
    ----------
    loc_, scale_, skew_, df_ : ndarray of shape (n_sites,)
        The margins; NaN at a constant or empty site.
    copula_df_, shrinkage_ : float
        As used.
    kernel_ : kernel
        The fitted target.
    nugget_, nugget_share_ : float
        Two names for the nugget's share of the target's variance. With several variables these
        and `kernel_` are lists, with an entry for each.
    variable_correlation_ : ndarray of shape (n_variables, n_variables)
        Only with several variables: the target's correlations between them at one site.
    log_likelihood_ : float
        Of the training data.
    n_parameters_ : float
        The regressions' coefficients count by the share that is not shrunk away.
    n_iter_ : int
        Rounds of stochastic EM; one without gaps.
    converged_ : bool
        Whether the searches for the kernel, the shrinkage and the copula's df all reached their
        optimum. If not, a warning gives the reason.

    References
    ----------
    Azzalini and Capitanio, *The Skew-Normal and Related Families*.

    Demarta and McNeil, *The t Copula and Related Copulas*.

    Vecchia, *Estimation and Model Identification for Continuous Spatial Processes*.

    Examples
    --------
    >>> from skewspatial import SkewTCopulaField
    >>> from skewspatial.datasets import make_wind_field
    >>> wind = make_wind_field(50, shape=(20, 20), persistence=0, random_state=0)
    >>> SkewTCopulaField(wind.sites).fit(wind.data).sample(1000, random_state=0).shape
    (1000, 400)
    """

    def __init__(
        self,
        sites: Any = None,
        *,
        metric: str = "euclidean",
        kernel: Any = None,
        n_neighbors: int = 30,
        shrinkage: float | None = None,
        skew: float | None = None,
        df: float | None = None,
        copula_df: float | None = None,
        n_variables: int = 1,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.sites = sites
        self.metric = metric
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.shrinkage = shrinkage
        self.skew = skew
        self.df = df
        self.copula_df = copula_df
        self.n_variables = n_variables
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @fresh_fit
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the margins, and then the copula.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites)
            The field; NaN marks a gap.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        X = self._read_training_rows(X)
        settings = self._settings()
        if len(X) < len(_MARGIN_PARAMETERS):
            raise ValueError(
                f"X has {len(X)} rows, but a margin has four parameters. Give more rows."
            )
        mask = SiteMask.fit(X)
        with serial_blas(), progress_bar("copula", _N_STAGES, self.verbose) as bar:
            columns = self._columns(X, mask.active)
            margins = SkewTMargins.fit(
                X, mask.active, skew=settings.skew, df=settings.df, n_jobs=self.n_jobs
            )
            bar.update()

            copula_df = settings.copula_df
            df_searches: list[SearchEnd] = []
            if copula_df is None:
                copula_df, df_searches = choose_copula_df(
                    X, mask.active, columns, margins, settings
                )
            splines = margins.tables().splines(copula_df)
            bar.update()

            scores = all_scores(X, mask.active, splines, self.n_jobs)
            dependence = fit_dependence(scores, columns, copula_df, settings)
            del scores  # they take as much memory as the field
            bar.update()

            self._law = CopulaFieldLaw(mask, splines, dependence.copula, gap_seed=settings.seed)
            self.log_likelihood_ = float(self._law.log_density(X, self.n_jobs).sum())
            bar.update()
        self._n_rows = len(X)
        self._set_estimates(margins, dependence)
        self._report_convergence([*dependence.searches, *df_searches])
        self._warn_of_bounds(mask.active[margins.is_beyond_bounds])
        return self

    def _settings(self) -> CopulaSettings:
        check_choice(self.metric, "metric", METRICS)
        if self.sites is None and self.kernel is not None:
            raise ValueError(f"kernel={self.kernel!r} needs coordinates. Pass sites.")
        return CopulaSettings(
            kernel=Matern(nu=1.5) if self.kernel is None else self.kernel,
            metric="euclidean" if self.sites is None else self.metric,
            n_neighbors=check_count(self.n_neighbors, "n_neighbors"),
            shrinkage=_check_shrinkage(self.shrinkage),
            skew=_check_skew(self.skew),
            df=_check_df(self.df, "df"),
            copula_df=_check_df(self.copula_df, "copula_df"),
            seed=root_seed(self.random_state),
            n_jobs=self.n_jobs,
        )

    def _columns(self, X: Array, active: Array) -> FieldColumns:
        n_variables = check_count(self.n_variables, "n_variables")
        n_sites, n_left = divmod(X.shape[1], n_variables)
        if n_left:
            raise ValueError(
                f"X has {X.shape[1]} columns, which n_variables={n_variables} cannot share. Give "
                "each variable a column for every site, with NaN where it is not observed."
            )
        columns = FieldColumns.of(active, n_sites, sites=self.sites, metric=self.metric)
        if len(columns.blocks) < n_variables:
            raise ValueError("One variable of X is constant or NaN at every site. Leave it out.")
        return columns.placed_by(X, active)

    def _set_estimates(self, margins: SkewTMargins, dependence: DependenceFit) -> None:
        mask = self._mask
        self.loc_ = mask.expand(margins.loc)
        self.scale_ = mask.expand(margins.scale)
        self.skew_ = mask.expand(margins.skew)
        self.df_ = mask.expand(margins.df)

        copula = dependence.copula
        target = dependence.regressions.target
        self.copula_df_ = copula.df
        kernels = [part.correlation.form.kernel for part in target.parts]
        nuggets = [part.correlation.nugget_share for part in target.parts]
        self.kernel_: Any = kernels[0]
        self.nugget_: Any = nuggets[0]
        if len(target.parts) > 1:
            self.kernel_ = kernels
            self.nugget_ = nuggets
            self.variable_correlation_ = target.variable_correlation
        self.shrinkage_ = dependence.shrinkage
        self.n_iter_ = dependence.n_rounds

        n_per_margin = 2 + [self.skew, self.df].count(None)
        n_coefficients = (1 - dependence.shrinkage) * int(copula.n_parents.sum())
        self.n_parameters_ = copula.n_sites * n_per_margin + n_coefficients + target.n_parameters
        if self.copula_df is None:
            self.n_parameters_ += 1

    def _report_convergence(self, searches: list[SearchEnd]) -> None:
        failures = [search for search in searches if search.stop is not Stop.CONVERGED]
        self.converged_ = not failures
        if failures:
            warn_unless_converged(self, failures[0].stop, failures[0].n_iter, remedy=_REMEDY)

    def _warn_of_bounds(self, misfitted: Array) -> None:
        if misfitted.size:
            warn(
                f"The margins of {len(misfitted)} sites, such as column {misfitted[0]}, are on a "
                "bound: the data are more skewed or heavy-tailed than any allowed skew-t, so their "
                "spread and extremes will be off. Look for wild values, or fit their logarithms.",
                ConvergenceWarning,
            )
        if self.copula_df is None and is_at_least_df(self.copula_df_, self._n_rows):
            warn(
                "copula_df_ is on its lower bound: extremes come together more often than the "
                "copula can follow. Take out any seasons or regimes that scale whole rows, or fix "
                "copula_df.",
                ConvergenceWarning,
            )

    @property
    def _mask(self) -> SiteMask:
        return self._law.mask

    def _log_density(self, values: Array) -> Array:
        return self._law.log_density(values, self.n_jobs)

    def predict(self, X: Any) -> Array:
        """Fill each gap with its mean given the rest of its row.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites)
            The field; NaN marks a gap.

        Returns
        -------
        ndarray of shape (n_times, n_sites)
            A filled copy. NaN remains at sites that had no training data.
        """
        check_is_fitted(self)
        return self._law.fill_gaps(check_field(self, X, reset=False), self.n_jobs)

    def _draw(self, n_rows: int, seed: int) -> Array:
        return self._law.sample(n_rows, seed, self.n_jobs)

    def covariance(self) -> Array:
        """Return the covariance between sites, with one mixing variable for the whole field.

        That is exact when every earlier site is a neighbour, and otherwise close.

        Returns
        -------
        ndarray of shape (n_sites, n_sites)
            Zero at a constant site, and NaN at an empty one.
        """
        check_is_fitted(self)
        n_bytes = _COVARIANCE_BYTES * self.n_features_in_**2
        check_memory(n_bytes, "The covariance matrix", "Use sample instead.")
        return self._law.covariance()

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            The likelihood, the quartiles of the margins' parameters, and the copula's parameters.
        """
        check_is_fitted(self)
        table: dict[str, Any] = {"margins": ["minimum", "25%", "median", "75%", "maximum"]}
        for name in _MARGIN_PARAMETERS:
            table[name] = np.nanquantile(getattr(self, f"{name}_"), [0, 0.25, 0.5, 0.75, 1])
        targets = [
            f"{report.describe_kernel(kernel)} with nugget {nugget:.3g}"
            for kernel, nugget in self._targets().values()
        ]
        copula = f"copula df {self.copula_df_:.3g}, shrinkage {self.shrinkage_:.3g} towards"
        if len(targets) == 1:
            copula += f" {targets[0]}"
        else:
            copula += "".join(f"\n  variable {k}: {text}" for k, text in enumerate(targets))
            pairs = [f"{name} {value:.3f}" for name, value in self._variable_pairs().items()]
            copula += f"\n{', '.join(pairs)}"
        return report.format_summary(self, self._n_rows, report.format_table(table), copula)

    def _targets(self) -> dict[str, tuple[Any, float]]:
        """Return each variable's kernel and nugget, under the suffix of their names."""
        if not isinstance(self.kernel_, list):
            return {"": (self.kernel_, self.nugget_)}
        pairs = zip(self.kernel_, self.nugget_, strict=True)
        return {f"[{number}]": pair for number, pair in enumerate(pairs)}

    def _variable_pairs(self) -> dict[str, float]:
        return {
            f"variable_correlation[{a}, {b}]": float(self.variable_correlation_[a, b])
            for a, b in combinations(range(len(self._targets())), 2)
        }

    def _estimates(self) -> dict[str, float]:
        estimates = {"copula_df": self.copula_df_, "shrinkage": self.shrinkage_}
        for suffix, (kernel, nugget) in self._targets().items():
            estimates[f"nugget{suffix}"] = nugget
            estimates |= report.kernel_estimates(kernel, f"kernel{suffix}")
        return estimates | self._variable_pairs() | self._indexed(*_MARGIN_PARAMETERS)

    def _private_state(self) -> State:
        return super()._private_state() | self._law.to_state()

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._law = CopulaFieldLaw.from_state(state, self.copula_df_)


def _check_shrinkage(shrinkage: Any) -> float | None:
    if shrinkage is None:
        return None
    if shrinkage == 1:  # `check_number` leaves out the upper end
        return 1.0
    return check_number(shrinkage, "shrinkage", 0, 1, closed=True)


def _check_skew(skew: Any) -> float | None:
    if skew is None:
        return None
    try:
        return check_number(skew, "skew", -1, 1)
    except ValueError as error:  # perhaps it was meant as in another estimator
        raise ValueError(
            f"{error} Here skew is the delta of the skew-t margins: None estimates one for each "
            "site, a number fixes them all, and 0 makes them symmetric."
        ) from None


def _check_df(df: Any, name: str) -> float | None:
    return None if df is None else check_number(df, name, 2)
