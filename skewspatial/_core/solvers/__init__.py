"""Linear algebra with a correlation matrix: dense, or by Vecchia's approximation."""
