"""How much sampling the skew-Gaussian model does, by the size of the sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_SLICE_SLOWDOWN = 5  # sweeps of the slice sampler that are worth one of the Gibbs sampler
_E_STEP_THINNING = 2  # sweeps of the Gibbs sampler
_KEPT_THINNING = 6
# Budgets in values of X, which are shared out over the rows, and the limits of the result.
# In a large sample, one draw of X says nearly all about the parameters.
_CHAINS_BUDGET = 15_000
_CHAINS = (2, 4)
_EM_WINDOW_BUDGET = 30_000
_EM_WINDOW = (4, 20)
_E_STEP_BUDGET = 3000
_MOST_E_STEP_DRAWS = 24
_KEPT_BUDGET = 2**20
_KEPT_DRAWS = (32, 512)
_ANNEALING_BUDGET = 2**17
_ANNEALING_STEPS = (40, 800)
# On a level, the least is for the whole sample, and a subset gets more in inverse proportion.
_SETTLING_SWEEPS = (40, 300)
_PASSING_ITERATIONS = (2, 40)
_SCORING_BUDGET = 2**18
_SCORING_DRAWS = (16, 128)


@dataclass(frozen=True)
class Effort:
    """How much sampling a fit does. A thinning is the number of sweeps between two draws."""

    n_rows: int
    sweeps_per_update: int
    n_chains: int
    e_step_draws: int
    e_step_thinning: int
    em_window: int
    annealing_steps: int
    kept_draws: int
    kept_thinning: int

    @classmethod
    def of(cls, n_rows: int, is_gibbs: bool, n_chains: int | None, n_draws: int | None) -> Self:
        """Choose what the user has not."""
        sweeps = 1 if is_gibbs else _SLICE_SLOWDOWN
        n_chains = n_chains or int(np.clip(_CHAINS_BUDGET // n_rows, *_CHAINS))
        return cls(
            n_rows=n_rows,
            sweeps_per_update=sweeps,
            n_chains=n_chains,
            e_step_draws=int(np.clip(_E_STEP_BUDGET // n_rows, n_chains, _MOST_E_STEP_DRAWS)),
            e_step_thinning=sweeps * _E_STEP_THINNING,
            em_window=int(np.clip(_EM_WINDOW_BUDGET // n_rows, *_EM_WINDOW)),
            annealing_steps=sweeps * int(np.clip(_ANNEALING_BUDGET // n_rows, *_ANNEALING_STEPS)),
            kept_draws=n_draws or int(np.clip(_KEPT_BUDGET // n_rows, *_KEPT_DRAWS)),
            kept_thinning=sweeps * _KEPT_THINNING,
        )

    def on(self, n_rows: int) -> Self:
        """Return the effort of the same chains on a level of `n_rows`."""
        return self.of(n_rows, self.sweeps_per_update == 1, self.n_chains, self.kept_draws)

    def _in_proportion(self, n_rows: int, least: int, most: int) -> int:
        return min(least * self.n_rows // n_rows, most)

    def settling_sweeps(self, n_rows: int) -> int:
        """Return the sweeps in which the chains adjust to a new level of `n_rows`."""
        return self.sweeps_per_update * self._in_proportion(n_rows, *_SETTLING_SWEEPS)

    def passing_iterations(self, n_rows: int) -> int:
        """Return the most EM iterations on a level between the first and the last."""
        return self._in_proportion(n_rows, *_PASSING_ITERATIONS)

    def scoring_draws(self, n_rows: int) -> tuple[int, int]:
        """Return the number and the thinning of the draws that predict the next level."""
        return int(np.clip(_SCORING_BUDGET // n_rows, *_SCORING_DRAWS)), self.kept_thinning
