"""Numerical tools that know nothing of estimators or of users' data."""
