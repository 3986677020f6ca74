"""Points with labels: their groups' means, samples of them, and the numbering of the groups."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ops import segment_sum

from mslbm_jax.numerics.linalg import safe_divide

Rows = TypeVar("Rows")

COINCIDENT = 1e-6
"""Points are one point if their squared distance is below this share of their squared length."""

_SMALLEST_SAMPLE = 8192
_SAMPLE_PER_GROUP = 50


class Means(NamedTuple):
    """Each group's weighted mean, (K, r), and total weight, (K,)."""

    centres: Array
    masses: Array


def group_means(points: Array, weights: Array, labels: Array, count: int) -> Means:
    """The means of ``count`` groups. A label of −1 is in no group."""
    masses = segment_sum(weights, labels, count)
    sums = segment_sum(weights[:, None] * points, labels, count)
    return Means(centres=safe_divide(sums, masses[:, None]), masses=masses)


def squared_distances(points: Array, centres: Array) -> Array:
    """Squared distances from each point to each centre, (n, K)."""
    return jnp.sum(points**2, axis=1)[:, None] + jnp.sum(centres**2, axis=1)[None] - 2 * (points @ centres.T)


def cheapest(costs: Array) -> Array:
    """The place of each row's least cost, as a label."""
    return lax.argmin(costs, 1, jnp.int32)


def sample_size(n: int, count: int) -> int:
    """How many of n points are enough to find ``count`` groups."""
    return min(n, max(_SMALLEST_SAMPLE, _SAMPLE_PER_GROUP * count))


def sample_rows(arrays: Rows, key: Array, count: int) -> Rows:
    """The same `sample_size` rows of each array in a pytree: one at random from each equal stretch."""

    def sample(rows: Array) -> Array:
        size = sample_size(len(rows), count)
        if size == len(rows):
            return rows
        places = (jnp.arange(size) + jax.random.uniform(key, (size,), jnp.float32)) * (len(rows) / size)
        return rows[places.astype(jnp.int32)]

    return jax.tree.map(sample, arrays)


def reassign(labels: Array, nearest: Array, counted: Array, count: int) -> Array:
    """Move each point to its nearest group, unless all the ``counted`` members of its own would leave."""
    stays = counted & (nearest == labels)
    survives = jnp.zeros(count, bool).at[labels].max(stays)
    return jnp.where(survives[labels] | ~counted, nearest, labels)


class _Matching(NamedTuple):
    costs: Array  # of pairing two groups, (K, K); infinite once either is paired
    numbers: Array  # each group's partner, or −1


def renumbering(labels: Array, reference: Array, weights: Array, count: int) -> Array:
    """A new number for each group, (count,): that of a group of ``reference``, greedily by their overlap."""
    overlaps = jnp.zeros((count, count), weights.dtype).at[labels, reference].add(weights * (reference >= 0))
    # Groups that share nothing keep their numbers if they can. Other ties are broken at random, which pairs
    # many groups in each round.
    draws = jax.random.uniform(jax.random.key(0), overlaps.shape, overlaps.dtype)
    tie_costs = jnp.where(jnp.eye(count, dtype=bool), 1, 2 - draws)
    groups = jnp.arange(count)

    def pair_mutual_favourites(now: _Matching) -> _Matching:
        favourite = cheapest(now.costs)
        admirer = cheapest(now.costs.T)
        paired = (admirer[favourite] == groups) & (now.numbers < 0)
        taken = paired[admirer] & (favourite[admirer] == groups)
        return _Matching(
            costs=jnp.where(paired[:, None] | taken[None], jnp.inf, now.costs),
            numbers=jnp.where(paired, favourite, now.numbers),
        )

    unpaired = _Matching(
        costs=jnp.where(overlaps > 0, -overlaps, tie_costs), numbers=jnp.full(count, -1, jnp.int32)
    )
    return lax.while_loop(lambda now: now.numbers.min() < 0, pair_mutual_favourites, unpaired).numbers
