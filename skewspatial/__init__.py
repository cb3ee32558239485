"""scikit-learn estimators for skewed, heavy-tailed data in space and time."""

__version__ = "0.1.0.dev0"
