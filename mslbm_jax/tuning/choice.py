"""The outcome of a search."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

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
