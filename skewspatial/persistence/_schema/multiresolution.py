"""The states of the multiresolution."""

from .declaration import Schema

SCHEMAS: dict[str, Schema] = {}
