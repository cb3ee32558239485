"""The states of the generator."""

from .declaration import Schema

SCHEMAS: dict[str, Schema] = {}
