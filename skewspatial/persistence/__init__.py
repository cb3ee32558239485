"""Saving estimators as plain arrays and JSON."""

from ._file import load, save

__all__ = ["load", "save"]
