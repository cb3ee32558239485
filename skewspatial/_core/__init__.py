"""Private machinery shared by every estimator family."""
