"""Settings for the tests and the doctests."""

import os

# Compilation takes most of the time on inputs this small. Subprocesses inherit these settings.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
