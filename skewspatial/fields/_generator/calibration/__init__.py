"""Correcting a fitted model by runs of its own."""
