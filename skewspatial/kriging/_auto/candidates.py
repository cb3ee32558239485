"""The short list of models that `AutoKriging` tries by default."""

from collections.abc import Callable
from typing import Any

from sklearn.base import clone

from ..._process.solvers.sizes import MOST_AXES_OF_A_MAP, MOST_DENSE_IF_ROUGH, ROUGH_NEIGHBORS
from ...kernels import Exponential, Matern
from .._base import Kriging
from .._robust import RobustKriging
from .._skew import SkewGaussianKriging
from .._trans_gaussian import TransGaussianKriging

# The fewest and the most values with which a candidate is worth its parameters, and its time.
_FEWEST_FOR_VARIANTS = 15
_FEWEST_FOR_ANISOTROPY = 40
_MOST_FOR_SKEW = 400
_FEWEST_FOR_TWO_SCALES = 400  # it takes over the skew's share of the time
_MOST_FOR_ROBUST = 500
_MOST_FOR_OWN_WARPS = 1500

# In validation cases. A few extreme values decide a small sample's validation, and the other
# candidates have fitted their warps and variances to just those.
HEAD_STARTS = {"robust": 80.0}
PILOT = "warped"  # the candidate that chooses a large sample's family of warps

# An average evens out its members' Monte Carlo errors and approximations, so each needs less.
_MOST_DENSE_WITH_MANY_AXES = 500
_APPROXIMATE_TOL = 1e-4
_SKEW_DRAWS = 64
_ROBUST_DRAWS = 32
_MOST_ROWS_OF_ROBUST_DRAWS = 6400  # each draw's cost grows faster than the rows


def default_candidates(
    n_values: int,
    *,
    n_coordinates: int,
    n_regressors: int,
    is_plain: bool,
    fit: Callable[[Kriging], Kriging],
) -> dict[str, Kriging]:
    """Return the candidates by name. A sample `is_plain` if it has no limits, bounds or errors.

    A large sample settles its family of warps whatever the kernel, so `fit` finds that once.
    """
    has_few_axes = n_coordinates <= MOST_AXES_OF_A_MAP
    most_dense = MOST_DENSE_IF_ROUGH if has_few_axes else _MOST_DENSE_WITH_MANY_AXES
    warped = TransGaussianKriging()
    if n_values > most_dense:
        warped.set_params(n_neighbors=ROUGH_NEIGHBORS, tol=_APPROXIMATE_TOL)
    if n_values > _MOST_FOR_OWN_WARPS:
        warped.set_params(warp=fit(warped).clone_for_refit().warp)

    def variant(**parameters: Any) -> Kriging:
        return clone(warped).set_params(**parameters)

    n_spare = n_values - n_regressors
    lengths = (None,) * n_coordinates
    angle = None if n_coordinates == 2 else 0.0
    is_map = n_coordinates in (2, 3)

    candidates: dict[str, Kriging] = {PILOT: warped, "Gaussian": variant(warp=None)}
    if n_spare >= _FEWEST_FOR_VARIANTS + n_coordinates:
        candidates["warped, smooth"] = variant(kernel=Matern(nu=1.5))
        candidates["warped, drift"] = variant(drift=True)
    if is_map and n_spare >= _FEWEST_FOR_ANISOTROPY:
        rough = Exponential(lengths, angle=angle)
        candidates["warped, anisotropic"] = variant(kernel=rough)
        if n_values > _FEWEST_FOR_TWO_SCALES:
            both = rough + Matern(lengths, nu=1.5, angle=angle)
            candidates["warped, two scales"] = variant(kernel=both)
    if is_plain and n_spare >= _FEWEST_FOR_VARIANTS:
        if n_values <= _MOST_FOR_SKEW:
            candidates["skew"] = SkewGaussianKriging(n_draws=_SKEW_DRAWS)
        if n_values <= _MOST_FOR_ROBUST:
            n_draws = min(_MOST_ROWS_OF_ROBUST_DRAWS // n_values, _ROBUST_DRAWS)
            candidates["robust"] = RobustKriging(n_draws=n_draws)
    return candidates
