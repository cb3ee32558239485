"""Skew-t margins joined by a sparse t copula."""
