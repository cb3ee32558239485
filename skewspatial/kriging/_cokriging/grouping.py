"""Finding the variables that are related. Correlations that are mere chance would spoil a map."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from ..._process.latent_search import settled
from ..._typing import Array
from .fitting import JointFitter
from .likelihood import JointLikelihood
from .variable import Margin

_SIGNIFICANCE = 0.02  # the chance that a variable is linked with any of those unrelated to it
_WORTH_A_FIT = 0.25  # a score test's p-value
_LEAST_INFORMATION = 1e-9  # variables that share no sample have none on their noises' correlation
_TEST_GAIN = 0.02  # in log-likelihood
_TEST_ITERATIONS = 30


def _are_related(pair: JointLikelihood, significance: float) -> bool:
    """Test whether two variables' fields or noises are correlated.

    The score test needs no fit. But on a few values it cannot reach significance, however close
    the relation, so the likelihood ratio decides the doubtful cases.
    """
    theta = pair.start
    pair = settled(pair, theta)
    _, gradient, information = replace(pair, penalised=False).scoring(theta)
    links = pair.family.links
    eigenvalues, eigenvectors = np.linalg.eigh(information[np.ix_(links, links)])
    is_informed = eigenvalues > _LEAST_INFORMATION
    if not is_informed.any():
        return False
    scores = (gradient[links] @ eigenvectors)[is_informed]
    p_value = chi2.sf(np.sum(scores**2 / eigenvalues[is_informed]), df=len(scores))
    if p_value < significance**2:
        return True
    if p_value > _WORTH_A_FIT:
        return False
    _, maximum = pair.climb(gain=_TEST_GAIN, max_iter=_TEST_ITERATIONS)
    return bool(chi2.sf(2 * (maximum.value - pair.value(theta)), df=len(scores)) < significance)


def _join_related(margins: dict[int, Margin], fitter: JointFitter) -> dict[int, int]:
    """Label the variables, so that those which a chain of related pairs joins are alike."""
    labels = {column: column for column in margins}
    for first, second in itertools.combinations(margins, 2):
        if labels[first] == labels[second]:
            continue
        pair, _ = fitter.likelihood([margins[first], margins[second]])
        if _are_related(pair, _SIGNIFICANCE / (len(margins) - 1)):
            joined = labels[second]
            labels |= {column: labels[first] for column in labels if labels[column] == joined}
    return labels


def choose_groups(
    groups: Any, n_variables: int, margins: dict[int, Margin], fitter: JointFitter
) -> Array:
    """Read an estimator's `groups`, and number them. A column without a margin stays alone."""
    labels: dict[int, Any]
    if isinstance(groups, str) and groups == "auto":
        labels = _join_related(margins, fitter)
    elif isinstance(groups, str) and groups == "all":
        labels = dict.fromkeys(margins, 0)
    elif np.shape(groups) == (n_variables,):
        labels = {column: label for column, label in enumerate(groups) if column in margins}
    else:
        raise ValueError(
            f'groups must be "auto", "all", or a label for each of the {n_variables} variables; '
            f"got {groups!r}."
        )
    keys = [("label", labels[k]) if k in labels else ("alone", k) for k in range(n_variables)]
    distinct = list(dict.fromkeys(keys))
    return np.array([distinct.index(key) for key in keys])
