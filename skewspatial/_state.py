"""A fitted model as named plain values, which is what a saved file holds.

Names are dotted, such as "columns.centre". Each is written out as a string where the state is
made, so renaming a class or an attribute changes no file.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

type State = dict[str, Any]


def nest(prefix: str, state: State) -> State:
    """Put a part's names under `prefix`."""
    return {f"{prefix}.{name}": value for name, value in state.items()}


def section(state: State, prefix: str) -> State:
    """Undo `nest`, and pass over all other names."""
    start = f"{prefix}."
    return {
        name.removeprefix(start): value for name, value in state.items() if name.startswith(start)
    }


def by_key(states: Mapping[Hashable, State]) -> State:
    """Join the states of several parts, with a dict under each name of those that have it."""
    joined: State = {}
    for key, state in states.items():
        for name, value in state.items():
            joined.setdefault(name, {})[key] = value
    return joined


def of_key(state: State, key: Hashable) -> State:
    """Undo `by_key` for one part, and pass over all other names."""
    return {
        name: values[key]
        for name, values in state.items()
        if isinstance(values, dict) and key in values
    }


def stack(states: Sequence[State]) -> State:
    """Join the states of several like parts, with a list under each name."""
    return {name: [state[name] for state in states] for name in states[0]}


def unstack(state: State) -> list[State]:
    """Undo `stack`."""
    return [dict(zip(state, values, strict=True)) for values in zip(*state.values(), strict=True)]
