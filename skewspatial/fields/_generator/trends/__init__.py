"""A trend in time or along a covariate, and runs under other scenarios."""
