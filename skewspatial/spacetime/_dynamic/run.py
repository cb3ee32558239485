"""Running chains in rounds until they have mixed, keeping a bounded sample."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.parallel import Shared, parallel_imap, serial_blas
from ..._runtime.progress import progress_bar
from .chain import Chain
from .gaps import completed_state
from .model import DynamicModel
from .modes import start_chains
from .sampler import draw_skew_mean, take_step
from .settings import RunSettings
from .unknowns import ChainState, StaticDraws

# Whole states are kept for prediction: as many as fit in 64 MB, within these limits.
_MOST_CELLS = 2**22
_MOST_STATES = 512
_FEWEST_STATES = 32
_STEPS_PER_ROUND = 500  # between looks at the progress
_THINNING_GROWTH = 8  # a long run grows by one part in so many between tests of its mixing


class _Round(NamedTuple):
    """A chain after some steps, with its draws past the warm-up; `states` by the step's number."""

    chain: Chain
    static: StaticDraws | None
    states: dict[int, ChainState]


def _advance(chain: Chain, model: DynamicModel, n_steps: int, stride: int) -> _Round:
    """Take some steps. Record the static part of each, and the whole of every `stride`-th."""
    static = []
    states = {}
    for _ in range(n_steps):
        take_step(model, chain)
        draw_skew_mean(model, chain)
        if chain.is_warming_up:
            continue
        static.append(StaticDraws.of(chain.state))
        number = chain.n_steps - chain.n_warmup
        if number % stride == 0:
            states[number] = completed_state(model, chain)
    return _Round(chain, StaticDraws.stack(static) if static else None, states)


class ChainRunner:
    """Several chains, and what they have drawn since the warm-up."""

    def __init__(self, model: DynamicModel, chains: list[Chain], n_jobs: int | None) -> None:
        self._model = Shared(model)
        self._chains = chains
        self._n_jobs = n_jobs
        self._static: list[list[StaticDraws]] = [[] for _ in chains]
        self._states: list[dict[int, ChainState]] = [{} for _ in chains]
        self._stride = 1
        n_cells = model.data.values.size
        if model.gaussian.free_form:
            n_cells += model.data.n_stations**2
        n_states = np.clip(_MOST_CELLS // n_cells, _FEWEST_STATES, _MOST_STATES)
        self._states_per_chain = max(int(n_states) // len(chains), 1)

    @property
    def length(self) -> int:
        """Each chain's steps past its warm-up, which is negative before its end."""
        return self._chains[0].n_steps - self._chains[0].n_warmup

    def extend(self, length: int, report_steps: Callable[[int], Any]) -> None:
        """Run on until every chain is `length` steps past its warm-up."""
        while length // self._stride > self._states_per_chain:
            self._stride *= 2
        self._states = [
            {number: state for number, state in states.items() if number % self._stride == 0}
            for states in self._states
        ]
        while self.length < length:
            n_steps = min(length - self.length, _STEPS_PER_ROUND)
            tasks = [(chain, self._model, n_steps, self._stride) for chain in self._chains]
            for k, done in enumerate(parallel_imap(_advance, tasks, self._n_jobs, "processes")):
                self._chains[k] = done.chain
                if done.static is not None:
                    self._static[k].append(done.static)
                self._states[k] |= done.states
                report_steps(n_steps)

    def static_draws(self, thinning: int) -> StaticDraws:
        """Return every `thinning`-th draw, with the axes chain and draw in front."""
        by_chain = [StaticDraws.concatenate(rounds).thinned(thinning) for rounds in self._static]
        return StaticDraws.stack(by_chain)

    def kept_states(self) -> list[ChainState]:
        """Return the whole states of all chains."""
        return [state for states in self._states for state in states.values()]


def run_until_mixed(
    model: DynamicModel, settings: RunSettings, is_done: Callable[[StaticDraws, int], bool]
) -> tuple[list[ChainState], int]:
    """Lengthen the chains, thinned to `n_draws`, until `is_done` or `max_iter` stops them.

    `is_done` gets the draws, and each chain's steps after its warm-up. Returns the whole states
    that were kept, and those steps.
    """
    with serial_blas(), progress_bar("sampling", None, settings.verbose) as bar:
        chains = start_chains(
            model,
            n_chains=settings.n_chains,
            n_warmup=settings.n_warmup,
            seed=settings.seed,
            n_jobs=settings.n_jobs,
        )
        bar.update(sum(chain.n_steps for chain in chains))
        runner = ChainRunner(model, chains, settings.n_jobs)
        thinning = 1
        while True:
            length = thinning * settings.n_draws
            bar.total = settings.n_chains * (settings.n_warmup + length)
            runner.extend(length, bar.update)
            if is_done(runner.static_draws(thinning), length) or thinning == settings.most_thinning:
                return runner.kept_states(), length
            thinning = min(thinning + 1 + thinning // _THINNING_GROWTH, settings.most_thinning)
