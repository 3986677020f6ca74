"""The outcome of a search, and the checks that searches share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.steps.algorithms import fill


class Choice(NamedTuple):
    """The outcome of a search.

    Attributes:
        best: The chosen candidate.
        candidates: All that were tried, along the first axis.
        scores: The score of each.
    """

    best: Array
    candidates: Array
    scores: Array


def highest(candidates: Array, scores: Array, by: Array | None = None) -> Choice:
    """Choose the highest score. Of several that tie, the middle one is the furthest from being wrong."""
    merit = fill(scores if by is None else by, -jnp.inf)
    tied = jnp.cumsum(merit == merit.max())
    return Choice(candidates[jnp.argmax(2 * tied >= tied[-1])], candidates, scores)


def checked_pairs(pairs: ArrayLike, n: int, name: str) -> Array:
    array = jnp.asarray(pairs)
    if (
        array.ndim != 2
        or array.shape[1] != 2
        or not array.size
        or not jnp.issubdtype(array.dtype, jnp.integer)
    ):
        raise ValueError(f"{name} must be node positions of shape (p, 2), not {array.dtype} of {array.shape}")
    if not is_traced(pairs) and not np.isin(pairs, np.arange(n)).all():
        raise ValueError(f"{name} must be node positions from 0 to {n - 1}")
    return array
