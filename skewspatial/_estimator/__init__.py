"""What every estimator shares: fitting, predicting, reporting and its saved state."""
