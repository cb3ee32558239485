"""The states of the networks, from format 1."""

from .records import Migration

MIGRATIONS: dict[str, Migration] = {}
