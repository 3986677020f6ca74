"""From the seed of an analysis to the random key of its fits and searches."""

from typing import cast

import numpy as np
from jax import Array

SEED_LIMIT = 2**31
"""Seeds run from 0 to just below this."""


def key_from_seed(seed: int) -> Array:
    """The two words of ``jax.random.key(seed)``, which JAX takes as a key. Making them compiles nothing."""
    return cast(Array, np.array([0, seed], np.uint32))
