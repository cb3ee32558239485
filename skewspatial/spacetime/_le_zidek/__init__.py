"""The hierarchical interpolator of Le and Zidek."""
