"""The states of the dynamic, from format 1."""

from .records import Migration

MIGRATIONS: dict[str, Migration] = {}
