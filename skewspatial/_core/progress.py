"""Progress bars and convergence warnings, worded the same for every estimator."""

import warnings
from collections.abc import Sequence

from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm


def progress_bar(label: str, total: int | None, verbose: int) -> tqdm:
    """Return a bar that stays silent unless `verbose`."""
    return tqdm(desc=label, total=total, disable=not verbose)


def warn_not_converged(estimator: object, n_iter: int) -> None:
    """Say that the iterations ran out."""
    warnings.warn(
        f"{type(estimator).__name__} was still improving after {n_iter} iterations. Raise "
        "max_iter, loosen tol, or fix the parameters that the data say little about.",
        ConvergenceWarning,
        stacklevel=3,
    )


def warn_if_flat(correlation: float, n_values: int) -> bool:
    """Warn, and say so, if the correlation of neighbours is within its own error of zero."""
    flat = bool(correlation < min(max(n_values**-0.5, 0.05), 0.15))
    if flat:
        warnings.warn(
            "The fit collapsed to pure nugget, so the map will be flat apart from the trend. "
            "Check the coordinates, or try a warp or another kernel.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return flat


def warn_on_bounds(estimator: object, names: Sequence[str]) -> None:
    """Say which estimates ended on a bound, if any did."""
    if names:
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        warnings.warn(
            f"{type(estimator).__name__} left these estimates on a bound: "
            f"{', '.join(names[:5])}{more}. The data do not determine them; fix them at "
            "sensible values or choose a simpler model.",
            ConvergenceWarning,
            stacklevel=3,
        )
