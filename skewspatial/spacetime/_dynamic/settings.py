"""How long the chains run."""

import math
from dataclasses import dataclass
from typing import Any, Self

from ..._inputs.checks import check_count, check_number
from ..._runtime.random import root_seed
from ..._state import State

_USUAL_THINNING = 4
_FEWEST_DRAWS = 8  # R-hat and the effective size need a few in each half of a chain
# Chains give up if they would need more than twice `max_iter`. A shorter run is too rough a guide.
_HOPELESS_FACTOR = 2
_STEPS_BEFORE_GIVING_UP = 4000


@dataclass
class RunSettings:
    """The estimator's parameters of these names, checked."""

    n_chains: int
    n_draws: int
    n_warmup: int
    effective_size: float
    max_iter: int
    seed: int
    n_jobs: int | None
    verbose: int

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Read them from the estimator."""
        return cls(
            n_chains=check_count(estimator.n_chains, "n_chains"),
            n_draws=check_count(estimator.n_draws, "n_draws", _FEWEST_DRAWS),
            n_warmup=check_count(estimator.n_warmup, "n_warmup", 0),
            effective_size=check_number(estimator.effective_size, "effective_size", 0, closed=True),
            max_iter=estimator.max_iter,
            seed=root_seed(estimator.random_state),
            n_jobs=estimator.n_jobs,
            verbose=estimator.verbose,
        )

    @property
    def target_effective_size(self) -> float:
        """`effective_size`, or half the draws if even independent ones could not exceed it."""
        n_kept = self.n_chains * self.n_draws
        return self.effective_size if self.effective_size < n_kept else n_kept / 2

    @property
    def usual_steps(self) -> int:
        """The steps that a chain is likely to take, with its warm-up."""
        thinning = min(_USUAL_THINNING, self.most_thinning) if self.effective_size else 1
        return self.n_warmup + thinning * self.n_draws

    @property
    def most_thinning(self) -> int:
        """The thinning that `max_iter` allows; `n_draws` steps are always taken."""
        return max(self.max_iter // self.n_draws, 1)

    def steps_needed(self, n_steps: int, effective_size: float) -> int:
        """Project the length that would do, for chains that have not mixed in `n_steps`."""
        projected = n_steps * self.target_effective_size / effective_size
        return max(self.n_draws * math.ceil(projected / self.n_draws), n_steps + self.n_draws)

    def is_hopeless(self, n_steps: int, effective_size: float) -> bool:
        """Tell whether such chains are far from mixing within `max_iter`."""
        is_far = self.steps_needed(n_steps, effective_size) > _HOPELESS_FACTOR * self.max_iter
        return is_far and n_steps >= _STEPS_BEFORE_GIVING_UP


@dataclass
class RunAdjustments:
    """Where the numbers of chains and draws overruled another setting."""

    lowered_effective_size: float | None
    exceeds_max_iter: bool

    @classmethod
    def of(cls, settings: RunSettings) -> Self:
        """Compare what was asked with what is done."""
        target = settings.target_effective_size
        return cls(
            lowered_effective_size=target if target < settings.effective_size else None,
            exceeds_max_iter=bool(settings.n_draws > settings.max_iter),
        )

    def remarks(self) -> list[str]:
        """Return a line on each, for a summary."""
        lines = []
        if self.lowered_effective_size is not None:
            lines.append(
                f"The chains aimed at an effective size of {self.lowered_effective_size:g}, half "
                "their draws, which cannot show effective_size."
            )
        if self.exceeds_max_iter:
            lines.append("Each chain took n_draws steps, although max_iter is less.")
        return lines

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "lowered_effective_size": self.lowered_effective_size,
            "exceeds_max_iter": self.exceeds_max_iter,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(state["lowered_effective_size"], state["exceeds_max_iter"])
