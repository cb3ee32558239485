"""The paths of Markov chains."""

from dataclasses import dataclass
from typing import Any, Self

from .._figures import panels
from .._inputs.checks import check_choice
from .._inputs.pipelines import final_model
from .._typing import Array

_N_DEFAULT_PANELS = 12  # as many as fit on a page


@dataclass
class TraceDisplay:
    """The path of each Markov chain, with one panel per parameter.

    Parameters
    ----------
    draws : dict of str to ndarray of shape (n_chains, n_draws)
        Each parameter's draws.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        The panels last drawn.
    figure_ : matplotlib Figure
        Their figure.
    """

    draws: dict[str, Array]

    @classmethod
    def from_estimator(cls, estimator: Any, names: list[str] | None = None) -> Self:
        """Draw the chains of a fitted model.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            A model with ``traces``, such as :class:`~skewspatial.SkewDynamicKriging`.
        names : list of str or None, default=None
            The parameters, as ``summary()`` names them. None takes the first twelve.

        Returns
        -------
        TraceDisplay
            The drawn display.
        """
        model, _ = final_model(estimator, None, method="traces", meaning="Markov chains")
        traces = model.traces()
        if not names:
            names = list(traces)[:_N_DEFAULT_PANELS]
        for name in names:
            check_choice(name, "A name", tuple(traces))
        return cls({name: traces[name] for name in names}).plot()

    def plot(self) -> Self:
        """Draw the panels in a new figure.

        Returns
        -------
        TraceDisplay
            This display.
        """
        self.figure_, self.axes_ = panels(len(self.draws), n_columns=3, size=(3.6, 1.9))
        for ax, (name, draws) in zip(self.axes_, self.draws.items(), strict=True):
            ax.plot(draws.T, lw=0.4)
            ax.set_xlabel("draw")
            ax.set_title(name, size="medium")
        return self
