"""Settings for the tests and the doctests."""

import os
from collections.abc import Iterator

import pytest

# Compilation takes most of the time on inputs this small. Subprocesses inherit these settings.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def optimised() -> Iterator[None]:
    """XLA's optimisations, as users have them, for the programs that a test compiles."""
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
