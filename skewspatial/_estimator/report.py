"""Plain-text tables, and the information criteria that summaries show."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.console import printable

_DECIMAL_NUMBER = re.compile(r"\d+\.\d+(e[+-]?\d+)?")
_COLUMN_GAP = "  "


class Text(str):
    """A string that shows without quotes at a prompt, and prints on any console."""

    def __str__(self) -> str:
        return printable(self)

    def __repr__(self) -> str:
        return str(self)


def _format_cell(value: Any) -> str:
    """Show a float to four digits, and NaN as a dash."""
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:.4g}"


def format_table(columns: Mapping[str, Sequence[Any]]) -> Text:
    """Align named columns: the first to the left, the others to the right."""
    aligned = []
    for position, (name, values) in enumerate(columns.items()):
        cells = [name, *map(_format_cell, values)]
        width = max(map(len, cells))
        justify = str.ljust if position == 0 else str.rjust
        aligned.append([justify(cell, width) for cell in cells])
    lines = [_COLUMN_GAP.join(row) for row in zip(*aligned, strict=True)]
    return Text("\n".join(lines))


def describe_kernel(kernel: Any) -> str:
    """Show a fitted kernel on one line, with rounded numbers."""
    if hasattr(kernel, "shape"):  # a correlation matrix in a kernel's place
        return "matrix"
    one_line = " ".join(repr(kernel).split())
    return _DECIMAL_NUMBER.sub(lambda match: _format_cell(float(match.group())), one_line)


def aic(log_likelihood: float, n_parameters: float) -> float:
    """Return Akaike's information criterion."""
    return 2 * n_parameters - 2 * log_likelihood


def bic(log_likelihood: float, n_parameters: float, n_rows: int) -> float:
    """Return the Bayesian information criterion."""
    return math.log(n_rows) * n_parameters - 2 * log_likelihood


def format_summary(estimator: Any, n_rows: int, *sections: str, counted: str = "rows") -> Text:
    """Describe a fit: the lines common to all estimators, then the model's non-empty sections."""
    log_likelihood = estimator.log_likelihood_
    n_parameters = estimator.n_parameters_
    outcome = "converged" if estimator.converged_ else "NOT converged"
    fit_line = (
        f"{type(estimator).__name__}: {n_rows} {counted}, {n_parameters:.0f} parameters, "
        f"{outcome} after {estimator.n_iter_} iterations"
    )
    monte_carlo_error = getattr(estimator, "log_likelihood_error_", 0.0)
    uncertainty = f" +/- {monte_carlo_error:.2g}" if monte_carlo_error else ""
    likelihood_line = (
        f"log-likelihood {log_likelihood:.2f}{uncertainty}, "
        f"AIC {aic(log_likelihood, n_parameters):.1f}, "
        f"BIC {bic(log_likelihood, n_parameters, n_rows):.1f}"
    )
    paragraphs = [f"{fit_line}\n{likelihood_line}", *(text for text in sections if text)]
    return Text("\n\n".join(paragraphs))


def kernel_estimates(kernel: Any, prefix: str) -> dict[str, float]:
    """Name a fitted kernel's numbers, except bounds and zeros (such as an unused angle)."""
    estimates = {}
    for name, value in kernel.get_params().items():
        is_numeric = isinstance(value, float | int | tuple | np.ndarray)
        if not is_numeric or name.endswith("bounds") or not np.any(value):
            continue
        if np.ndim(value) == 0:
            estimates[f"{prefix}__{name}"] = float(value)
            continue
        for position, entry in enumerate(np.asarray(value)):
            estimates[f"{prefix}__{name}[{position}]"] = float(entry)
    return estimates
