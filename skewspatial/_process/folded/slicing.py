"""The slice sampler of Zhang and El-Shaarawi.

See *On Spatial Skew-Gaussian Processes and Applications*. A level under the prior and one under
the likelihood confine X to one ellipsoid and W to another. Each site in turn then moves uniformly
within both.
"""

import math

import numpy as np

from ..._runtime.compile import compiled
from ..._typing import Array
from .model import Folded, add_column, column_dot, raised


@compiled
def slice_sweep(
    rng: np.random.Generator,
    model: Folded,
    x: Array,
    white_x: Array,
    white_w: Array,
    inverse_temperature: float,
) -> None:
    """Draw the two levels and move every site, with the likelihood tempered."""
    field, noise, scales, power, _ = model
    # How far |B x|² and |B w|² may still grow.
    x_slack = 2.0 * rng.standard_exponential()
    w_slack = 2.0 * rng.standard_exponential() / inverse_temperature
    for i in range(len(x)):
        # Each ellipsoid allows an interval around the site's conditional mean.
        x_deviation = column_dot(field, i, white_x) / field.squares[i]
        w_deviation = column_dot(noise, i, white_w) / noise.squares[i]
        x_radius = math.sqrt(max(x_slack, 0.0) / field.squares[i] + x_deviation**2)
        w_radius = math.sqrt(max(w_slack, 0.0) / noise.squares[i] + w_deviation**2)

        # That of W is one of |x|^power, and so of |x|.
        folded_radius = w_radius / abs(scales[i])
        folded = raised(abs(x[i]), power)
        x_centre = x[i] - x_deviation
        least_size = raised(max(folded + w_deviation / scales[i] - folded_radius, 0.0), 1.0 / power)
        most_size = raised(folded + w_deviation / scales[i] + folded_radius, 1.0 / power)

        # Together they leave at most one interval on each side of zero.
        positive_start = max(least_size, x_centre - x_radius)
        negative_start = max(-most_size, x_centre - x_radius)
        positive_length = max(min(most_size, x_centre + x_radius) - positive_start, 0.0)
        negative_length = max(min(-least_size, x_centre + x_radius) - negative_start, 0.0)
        length = positive_length + negative_length
        position = length * rng.random()
        if not length > 0.0:  # rounding has closed both
            continue
        if position < positive_length:
            new = positive_start + position
        else:
            new = negative_start + position - positive_length

        x_change = new - x[i]
        w_change = scales[i] * (folded - raised(abs(new), power))
        x_slack -= field.squares[i] * x_change * (x_change + 2.0 * x_deviation)
        w_slack -= noise.squares[i] * w_change * (w_change + 2.0 * w_deviation)
        add_column(field, i, x_change, white_x)
        add_column(noise, i, w_change, white_w)
        x[i] = new
