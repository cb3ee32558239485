"""Which values come from one sample, and so have correlated noise.

At a place where no variable was measured twice, all the values are one sample, whatever rows they
stand in. At any other place, each row is a sample of its own.
"""

import numpy as np
from scipy.spatial import KDTree

from ..._inputs.repeats import number_places
from ..._process.coregionalisation import NO_SAMPLE, with_marks
from ..._typing import Array


class Samples:
    """The `points` of some variables' values, given each variable's places and training rows.

    Places within `radius` of each other are the same. Training samples have positive numbers.
    """

    def __init__(self, places: list[Array], rows: list[Array], radius: float) -> None:
        variables = np.repeat(np.arange(len(places)), [len(one) for one in places])
        all_places = np.vstack(places)
        place = number_places(all_places, radius)
        n_places = place.max() + 1
        counts = np.zeros((n_places, len(places)), np.intp)
        np.add.at(counts, (place, variables), 1)
        is_one_sample = counts.max(axis=1) == 1
        numbers = np.where(is_one_sample[place], place, n_places + np.concatenate(rows))
        self._numbers = NO_SAMPLE + 1 + numbers
        self.points = with_marks(all_places, variables, self._numbers)
        self.radius = radius
        self._lacks = (is_one_sample[:, None] & (counts == 0))[place]
        self._tree = KDTree(all_places)

    def new_points(self, places: Array, variable: int, *, noise: bool, conditional: bool) -> Array:
        """Return the points of one variable in new rows.

        Where a training sample lacks the variable, a conditional prediction fills that gap. Any
        other is of a new sample, which the row's variables share.
        """
        if not noise:
            return with_marks(places, variable, NO_SAMPLE)
        numbers = NO_SAMPLE - 1 - np.arange(len(places))
        if conditional:
            distances, nearest = self._tree.query(places, distance_upper_bound=self.radius)
            known = np.flatnonzero(np.isfinite(distances))
            gaps = known[self._lacks[nearest[known], variable]]
            numbers[gaps] = self._numbers[nearest[gaps]]
        return with_marks(places, variable, numbers)
