"""The search for groups among a fit's points: k-means, a normal mixture, and a last assignment."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.points import Points
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.kmeans import kmeans
from mslbm_jax.numerics.linalg import safe_divide, unit_rows
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.mixture import Mixture, fit_mixture, log_odds
from mslbm_jax.numerics.partitions import (
    cheapest,
    group_means,
    reassign,
    renumbering,
    sample_rows,
    squared_distances,
)
from mslbm_jax.objective.params import Params

MOST_GROUPS = 1500
"""The largest K that is ever chosen."""

# A node helped to place its neighbours, so their evidence for it is partly an echo.
_VARIANCE_INFLATION = 1.25
_BYTES_PER_NODE_AND_GROUP = 16
_BYTES_PER_TESTED_PAIR = 64


class Search(NamedTuple):
    """What one search is asked for. All of it may be traced.

    Attributes:
        num_groups: K.
        round_groups: Whether the model holds, so that groups are round normal clouds.
        key: Draws the sample and the centres.
        effort: That of k-means.
        rounds: Those of the mixture's EM.
        repeat: Which repeat this is. Each but number 0 sees a random half of the nodes.
    """

    num_groups: ArrayLike
    round_groups: ArrayLike
    key: Array
    effort: ArrayLike = 100
    rounds: ArrayLike = 10
    repeat: ArrayLike = 0


class Found(NamedTuple):
    """The labels of the nodes that a search saw, and the mixture of their groups."""

    labels: Array
    mixture: Mixture


def require_memory_for_groups(num_groups: int, n: int, errors: bool = False) -> None:
    """Refuse groups, or their error bars, that cannot fit in memory."""
    require_memory(
        _BYTES_PER_NODE_AND_GROUP * n * num_groups,
        f"{num_groups:,} groups of {n:,} nodes",
        "Ask for fewer groups.",
        on_host=errors * _BYTES_PER_TESTED_PAIR * num_groups**2,
    )


def follows_the_model(fit: Fit | DirectedFit | Params) -> Array | bool:
    """Whether a fit lacks the filter of misspecified views; or if it is directed, their tied degrees."""
    if isinstance(fit, Params):
        return True
    return fit.filtering == 0 if isinstance(fit, Fit) else fit.pooling < 1


def room_for(count: int, n: int) -> int:
    """The number of groups, from a few sizes, for which to compile a search for ``count`` among n points."""
    return min(next(size for size in (64, 256, MOST_GROUPS, count) if size >= count), n)


def no_labels(n: int) -> np.ndarray:
    """Earlier labels that say nothing. With them, a search shares its program with those that have some."""
    return np.full(n, -1, np.int32)


@jitted("capacity", "resume")
def search_groups(
    points: Points, search: Search, earlier: Array | None, capacity: int, resume: bool = False
) -> Found:
    """K-means on the nodes, or on a sample of very many, and then the mixture of its groups.

    Args:
        points: The nodes.
        search: What to find.
        earlier: None, or labels to take the groups' numbers from; −1 where unknown.
        capacity: The number of groups to compile for, at least K. The others stay empty.
        resume: Whether to start from the earlier labels.
    """
    sample, earlier = sample_rows((lax.stop_gradient(points), earlier), search.key, capacity)
    # k-means folds small numbers into its key, so the repeats' keys count down from the largest.
    repeat_key = jax.random.fold_in(search.key, ~jnp.asarray(search.repeat, jnp.uint32))
    in_half = jax.random.uniform(repeat_key, sample.weights.shape, jnp.float32) < 0.5
    is_seen = (search.repeat == 0) | in_half

    # Only the model's own groups are round clouds, and only while no direction is spare.
    rank = sample.directions.any(axis=0).sum()
    are_round = search.round_groups & (rank <= search.num_groups)
    labels = kmeans(
        sample.directions,
        capacity,
        weights=is_seen * sample.weights,
        key=search.key,
        active=search.num_groups,
        effort=search.effort,
        variance_share=safe_divide(are_round, rank - 1),
        start=earlier if resume else None,
    ).labels
    if earlier is not None:
        labels = renumbering(labels, earlier, jnp.sign(sample.weights), capacity)[labels]
    mixture = fit_mixture(sample.directions, is_seen * sample.precisions, labels, capacity, search.rounds)
    return Found(labels=labels, mixture=mixture)


def likeliest_groups(mixture: Mixture, points: Points) -> Array:
    """Each node's likeliest group, (n,)."""
    inflated = mixture._replace(variance=_VARIANCE_INFLATION * mixture.variance)
    return cheapest(-log_odds(inflated, points.directions, points.precisions))


@jitted()
def final_groups(embeddings: list[Array], points: Points, found: Found) -> Groups:
    """Give every node its likeliest group, as far as no group empties, and estimate Ω.

    Args:
        embeddings: [U], or [U, V] for a directed fit.
        points: All nodes.
        found: The outcome of a search.
    """
    labels, mixture = found
    count = len(mixture.sizes)
    if len(labels) < len(points.weights):  # the search saw a sample
        distances = squared_distances(points.directions, mixture.centres)
        labels = cheapest(jnp.where(mixture.sizes > 0, distances, jnp.inf))
    labels = reassign(labels, likeliest_groups(mixture, points), points.weights > 0, count)
    # The model's centres have unit length. Noise shortens the means, and this undoes that.
    centres = [unit_rows(group_means(side, points.weights, labels, count).centres) for side in embeddings]
    groups = Groups(labels=labels, centres=jnp.hstack(centres), correlation=centres[0] @ centres[-1].T)
    no_groups = Groups(labels=jnp.int32(-1), centres=jnp.nan, correlation=jnp.nan)  # type: ignore[arg-type]
    return select(jnp.isnan(embeddings[0]).any(), no_groups, groups)
