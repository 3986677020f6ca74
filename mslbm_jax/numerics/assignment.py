"""The best matching of two sets of groups, by the Hungarian method.

It makes each row of the table of overlaps as it needs it. So the number of groups may be traced, which an
assignment solver that takes a matrix does not allow.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_NONE = -1
_FAR = np.iinfo(np.int32).max


class _Matching(NamedTuple):
    """For each found group: its dual variable, and its partner among the true groups."""

    prices: Array
    partners: Array


class _PathSearch(NamedTuple):
    """Dijkstra's search from a true group to a found group that has no partner.

    Attributes:
        true_group: The one whose row is read next.
        found_group: The one through which that was reached.
        lengths: The shortest known path to each found group.
        previous: The found group before each, on that path.
        settled: Whether that path is final.
    """

    true_group: Array
    found_group: Array
    lengths: Array
    previous: Array
    settled: Array


class _Augmenting(NamedTuple):
    found_group: Array
    partners: Array


def best_partners(labels: Array, truth: Array, num_found: int, num_true: ArrayLike) -> Array:
    """For each found group, the true one that it is matched with, or −1. The overlaps' sum is the largest."""

    def add_true_group(new_group: Array, matching: _Matching) -> _Matching:
        def extend(search: _PathSearch) -> _PathSearch:
            overlaps = jnp.bincount(labels, (truth == search.true_group).astype(int), length=num_found)
            costs = -overlaps - matching.prices
            here = search.found_group
            costs += jnp.where(here == _NONE, 0, search.lengths[here] - costs[here])
            is_shorter = ~search.settled & (costs < search.lengths)
            lengths = jnp.where(is_shorter, costs, search.lengths)
            # Of equally near groups, one without a partner ends the search soonest.
            nearest = jnp.argmin(jnp.where(search.settled, _FAR, 2 * lengths + (matching.partners != _NONE)))
            return _PathSearch(
                true_group=matching.partners[nearest],
                found_group=nearest,
                lengths=lengths,
                previous=jnp.where(is_shorter, here, search.previous),
                settled=search.settled.at[nearest].set(True),
            )

        first = _PathSearch(
            true_group=jnp.asarray(new_group, int),
            found_group=jnp.asarray(_NONE, int),
            lengths=jnp.full(num_found, _FAR // 4, int),
            previous=jnp.zeros(num_found, int),
            settled=jnp.zeros(num_found, bool),
        )
        path = lax.while_loop(lambda search: search.true_group != _NONE, extend, first)

        def hand_on(now: _Augmenting) -> _Augmenting:
            previous = path.previous[now.found_group]
            partner = jnp.where(previous == _NONE, new_group, matching.partners[previous])
            return _Augmenting(found_group=previous, partners=now.partners.at[now.found_group].set(partner))

        end = _Augmenting(found_group=path.found_group, partners=matching.partners)
        partners = lax.while_loop(lambda now: now.found_group != _NONE, hand_on, end).partners
        prices = matching.prices - path.settled * (path.lengths[path.found_group] - path.lengths)
        return _Matching(prices=prices, partners=partners)

    empty = _Matching(prices=jnp.zeros(num_found, int), partners=jnp.full(num_found, _NONE, int))
    return lax.fori_loop(0, num_true, add_true_group, empty).partners
