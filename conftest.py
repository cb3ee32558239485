"""Settings for the tests and the doctests."""

import gc
import multiprocessing
import os
import sys

os.environ.setdefault("MPLBACKEND", "agg")
# Test workers share the cores, and BLAS threads that wait for a busy core are very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# Dozens of child processes import the package, which takes three times as long without bytecode.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
if "forkserver" in multiprocessing.get_all_start_methods():
    multiprocessing.set_forkserver_preload(["skewspatial"])


def pytest_collection_finish():
    """Spare the garbage collector the modules and the tests, which last to the end anyway."""
    gc.freeze()
