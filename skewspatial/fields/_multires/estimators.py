"""The public multi-resolution estimators."""

from typing import Any

import numpy as np

from ..._typing import RandomLike
from .model import MultiResolutionModel, SkewTArguments


class MultiResolutionSkewT(MultiResolutionModel):
    """Skew-t regions linked by a Gaussian large-scale effect, fitted by Monte Carlo EM.

    In region r, ``Y = loc + scale (ζ X_r + √(1 − ζ²) (δ |U_r| + √(1 − δ²) E)) / √Z_r``, with
    ``X ~ N(0, Σ)``, ``U_r ~ N(0, 1)``, ``E ~ N(0, Ψ_r)`` and ``Z_r ~ χ²(ν) / ν``: equation (4) of
    Tagle, Castruccio and Genton. Rows are independent. A number fixes a parameter; None
    estimates it.

    Parameters
    ----------
    sites : array-like of shape (n_sites, n_coordinates), default=None
        The place of each column of `X`.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", `sites` are degrees of longitude and latitude and lengths are km.
    regions : int, array-like of shape (n_sites,) or None, default=None
        A label per site, or the number of connected regions to find by Ward clustering. None
        takes ``√(n_sites / 2)``, or on large fields one per 160 sites.
    kernel : kernel, "unstructured", correlation matrix or None, default=None
        Ψ, with its own parameters in each region. None is ``Matern(nu=1.5)`` with `sites` and
        "unstructured" without.
    large_scale_kernel : kernel, "unstructured", correlation matrix or None, default=None
        Σ, between the regions' centroids. None as for `kernel`.
    large_scale : bool, default=True
        False makes the regions independent (the paper's SKT-I) and ignores `loading`.
    loc, scale, skew : float, array-like or None, default=None
        Location, scale and δ in (−1, 1). An array has one value per site or per region.
    loading : float, array-like, "region" or None, default=None
        The ζ, in (−1, 1). None estimates one per site and "region" one per region.
    df : float, array-like of shape (n_regions,) or None, default=None
        The ν, above 1. Estimates lie between 2.1 and 1000.
    nugget : float, array-like of shape (n_regions,) or None, default=None
        The share in ``Ψ = (1 − nugget) kernel + nugget I``, in [0, 1). It is not a variance.
    n_draws : int or None, default=None
        Gibbs sweeps in the first Monte Carlo E-step; the number grows to keep its error small.
        Zero ends the fit before that stage, with moments from the likelihood's own integral. None
        is 8 for up to 32 regions and zero beyond, where a sweep's cost grows as their square.
    max_iter : int, default=500
        The most EM iterations in each stage.
    tol : float, default=0.01
        EM stops when the log-likelihood left to gain, per free parameter, is below this. An
        estimate that is one standard error from the maximum loses 0.5.
    n_jobs : int or None, default=None
        Workers for regions and blocks of chains. Results do not depend on it.
    verbose : int, default=0
        Show progress.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the chains, and `sample` when it is given none.

    Attributes
    ----------
    regions_ : ndarray of shape (n_sites,)
        Each site's position in `region_labels_`; −1 for a constant or empty site.
    region_labels_ : ndarray of shape (n_regions,)
        The sorted labels.
    loc_, scale_, skew_, loading_ : ndarray of shape (n_sites,)
        Estimated loadings are positive on average.
    df_, nugget_ : ndarray of shape (n_regions,)
        Per region.
    nugget_share_ : ndarray of shape (n_regions,)
        The same as `nugget_`, under the name that the kriging and network models use for a share.
    kernel_ : list
        Each region's fitted kernel or, where it has none, its correlation matrix.
    large_scale_kernel_ : kernel or None
        The fitted kernel of Σ.
    large_scale_correlation_ : ndarray of shape (n_regions, n_regions)
        Σ.
    log_likelihood_, log_likelihood_error_ : float
        Of the training data, and the size of the last correction to its integral.
    n_parameters_, n_iter_, n_draws_ : int
        Free parameters, EM iterations, and sweeps in the last E-step.
    converged_ : bool
        Whether the stopping rule was met: in every joint stage, or by every independent region.

    References
    ----------
    Tagle, Castruccio and Genton, *A Multi-Resolution Spatial Model for Large Datasets Based on the
    Skew-t Distribution*.

    Examples
    --------
    >>> from skewspatial import MultiResolutionSkewT
    >>> from skewspatial.datasets import make_multiresolution_skew_t
    >>> field = make_multiresolution_skew_t(loading=0.6, random_state=0)
    >>> model = MultiResolutionSkewT(field.sites, metric="lonlat", regions=2, random_state=0)
    >>> model.fit(field.data).df_.round()
    array([3., 3.])
    >>> model.sample(500).shape
    (500, 18)
    """

    _is_gaussian = False

    def __init__(
        self,
        sites: Any = None,
        *,
        metric: str = "euclidean",
        regions: Any = None,
        kernel: Any = None,
        large_scale_kernel: Any = None,
        large_scale: bool = True,
        loc: Any = None,
        scale: Any = None,
        skew: Any = None,
        loading: Any = None,
        df: Any = None,
        nugget: Any = None,
        n_draws: int | None = None,
        max_iter: int = 500,
        tol: float = 0.01,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.sites = sites
        self.metric = metric
        self.regions = regions
        self.kernel = kernel
        self.large_scale_kernel = large_scale_kernel
        self.large_scale = large_scale
        self.loc = loc
        self.scale = scale
        self.skew = skew
        self.loading = loading
        self.df = df
        self.nugget = nugget
        self.n_draws = n_draws
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _skew_t_arguments(self) -> SkewTArguments:
        return SkewTArguments(skew=self.skew, df=self.df, n_draws=self.n_draws)


class MultiResolutionGaussian(MultiResolutionModel):
    """The Gaussian case of :class:`MultiResolutionSkewT` (the paper's GAU), fitted by exact EM.

    In region r, ``Y = loc + scale (ζ X_r + √(1 − ζ²) E)``, with ``X ~ N(0, Σ)`` and
    ``E ~ N(0, Ψ_r)``. Rows are independent. A number fixes a parameter; None estimates it.

    Parameters
    ----------
    sites : array-like of shape (n_sites, n_coordinates), default=None
        The place of each column of `X`.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        With "lonlat", `sites` are degrees of longitude and latitude and lengths are km.
    regions : int, array-like of shape (n_sites,) or None, default=None
        A label per site, or the number of connected regions to find by Ward clustering. None
        takes ``√(n_sites / 2)``, or on large fields one per 160 sites.
    kernel : kernel, "unstructured", correlation matrix or None, default=None
        Ψ, with its own parameters in each region. None is ``Matern(nu=1.5)`` with `sites` and
        "unstructured" without.
    large_scale_kernel : kernel, "unstructured", correlation matrix or None, default=None
        Σ, between the regions' centroids. None as for `kernel`.
    large_scale : bool, default=True
        False makes the regions independent and ignores `loading`.
    loc, scale : float, array-like or None, default=None
        Location and standard deviation. An array has one value per site or per region.
    loading : float, array-like, "region" or None, default=None
        The ζ, in (−1, 1). None estimates one per site. "region" is one per region, as in the paper.
    nugget : float, array-like of shape (n_regions,) or None, default=None
        The share in ``Ψ = (1 − nugget) kernel + nugget I``, in [0, 1). It is not a variance.
    max_iter : int, default=500
        The most EM iterations in each stage.
    tol : float, default=0.01
        EM stops when the log-likelihood left to gain, per free parameter, is below this. An
        estimate that is one standard error from the maximum loses 0.5.
    n_jobs : int or None, default=None
        Workers for regions and blocks of rows. Results do not depend on it.
    verbose : int, default=0
        Show progress.
    random_state : int, RandomState, Generator or None, default=None
        Seeds `sample` when it is given none; the fit draws nothing.

    Attributes
    ----------
    regions_ : ndarray of shape (n_sites,)
        Each site's position in `region_labels_`; −1 for a constant or empty site.
    region_labels_ : ndarray of shape (n_regions,)
        The sorted labels.
    loc_, scale_, loading_ : ndarray of shape (n_sites,)
        Estimated loadings are positive on average.
    nugget_ : ndarray of shape (n_regions,)
        Per region.
    nugget_share_ : ndarray of shape (n_regions,)
        The same as `nugget_`, under the name that the kriging and network models use for a share.
    skew_, df_ : ndarray
        Zero for each site and infinite for each region, as in the skew-t model's limit.
    kernel_ : list
        Each region's fitted kernel or, where it has none, its correlation matrix.
    large_scale_kernel_ : kernel or None
        The fitted kernel of Σ.
    large_scale_correlation_ : ndarray of shape (n_regions, n_regions)
        Σ.
    log_likelihood_, log_likelihood_error_ : float
        Of the training data, and zero, since it is exact.
    n_parameters_, n_iter_ : int
        Free parameters and EM iterations.
    converged_ : bool
        Whether the stopping rule was met: by the joint fit, or by every independent region.

    References
    ----------
    Tagle, Castruccio and Genton, *A Multi-Resolution Spatial Model for Large Datasets Based on the
    Skew-t Distribution*.

    Examples
    --------
    >>> from skewspatial import MultiResolutionGaussian
    >>> from skewspatial.datasets import make_multiresolution_skew_t
    >>> field = make_multiresolution_skew_t(random_state=0)
    >>> MultiResolutionGaussian(regions=field.regions).fit(field.data).covariance().shape
    (18, 18)
    """

    _is_gaussian = True

    def __init__(
        self,
        sites: Any = None,
        *,
        metric: str = "euclidean",
        regions: Any = None,
        kernel: Any = None,
        large_scale_kernel: Any = None,
        large_scale: bool = True,
        loc: Any = None,
        scale: Any = None,
        loading: Any = None,
        nugget: Any = None,
        max_iter: int = 500,
        tol: float = 0.01,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomLike = None,
    ) -> None:
        self.sites = sites
        self.metric = metric
        self.regions = regions
        self.kernel = kernel
        self.large_scale_kernel = large_scale_kernel
        self.large_scale = large_scale
        self.loc = loc
        self.scale = scale
        self.loading = loading
        self.nugget = nugget
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _skew_t_arguments(self) -> SkewTArguments:
        return SkewTArguments(skew=0.0, df=np.inf, n_draws=0)
