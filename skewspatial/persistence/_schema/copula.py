"""The states of the copula."""

from .declaration import Schema

SCHEMAS: dict[str, Schema] = {}
