"""How far each node's label can be trusted. ``docs/groups.md`` defines the measures."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.fitting.group_search import (
    Found,
    Search,
    final_groups,
    follows_the_model,
    group_log_odds,
    likeliest_groups,
    no_labels,
    require_memory_for_groups,
    search_groups,
)
from mslbm_jax.fitting.points import Points, ample_rank, fitted_points, narrowed, points_for_groups
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, node_count, sides
from mslbm_jax.numerics.checks import key_or_default
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.numerics.mixture import Mixture, fit_mixture
from mslbm_jax.numerics.partitions import cheapest, group_means, sample_rows, sample_size, squared_distances
from mslbm_jax.numerics.types import AnyArray

_REPEATS = 4
_REPEAT_EFFORT = 30
_REPEAT_ROUNDS = 1
_LEAST_RELATIVE_DISTANCE = 0.01
_DISTANCE_POWER = 4
_LEAST_STABILITY = 1e-3  # so that its logarithm is finite
_RATE_ROUNDS = 30


class Grouping(NamedTuple):
    """The groups, and fields of a `Result`: for each node, (n,), but ``stability`` for each group, (K,)."""

    groups: Groups
    confidence: AnyArray
    runner_up: AnyArray
    membership: AnyArray
    stability: AnyArray


class Classified(NamedTuple):
    """The labels of some points, and the confidence in them."""

    labels: Array
    confidence: Array


class _Membership(NamedTuple):
    """For each point, (n,).

    Attributes:
        probability: Its label's, in the mixture.
        runner_up: The likeliest other group.
        remoteness: A power of its squared distance to its own centre over that to the nearest other, up to 1.
    """

    probability: Array
    runner_up: Array
    remoteness: Array


class _Stability(NamedTuple):
    """For each group, (K,): the share of its members that the repeats put back, and a rate.

    A member stays with the chance ``exp(−rate · remoteness)``, whose mean over the group is that share.
    """

    share: Array
    rate: Array


def _membership(mixture: Mixture, points: Points, labels: Array) -> _Membership:
    log_odds = group_log_odds(mixture, points)
    is_own = labels[:, None] == jnp.arange(len(mixture.sizes))
    distances = jnp.abs(squared_distances(points.directions, mixture.centres))
    to_own = jnp.sum(distances * is_own, axis=1)
    to_other = jnp.where(is_own | (mixture.sizes == 0), jnp.inf, distances).min(axis=1)
    relative_distance = jnp.clip(safe_divide(to_own, to_other), _LEAST_RELATIVE_DISTANCE, 1)
    return _Membership(
        probability=jnp.sum(jax.nn.softmax(log_odds) * is_own, axis=1),
        runner_up=cheapest(jnp.where(is_own, jnp.inf, -log_odds)),
        remoteness=relative_distance**_DISTANCE_POWER,
    )


def _stability(repeats: Mixture, points: Points, labels: Array, remoteness: Array) -> _Stability:
    """``repeats`` holds a mixture for each repeat, along its first axis."""
    _, count = repeats.sizes.shape

    def mean_over_members(values: Array) -> Array:
        return group_means(values[:, None], jnp.sign(points.weights), labels, count).centres[:, 0]

    # One repeat at a time, as each takes an array of nodes × groups.
    put_back = lax.map(lambda mixture: likeliest_groups(mixture, points) == labels, repeats)
    share = mean_over_members(put_back.mean(axis=0, dtype=remoteness.dtype))
    wanted_loss = -jnp.log(jnp.maximum(share, _LEAST_STABILITY))

    def rescale(_: int, rate: Array) -> Array:
        loss = -jnp.log1p(mean_over_members(jnp.expm1(-rate[labels] * remoteness)))
        return rate * safe_divide(wanted_loss, loss)

    first_rate = safe_divide(wanted_loss, mean_over_members(remoteness))
    return _Stability(share=share, rate=lax.fori_loop(0, _RATE_ROUNDS, rescale, first_rate))


def _confidence(membership: _Membership, stability: _Stability, labels: Array) -> Array:
    return membership.probability * jnp.exp(-stability.rate[labels] * membership.remoteness)


def _repeated(search: Search, number: Array | int) -> Search:
    return search._replace(effort=_REPEAT_EFFORT, rounds=_REPEAT_ROUNDS, repeat=number)


@jitted()
def _grouping(embeddings: list[Array], points: Points, found: Found, repeats: list[Mixture]) -> Grouping:
    groups = final_groups(embeddings, points, found)
    membership = _membership(found.mixture, points, groups.labels)
    stacked_repeats = jax.tree.map(lambda *fields: jnp.stack(fields), *repeats)
    stability = _stability(stacked_repeats, points, groups.labels, membership.remoteness)
    return Grouping(
        groups=groups,
        confidence=_confidence(membership, stability, groups.labels),
        runner_up=membership.runner_up,
        membership=membership.probability,
        stability=stability.share,
    )


def group_nodes(
    fit: Fit | DirectedFit, num_groups: int, key: Array | None, capacity: int | None = None
) -> Grouping:
    """`cluster`, and how sure it is. With a ``capacity`` above ``num_groups``, the last groups are empty."""
    capacity = capacity or num_groups
    n = node_count(fit)
    require_memory_for_groups(capacity, n)
    points = points_for_groups(fit, num_groups)
    search = Search(num_groups=num_groups, round_groups=follows_the_model(fit), key=key_or_default(key))
    found = search_groups(points, search, no_labels(sample_size(n, capacity)), capacity)
    labels = np.asarray(found.labels)
    repeats = [
        search_groups(points, _repeated(search, number), labels, capacity).mixture
        for number in range(1, _REPEATS + 1)
    ]
    return _grouping(sides(fit), points, found, repeats)


def classify(fit: Fit, groups: Groups, new: Points) -> Classified:
    """Label new points, with the confidence that fitted nodes in their places would get."""
    count = len(groups.centres)
    search = Search(num_groups=count, round_groups=follows_the_model(fit), key=key_or_default(None))
    wide = fitted_points(fit)
    known = narrowed(wide, wide, ample_rank(count))
    new = narrowed(new, wide, ample_rank(count))
    known, known_labels = sample_rows((known, jnp.asarray(groups.labels, jnp.int32)), search.key, count)

    def repeat(number: Array) -> Mixture:
        return search_groups(known, _repeated(search, number), known_labels, count).mixture

    mixture = fit_mixture(known.directions, known.precisions, known_labels, count, search.rounds)
    repeats = lax.map(repeat, jnp.arange(1, _REPEATS + 1))  # in the memory of one search
    stability = _stability(repeats, known, known_labels, _membership(mixture, known, known_labels).remoteness)
    labels = likeliest_groups(mixture, new)
    return Classified(
        labels=labels, confidence=_confidence(_membership(mixture, new, labels), stability, labels)
    )
