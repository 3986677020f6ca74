"""Normal priors that the ready models share."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_EMBEDDING_PRECISION = 3
_LOG_DEGREE_PRECISION = 8


class Prior(NamedTuple):
    """What multiplies the priors, and each view's usual log h, (m, 1)."""

    ridge: ArrayLike
    log_units: Array

    def penalty(self, embedding: Array, log_degrees: Array) -> Array:
        """Normal priors: of variance 1/3 on each entry of x, and of 1/8 on log h about its view's unit."""
        on_embedding = _EMBEDDING_PRECISION * jnp.sum(embedding**2)
        on_degrees = _LOG_DEGREE_PRECISION * jnp.sum((log_degrees - self.log_units) ** 2)
        return (on_embedding + on_degrees) * self.ridge
