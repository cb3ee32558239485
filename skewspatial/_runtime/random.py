"""Random streams that belong to blocks of work, so that results ignore the number of workers."""

import numbers

import numpy as np

from .._typing import RandomLike

_SEED_BYTES = 16  # the size of the pool of NumPy's SeedSequence


def root_seed(random_state: RandomLike) -> int:
    """Reduce any accepted `random_state` to one integer; a generator advances by one draw."""
    if isinstance(random_state, numbers.Integral) and random_state >= 0:
        return int(random_state)
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(_SEED_BYTES), "little")
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; "
        f"got {random_state!r}."
    )


def stream(seed: int, *block: int) -> np.random.Generator:
    """Return the generator of one block of work, independent of every other block's."""
    sequence = np.random.SeedSequence(seed, spawn_key=block)
    return np.random.Generator(np.random.SFC64(sequence))  # NumPy's fastest bit generator
