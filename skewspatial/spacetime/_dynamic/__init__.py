"""The Bayesian skewed dynamic model."""
