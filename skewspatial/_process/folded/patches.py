"""Changing the sign of whole patches of a folded field.

The data see only |X|, so a patch that small values enclose fits them equally with either sign.
Moves of single sites almost never get from one sign to the other.
"""

import math

import numpy as np

from ..._runtime.compile import compiled, inlined
from ..._typing import Array
from .model import LARGEST_LOG_ODDS, Folded, add_column, column_dot

# The threshold of a bond is log-uniform from about 0.01 to 1, which gives patches of all sizes.
_LEAST_LOG_THRESHOLD = -4.5


@inlined
def _root(parent: Array, site: int) -> int:
    """Return the site that stands for a site's patch: union-find, with path halving."""
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site


@compiled
def flip_patches(rng: np.random.Generator, model: Folded, x: Array, white_x: Array) -> None:
    """Propose to change the sign of each patch, and accept by Barker's rule.

    Next-door sites are bonded if their product is large in size, and bonded sites form a patch.
    So the patches depend on |x| alone, which the move keeps, and the proposal is symmetric.
    """
    field = model.field
    edges = model.edges
    threshold = math.exp(_LEAST_LOG_THRESHOLD * rng.random())
    parent = np.arange(len(x))
    following = np.arange(len(x))  # links the sites of each patch into a ring
    for edge in range(len(edges)):
        i = edges[edge, 0]
        j = edges[edge, 1]
        is_bonded = abs(x[i] * x[j]) > threshold * (0.5 + rng.random())
        if is_bonded and _root(parent, i) != _root(parent, j):
            parent[_root(parent, i)] = _root(parent, j)
            following[i], following[j] = following[j], following[i]  # splices the two rings

    for root in range(len(x)):
        if parent[root] != root or following[root] == root:  # the sweeps flip single sites
            continue
        # Flip the patch, adding up the fall in the log prior. If refused, flip it back.
        for is_undoing in (False, True):
            log_odds_against = 0.0
            i = following[root]
            while True:
                if not is_undoing:
                    log_odds_against += (
                        2.0 * x[i] * (x[i] * field.squares[i] - column_dot(field, i, white_x))
                    )
                add_column(field, i, -2.0 * x[i], white_x)
                x[i] = -x[i]
                if i == root:
                    break
                i = following[i]
            if rng.random() * (1.0 + math.exp(min(log_odds_against, LARGEST_LOG_ODDS))) < 1.0:
                break
