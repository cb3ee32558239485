"""A film of a surrogate run beside the data."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._figures import draw_map
from .._inputs.checks import check_count
from .._runtime.extras import require
from .._runtime.random import root_seed, stream
from .._typing import RandomLike
from ..fields import StochasticGenerator
from ._aligned import AlignedField

_MILLISECONDS_PER_FRAME = 400  # slow enough to compare the two maps


def animate(
    generator: StochasticGenerator,
    X: Any,
    n_frames: int = 31,
    *,
    unit: str = "value",
    random_state: RandomLike = None,
) -> Any:
    """Animate the first steps of `X` beside a surrogate run of the same times.

    Parameters
    ----------
    generator : StochasticGenerator
        Fitted, with two coordinates for each site.
    X : array-like, DataFrame or DataArray
        The data; of an ensemble, the first member is shown.
    n_frames : int, default=31
        The number of steps to show, if `X` has as many.
    unit : str, default="value"
        The label of the colour bar.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the run.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep it with ``.save("month.gif", writer="pillow")``.
    """
    check_is_fitted(generator)
    sites = generator.var_.sites_
    if np.ndim(sites) != 2 or np.shape(sites)[1] != 2:
        raise ValueError("A map needs two coordinates per site. Fit the generator with sites.")
    data = AlignedField(generator, X)
    record = data.record
    if record.is_dataset:
        raise ValueError(
            "A film shows one variable. Fit a generator to a DataArray, and pass that."
        )
    n_frames = min(check_count(n_frames, "n_frames"), record.placement.n_steps)
    observed = record.values[:n_frames].copy()  # the film must not keep the whole record alive
    surrogate = data.draw_start(stream(root_seed(random_state)), n_frames)
    films = {"Observed": observed, "Surrogate": surrogate}
    labels = record.axis.labels(record.placement.span[:n_frames])
    times = [str(time).removesuffix("T00:00:00.000") for time in labels]

    figure, (left, right) = require("matplotlib.pyplot").subplots(
        1, 2, figsize=(9, 4.2), layout="constrained", sharey=True
    )
    limits = {"vmin": np.nanmin([observed, surrogate]), "vmax": np.nanmax([observed, surrogate])}
    places = np.asarray(sites, float)
    metric = generator.var_.metric_
    left_map, arrange = draw_map(left, places, observed[0], metric, **limits)
    right_map, _ = draw_map(right, places, surrogate[0], metric, **limits)
    right.set_ylabel("")
    figure.colorbar(left_map, ax=[left, right], label=unit)

    def show(frame: int) -> None:
        for artist, (name, film) in zip((left_map, right_map), films.items(), strict=True):
            artist.set_array(arrange(film[frame]))
            artist.axes.set_title(f"{name}, {times[frame]}")

    show(0)
    animation = require("matplotlib.animation")
    return animation.FuncAnimation(figure, show, n_frames, interval=_MILLISECONDS_PER_FRAME)
