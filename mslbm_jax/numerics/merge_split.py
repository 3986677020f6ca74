"""The move that lets k-means leave a local minimum: merge close groups, and split wide ones.

The criterion is the weighted sum of squares, plus ``entropy_weight`` times the entropy of the groups' sizes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.ops import segment_max

from mslbm_jax.numerics.linalg import safe_divide, safe_log
from mslbm_jax.numerics.partitions import COINCIDENT, Means, cheapest, group_means, squared_distances

_SPLIT_ROUNDS = 3
_NEAR_TIE = 1 - 1e-6  # so that rounding does not part the copies of a point
_FURTHEST_CUT = 0.99  # of the way to the far half's centre, so that this half keeps a point


class _Splits(NamedTuple):
    """Whether each point is in its group's far half, (n,); and what each split saves, or −∞, (K,)."""

    far: Array
    savings: Array


class _Merges(NamedTuple):
    """The group that each would join, (K,); and what that costs: ∞ if it may not, and −∞ if it is empty."""

    partners: Array
    costs: Array
    possible: Array


def _entropy_of_parts(one: Array, other: Array) -> Array:
    """The entropy, times the mass, of belonging to one of two groups with these masses."""
    return (one + other) * safe_log(one + other) - one * safe_log(one) - other * safe_log(other)


def _propose_splits(
    points: Array, weights: Array, labels: Array, means: Means, entropy_weight: Array, draws: Array
) -> _Splits:
    """Cut every group in two, by a few rounds of 2-means within it."""
    count = len(means.masses)
    offsets = points - means.centres[labels]
    # The far half starts as one point, drawn as k-means++ would draw it. So it can free a few stray points.
    priorities = weights * jnp.sum(offsets**2, axis=1) * draws**2
    seeds = priorities >= _NEAR_TIE * segment_max(priorities, labels, count)[labels]

    def refine(round_number: int, carry: tuple[Array, _Splits]) -> tuple[Array, _Splits]:
        in_far_half, _ = carry
        far = group_means(offsets, weights * in_far_half, labels, count)
        near_masses = means.masses - far.masses
        ratio = safe_divide(far.masses, near_masses)  # the near half's mean is −ratio times the far one's
        far_squared = jnp.sum(far.centres**2, axis=1)
        savings = far.masses * (1 + ratio) * far_squared
        savings -= entropy_weight * _entropy_of_parts(far.masses, near_masses)
        distinct = (ratio > 0) & (far_squared > COINCIDENT * jnp.sum(means.centres**2, axis=1))
        scored = _Splits(far=in_far_half, savings=jnp.where(distinct, savings, -jnp.inf))

        boundary = ((1 - ratio) * far_squared - entropy_weight * safe_log(ratio) / (1 + ratio)) / 2
        boundary = jnp.minimum(boundary, _FURTHEST_CUT * far_squared)
        beyond = jnp.sum(offsets * far.centres[labels], axis=1) > boundary[labels]
        return beyond, scored

    unscored = _Splits(far=seeds, savings=jnp.zeros_like(means.masses))
    _, splits = lax.fori_loop(0, _SPLIT_ROUNDS, refine, (seeds, unscored))
    return splits


def _propose_merges(means: Means, usable: Array, entropy_weight: Array) -> _Merges:
    """Merge by Ward's cost. Only the lighter of two mutual nearest groups may, so none is in two merges."""
    masses = means.masses
    groups = jnp.arange(len(masses), dtype=jnp.int32)
    one = masses[:, None]
    other = masses[None]
    pair_costs = safe_divide(one * other, one + other) * squared_distances(means.centres, means.centres)
    pair_costs -= entropy_weight * _entropy_of_parts(one, other)
    pair_costs = jnp.where((other > 0) & ~jnp.eye(len(masses), dtype=bool), pair_costs, jnp.inf)

    nearest = cheapest(pair_costs)
    lighter = jnp.where(masses == masses[nearest], groups > nearest, masses < masses[nearest])
    possible = (nearest[nearest] == groups) & lighter & (masses > 0)
    otherwise = jnp.where(usable & (masses == 0), -jnp.inf, jnp.inf)
    return _Merges(
        partners=jnp.where(masses > 0, nearest, groups),
        costs=jnp.where(possible, pair_costs.min(axis=1), otherwise),
        possible=possible,
    )


def merge_and_split(
    points: Array, weights: Array, labels: Array, usable: Array, entropy_weight: Array, draws: Array
) -> Array:
    """Free the groups that are cheapest to merge away, and spend them on the splits that save the most.

    Args:
        points: Shape (n, r).
        weights: Shape (n,).
        labels: Shape (n,).
        usable: Which of the K groups may be used, (K,).
        entropy_weight: What the entropy of the groups' sizes costs.
        draws: Uniform random numbers, (n,).

    Returns:
        The new labels.
    """
    means = group_means(points, weights, labels, len(usable))
    splits = _propose_splits(points, weights, labels, means, entropy_weight, draws)
    merges = _propose_merges(means, usable, entropy_weight)

    # The best splits get the cheapest merges. A group may take in a stray point and split in the same round.
    savings = jnp.where(merges.possible, -jnp.inf, splits.savings)
    to_split, to_merge = jnp.argsort(jnp.stack([-savings, merges.costs]), axis=1).astype(jnp.int32)
    pays = savings[to_split] > merges.costs[to_merge]

    groups = jnp.arange(len(usable), dtype=labels.dtype)
    after_merging = groups.at[to_merge].set(jnp.where(pays, merges.partners[to_merge], to_merge))
    of_far_half = groups.at[to_split].set(jnp.where(pays, to_merge, to_split))
    is_split = of_far_half != groups
    return jnp.where(splits.far & is_split[labels], of_far_half[labels], after_merging[labels])
