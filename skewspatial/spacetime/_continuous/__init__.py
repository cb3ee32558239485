"""The model of any places and times: a sum of covariances, each with its own scales."""
