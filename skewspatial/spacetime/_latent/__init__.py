"""Fitting a network whose values have known errors, or are known only as limits."""
