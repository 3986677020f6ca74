"""Standard errors and tests. All are pure functions, which go through `jax.jit` and `jax.vmap`."""

from mslbm_jax.inference.comparison import compare
from mslbm_jax.inference.residual_test import goodness_of_fit
from mslbm_jax.inference.sandwich import standard_errors

__all__ = ["standard_errors", "goodness_of_fit", "compare"]
