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
from ..fields._generator.record import Record
from ..fields._generator.run import Run


def animate(
    generator: StochasticGenerator,
    X: Any,
    n_frames: int = 31,
    *,
    unit: str = "value",
    random_state: RandomLike = None,
) -> Any:
    """Animate the first `n_frames` steps of `X` beside a surrogate run of the same times.

    Returns a matplotlib ``FuncAnimation``; keep it with ``.save("month.gif", writer="pillow")``.
    """
    check_is_fitted(generator)
    var = generator.var_
    if np.ndim(var.sites_) != 2 or np.shape(var.sites_)[1] != 2:
        raise ValueError("A map needs two coordinates per site. Fit the generator with sites.")
    record = Record.read(var, X, var._layout, reset=False)
    place = var._place(record)
    steps = place.steps[: min(check_count(n_frames, "n_frames"), place.n_steps)]
    fields = np.array([place.spread(record.values)[: len(steps)]] * 2)
    run = Run(var, generator.innovations_, stream(root_seed(random_state)), place.first)
    run.read(fields[1], steps)

    figure, panels = require("matplotlib.pyplot").subplots(
        1, 2, figsize=(9, 4.2), layout="constrained", sharey=True
    )
    limits = {"vmin": np.nanmin(fields), "vmax": np.nanmax(fields)}
    maps = [
        draw_map(axes, np.asarray(var.sites_, float), field[0], var.metric_, **limits)
        for axes, field in zip(panels, fields, strict=True)
    ]
    panels[1].set_ylabel("")
    figure.colorbar(maps[0][0], ax=panels, label=unit)
    labels = [str(t).removesuffix("T00:00:00.000") for t in var._axis.labels(steps)]

    def show(frame: int) -> None:
        for k, name in enumerate(["Observed", "Surrogate"]):
            artist, arrange = maps[k]
            artist.set_array(arrange(fields[k, frame]))
            panels[k].set_title(f"{name}, {labels[frame]}")

    show(0)
    return require("matplotlib.animation").FuncAnimation(figure, show, len(steps), interval=400)
