"""The stochastic generator: seasons, persistence and labelled data around a field model.

Values become anomalies (`climate`, with its `trends`), and anomalies become innovations
(`weather`). `observing` treats bounds and rounding. `autoregression` holds these fitted parts,
`fit` makes them, and `calibration` corrects them by simulation. With a model of the `innovations`,
they give a `likelihood` and a `run`. The estimators in `var` and `generator` wrap the result.
"""
