"""Predicting many rows in batches, on threads."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .duration import paced
from .parallel import blocks, parallel_imap, serial_blas


def predict_in_batches(
    predict: Callable[[slice], Array], n_rows: int, batch_size: int, n_jobs: int | None
) -> Array:
    """Join the batches' results along their last axis; warn if they come too slowly."""
    tasks = [(rows,) for rows in blocks(n_rows, batch_size)]
    work = f"Predicting {n_rows:,} rows"
    with serial_blas():
        results = parallel_imap(predict, tasks, n_jobs)
        parts = list(paced(results, len(tasks), work, "Ask for fewer, or raise n_jobs."))
    return np.concatenate(parts, axis=-1)
