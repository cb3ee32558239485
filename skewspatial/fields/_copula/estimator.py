"""The public copula estimator."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._estimator import report
from ..._estimator.base import fresh_fit
from ..._inputs.checks import check_choice, check_count, check_field, check_number
from ..._inputs.geometry import embed_sites
from ..._runtime.memory import check_memory
from ..._runtime.parallel import blocks, parallel_fill, serial_blas
from ..._runtime.progress import progress_bar
from ..._runtime.random import root_seed, stream
from ..._state import State, nest, section
from ..._typing import Array, RandomLike
from ...kernels import Matern
from .._base import FieldModel
from .._local import similarity_points
from .._sites import SiteMask, place_series, series
from .._spline import Splines
from .fit import Settings, all_scores, choose_df, fit_dependence
from .gaps import Proposal, batches
from .margins import Margins
from .moments import covariance
from .network import Network, draw_scores, log_density


class SkewTCopulaField(FieldModel):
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
        δ of every margin.
    df : float above 2 or None, default=None
        The degrees of freedom of every margin. Estimates lie between 2.5 and 1000.
    copula_df : float above 2 or None, default=None
        Those of the copula. Estimates lie between 3 and 300.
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
    copula_df_, shrinkage_, nugget_ : float
        As used.
    kernel_ : kernel
        The fitted target.
    log_likelihood_ : float
        Of the training data.
    n_parameters_ : float
        The regressions' coefficients count by the share that is not shrunk away.
    n_iter_ : int
        Rounds of stochastic EM; one without gaps.
    converged_ : bool
        Always true: every stage is direct or a bounded search.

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
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @fresh_fit
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to `X`, with one row per time and one column per site; NaN marks a gap."""
        X, settings = check_field(self, X, reset=True), self._settings()
        if len(X) < 4:
            raise ValueError(
                f"X has {len(X)} rows, but a margin has four parameters. Give more rows."
            )
        self._mask, self._gap_seed, self._n_rows = SiteMask.fit(X), settings.seed, len(X)
        active = self._mask.active
        with serial_blas(), progress_bar("copula", 4, self.verbose) as bar:
            if self.sites is None:
                points = similarity_points(X, active)
            else:
                points = embed_sites(self.sites, self.metric, X.shape[1], active)
            margins = Margins.fit(X, active, self.skew, self.df, self.n_jobs)
            bar.update()
            self.copula_df_ = self.copula_df or choose_df(X, active, points, margins, settings)
            self._splines = margins.tables().splines(self.copula_df_)
            bar.update()
            scores = all_scores(X, active, self._splines, self.n_jobs)
            fit = fit_dependence(scores, points, self.copula_df_, settings)
            del scores
            bar.update()
            self._network = fit.network
            self.log_likelihood_ = float(self._log_density(X).sum())
            bar.update()
        per_site = margins.loc, margins.scale, *margins.shapes[margins.shape].T
        self.loc_, self.scale_, self.skew_, self.df_ = map(self._mask.expand, per_site)
        self.kernel_ = fit.target.family.fitted(fit.target.theta[:-1])
        self.nugget_ = fit.target.nugget
        self.shrinkage_, self.n_iter_, self.converged_ = fit.shrinkage, fit.n_iter, True
        self.n_parameters_ = (
            len(active) * (2 + (self.skew is None) + (self.df is None))
            + (1 - fit.shrinkage) * int(fit.network.counts.sum())
            + len(fit.target.theta)
            + (self.copula_df is None)
        )
        return self

    def _settings(self) -> Settings:
        check_choice(self.metric, "metric", ("euclidean", "lonlat"))
        for name, low, high in [("skew", -1, 1), ("df", 2, np.inf), ("copula_df", 2, np.inf)]:
            if getattr(self, name) is not None:
                check_number(getattr(self, name), name, low, high)
        if self.shrinkage is not None and self.shrinkage != 1:
            check_number(self.shrinkage, "shrinkage", 0, 1, closed=True)
        if self.sites is None and self.kernel is not None:
            raise ValueError(f"kernel={self.kernel!r} needs coordinates. Pass sites.")
        return Settings(
            Matern(nu=1.5) if self.kernel is None else self.kernel,
            "euclidean" if self.sites is None else self.metric,
            check_count(self.n_neighbors, "n_neighbors"),
            self.shrinkage,
            root_seed(self.random_state),
            self.n_jobs,
        )

    def _each_block(self, function: Callable[[slice], None], n_rows: int) -> None:
        size = max(32, 2**17 // len(self._mask.active))
        parallel_fill(function, [(rows,) for rows in blocks(n_rows, size)], self.n_jobs)

    def _log_density(self, X: Array) -> Array:
        result, network = np.empty(len(X)), self._network
        whitening = (
            network.whitening() if np.isnan(X.min(axis=0)[self._mask.active]).any() else None
        )

        def score(rows: slice) -> None:
            scores = series(X[rows], self._mask.active)
            jacobian, missing = self._splines.to_scores(scores), np.isnan(scores)
            density, empty = log_density(network, scores), missing.all(axis=0)
            for part in batches(missing & ~empty):
                density[part] = Proposal(network, whitening, scores[:, part]).log_marginal(
                    self._gap_seed
                )
            result[rows] = np.where(empty, 0.0, density + jacobian)

        self._each_block(score, len(X))
        return result

    def score_samples(self, X: Any) -> Array:
        """Return the joint log-density of the observed values in each row."""
        check_is_fitted(self)
        return self._log_density(check_field(self, X, reset=False))

    def predict(self, X: Any) -> Array:
        """Return `X` with each NaN replaced by its mean given the rest of its row."""
        check_is_fitted(self)
        filled, active = self._mask.fill_idle(check_field(self, X, reset=False)), self._mask.active
        whitening = self._network.whitening()

        def fill(rows: slice) -> None:
            scores = series(filled[rows], active)
            self._splines.to_scores(scores)
            for part in batches(np.isnan(scores)):
                proposal = Proposal(self._network, whitening, scores[:, part])
                at, mean, total = proposal.rows, 0.0, np.full(len(part), -np.inf)
                for draw, weight in proposal.weighted_draws(self._gap_seed):
                    total, values = np.logaddexp(total, weight), self._splines.to_values(draw)
                    mean += np.exp(weight - total)[at] * (values[proposal.sites, at] - mean)
                filled[rows][part[at], active[proposal.sites]] = mean

        self._each_block(fill, len(filled))
        return filled

    def sample(self, n_samples: int = 1, random_state: RandomLike = None) -> Array:
        """Draw independent rows, shape ``(n_samples, n_sites)``.

        Without `random_state`, the estimator's own is used.
        """
        check_is_fitted(self)
        field = self._mask.new_field(check_count(n_samples, "n_samples"))
        seed = self._seed(random_state)

        def draw(rows: slice) -> None:
            scores = draw_scores(self._network, stream(seed, rows.start), rows.stop - rows.start)
            place_series(field[rows], self._mask.active, self._splines.to_values(scores))

        self._each_block(draw, n_samples)
        return field

    def covariance(self) -> Array:
        """Return the covariance between sites, with one mixing variable for the whole field.

        That is exact when every earlier site is a neighbour, and otherwise close.
        """
        check_is_fitted(self)
        check_memory(48.0 * self.n_features_in_**2, "The covariance matrix", "Use sample instead.")
        matrix, active = self._mask.new_covariance(), self._mask.active
        matrix[np.ix_(active, active)] = covariance(self._network, self._splines)
        return matrix

    def _estimates(self) -> dict[str, float]:
        own = {"copula_df": self.copula_df_, "shrinkage": self.shrinkage_, "nugget": self.nugget_}
        return (
            own
            | report.kernel_estimates(self.kernel_, "kernel")
            | self._indexed("loc", "scale", "skew", "df")
        )

    def summary(self) -> str:
        """Describe the fit, with the quartiles of the margins' parameters."""
        check_is_fitted(self)
        table: dict[str, Any] = {"margins": ["minimum", "25%", "median", "75%", "maximum"]}
        for name in ("loc", "scale", "skew", "df"):
            table[name] = np.nanquantile(getattr(self, f"{name}_"), np.linspace(0, 1, 5))
        copula = (
            f"copula df {self.copula_df_:.3g}, shrinkage {self.shrinkage_:.3g} towards "
            f"{report.describe_kernel(self.kernel_)} with nugget {self.nugget_:.3g}"
        )
        return report.format_summary(self, self._n_rows, report.format_table(table), copula)

    def _private_state(self) -> State:
        return (
            super()._private_state()
            | nest("sites", self._mask.to_state())
            | nest("margins", self._splines.to_state())
            | nest("regressions", self._network.to_state())
            | {"gaps.seed": self._gap_seed}
        )

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._mask = SiteMask.from_state(section(state, "sites"))
        self._splines = Splines.from_state(section(state, "margins"))
        self._network = Network.from_state(section(state, "regressions"), self.copula_df_)
        self._gap_seed = state["gaps.seed"]
