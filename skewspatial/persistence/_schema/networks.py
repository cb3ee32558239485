"""The states of the networks."""

from .declaration import Schema

SCHEMAS: dict[str, Schema] = {}
