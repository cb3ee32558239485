"""The states of the multiresolution, from format 1."""

from .records import Migration

MIGRATIONS: dict[str, Migration] = {}
