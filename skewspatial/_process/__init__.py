"""The latent Gaussian process: its covariance, solvers, likelihood and posterior."""
