"""The states of the copula, from format 1."""

from .records import Migration

MIGRATIONS: dict[str, Migration] = {}
