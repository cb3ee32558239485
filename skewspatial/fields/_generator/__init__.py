"""The stochastic generator: seasons, persistence and labelled data around a field model.

Values become normal scores (`warp`), scores become anomalies (`season`; both in `climate`), and
anomalies become innovations (`dynamics`, `filtering`). `autoregression` holds these fitted parts,
`fit` makes them, and the estimators in `var` and `generator` wrap the result.
"""
