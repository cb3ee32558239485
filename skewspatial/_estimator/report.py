"""Plain-text tables, and the information criteria that summaries show."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


class Text(str):
    """A string that shows without quotes at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    return str(value)


def format_table(columns: Mapping[str, Sequence[Any]]) -> Text:
    """Align named columns: the first to the left, the others to the right."""
    cells = [[name, *map(_cell, values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in zip(*cells, strict=True)
    ]
    return Text("\n".join(lines))


def describe_kernel(kernel: Any) -> str:
    """Show a fitted kernel on one line, with rounded numbers."""
    if hasattr(kernel, "shape"):
        return "matrix"
    text = " ".join(repr(kernel).split())
    return re.sub(r"\d+\.\d+(e[+-]?\d+)?", lambda number: f"{float(number[0]):.4g}", text)


def aic(log_likelihood: float, n_parameters: float) -> float:
    """Return Akaike's information criterion."""
    return 2 * n_parameters - 2 * log_likelihood


def bic(log_likelihood: float, n_parameters: float, n_rows: int) -> float:
    """Return the Bayesian information criterion."""
    return math.log(n_rows) * n_parameters - 2 * log_likelihood


def format_summary(estimator: Any, n_rows: int, *sections: str) -> Text:
    """Describe a fit: the lines common to all estimators, then the model's own sections."""
    value, size = estimator.log_likelihood_, estimator.n_parameters_
    error = getattr(estimator, "log_likelihood_error_", 0.0)
    state = "converged" if estimator.converged_ else "NOT converged"
    head = [
        f"{type(estimator).__name__}: {n_rows} rows, {size:.0f} parameters, "
        f"{state} after {estimator.n_iter_} iterations",
        f"log-likelihood {value:.2f}{f' ± {error:.2g}' if error else ''}, "
        f"AIC {aic(value, size):.1f}, BIC {bic(value, size, n_rows):.1f}",
    ]
    return Text("\n\n".join(["\n".join(head), *filter(None, sections)]))


def kernel_estimates(kernel: Any, prefix: str) -> dict[str, float]:
    """Name a fitted kernel's numbers."""
    found = {}
    for name, value in kernel.get_params().items():
        if (
            isinstance(value, float | int | tuple | np.ndarray)
            and not name.endswith("bounds")
            and np.any(value)
        ):
            several = np.ndim(value) > 0
            for k, entry in enumerate(np.atleast_1d(value)):
                found[f"{prefix}__{name}" + f"[{k}]" * several] = float(entry)
    return found
