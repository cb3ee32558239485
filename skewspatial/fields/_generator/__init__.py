"""The stochastic generator: seasons, persistence and labelled data around a field model."""
