"""The Bayesian skewed dynamic model.

`specification` turns the estimator's parameters into a `model`, whose panel lies in `blocks`. `run`
advances chains by the steps in `sampler`. `posterior` names their draws, from which `predict` and
`simulate` work. An inverse-Wishart covariance is sampled in `free_form`, and reaches new places in
`extension`.
"""
