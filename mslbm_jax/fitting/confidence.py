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
    likeliest_groups,
    no_labels,
    require_memory_for_groups,
    search_groups,
)
from mslbm_jax.fitting.membership import extent, membership
from mslbm_jax.fitting.pieces import are_nearly_pieces, leading_points
from mslbm_jax.fitting.points import Points, ample_rank, fitted_points, narrowed, points_for_groups
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, node_count, sides, used_rank
from mslbm_jax.numerics.checks import key_or_default
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.mixture import Mixture, fit_mixture
from mslbm_jax.numerics.partitions import sample_rows, sample_size
from mslbm_jax.numerics.types import AnyArray

_REPEATS = 4
_REPEAT_EFFORT = 30
_REPEAT_ROUNDS = 1


class Grouping(NamedTuple):
    """The groups, and fields of a `Result`: for each node, (n,), but ``stability`` for each group, (K,)."""

    groups: Groups
    runner_up: AnyArray
    membership: AnyArray
    stability: AnyArray

    @property
    def confidence(self) -> AnyArray:
        """Each node's membership, times the stability of its group."""
        return self.membership * self.stability[self.groups.labels]


class Classified(NamedTuple):
    """The labels of some points, and how well each fits its group."""

    labels: Array
    membership: Array


def _stability(repeats: Mixture, points: Points, labels: Array) -> Array:
    """The share of each group's members that the repeats put back, (K,). One more success is added.

    ``repeats`` holds a mixture for each repeat, along its first axis.
    """
    searches, count = repeats.sizes.shape
    # One repeat at a time, as each takes an array of nodes × groups.
    put_back = lax.map(lambda mixture: likeliest_groups(mixture, points) == labels, repeats)
    is_placed = jnp.sign(points.weights)
    successes = jnp.bincount(labels, is_placed * put_back.sum(axis=0), length=count)
    trials = searches * jnp.bincount(labels, is_placed, length=count)
    return (successes + 1) / (trials + 1)


@jitted()
def _grouping(fit: Fit | DirectedFit, points: Points, found: Found, repeats: list[Mixture]) -> Grouping:
    groups = final_groups(sides(fit), points, found)
    spread = extent(fit, found.mixture, points, groups.labels)
    fitting = membership(found.mixture, spread, points, groups.labels)
    stacked_repeats = jax.tree.map(lambda *fields: jnp.stack(fields), *repeats)
    return Grouping(
        groups=groups,
        runner_up=fitting.runner_up,
        membership=fitting.probability,
        stability=_stability(stacked_repeats, points, groups.labels),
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
    unknown = no_labels(sample_size(n, capacity))
    found = None
    if isinstance(fit, Fit) and not follows_the_model(fit) and 1 < num_groups < used_rank(fit):
        leading = leading_points(fit, points, num_groups)
        pieces = search_groups(leading, search, unknown, capacity)
        if are_nearly_pieces(fit, leading, pieces.mixture):
            points = leading
            found = pieces
    found = found or search_groups(points, search, unknown, capacity)

    labels = np.asarray(found.labels)
    brief = search._replace(effort=_REPEAT_EFFORT, rounds=_REPEAT_ROUNDS)
    repeats = [
        search_groups(points, brief._replace(repeat=number), labels, capacity).mixture
        for number in range(1, _REPEATS + 1)
    ]
    return _grouping(fit, points, found, repeats)


def classify(fit: Fit, groups: Groups, new: Points) -> Classified:
    """Label new points, with the membership that fitted nodes in their places would get."""
    count = len(groups.centres)
    search = Search(num_groups=count, round_groups=follows_the_model(fit), key=key_or_default(None))
    wide = fitted_points(fit)
    known = narrowed(wide, wide, ample_rank(count))
    new = narrowed(new, wide, ample_rank(count))
    known, known_labels = sample_rows((known, jnp.asarray(groups.labels, jnp.int32)), search.key, count)
    mixture = fit_mixture(known.directions, known.precisions, known_labels, count, search.rounds)
    labels = likeliest_groups(mixture, new)
    spread = extent(fit, mixture, known, known_labels)
    return Classified(labels=labels, membership=membership(mixture, spread, new, labels).probability)
