"""A spatial kernel times a temporal correlation."""
