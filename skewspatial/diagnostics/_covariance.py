"""Comparing the covariances of two fitted models."""

from typing import Any

import numpy as np

from .._typing import Array


def _covariance(model: Any) -> Array:
    return getattr(model, "innovations_", model).covariance()


def relative_frobenius(model: Any, reference: Any) -> float:
    """Return ``‖C − C_ref‖ / ‖C_ref‖`` for the covariances of two fitted field models.

    This is the measure of Tagle, Castruccio and Genton, *A Multi-Resolution Spatial Model for
    Large Datasets Based on the Skew-t Distribution*.

    Parameters
    ----------
    model, reference : estimator
        Fitted to the same sites. A generator stands for its innovation model.

    Returns
    -------
    float
        The relative distance in the Frobenius norm, over the sites that have data.
    """
    found = _covariance(model)
    expected = _covariance(reference)
    if not np.array_equal(np.isnan(found), np.isnan(expected)):
        raise ValueError("The two models were fitted to different sites. Fit both to the same.")
    return float(np.sqrt(np.nansum((found - expected) ** 2) / np.nansum(expected**2)))
