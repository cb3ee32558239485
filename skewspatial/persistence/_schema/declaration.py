"""The form in which an estimator's saved state is declared."""

from dataclasses import dataclass, field

from ..._state import State


@dataclass(frozen=True)
class Schema:
    """The names in a state.

    `attributes` are public fitted attributes, which the estimator's docstring describes, and
    `entries` give each other name with its meaning. Those in `optional` may be absent.
    """

    attributes: tuple[str, ...] = ()
    entries: dict[str, str] = field(default_factory=dict)
    optional: tuple[str, ...] = ()

    def __or__(self, other: Schema) -> Schema:
        return Schema(
            self.attributes + other.attributes,
            self.entries | other.entries,
            self.optional + other.optional,
        )

    @property
    def names(self) -> set[str]:
        """All names that a state may have."""
        return {*self.attributes, *self.entries}

    def check(self, state: State) -> None:
        """Raise unless `state` has the declared names."""
        if unknown := state.keys() - self.names:
            raise ValueError(f"its state has the unknown names {sorted(unknown)}")
        if lacking := self.names - state.keys() - set(self.optional):
            raise ValueError(f"its state lacks {sorted(lacking)}")
