"""Settings for the tests and the doctests."""

import os

os.environ.setdefault("MPLBACKEND", "agg")
# Test workers share the cores, and BLAS threads that wait for a busy core are very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
