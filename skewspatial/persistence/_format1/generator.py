"""The states of the generator, from format 1."""

from .records import Migration

MIGRATIONS: dict[str, Migration] = {}
