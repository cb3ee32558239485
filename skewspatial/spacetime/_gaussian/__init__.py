"""Any Gaussian process on a panel: its likelihood, its fit and its predictions."""
