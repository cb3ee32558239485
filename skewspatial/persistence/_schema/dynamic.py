"""The states of the dynamic."""

from .declaration import Schema

SCHEMAS: dict[str, Schema] = {}
