"""The outcome of a search among candidates."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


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
    """Choose the candidate with the highest score, or the highest value of ``by``. NaN counts as lowest.

    Of several that tie, the middle one is taken, as it is the furthest from being wrong.
    """
    merit = scores if by is None else by
    merit = jnp.where(jnp.isnan(merit), -jnp.inf, merit)
    ties_so_far = jnp.cumsum(merit == merit.max())
    middle = jnp.argmax(2 * ties_so_far >= ties_so_far[-1])
    return Choice(best=candidates[middle], candidates=candidates, scores=scores)
