"""The paper's rules for the number of groups. Each scores the k-means of every candidate."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ops import segment_sum
from jax.tree_util import Partial

from mslbm_jax.fitting.points import Points, fitted_points
from mslbm_jax.fitting.records import DirectedFit, Fit, node_count
from mslbm_jax.metrics import Labels, ari, nmi
from mslbm_jax.numerics.checks import checked_pairs, is_traced, whole_number
from mslbm_jax.numerics.choice import Choice, highest
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.kmeans import Partition, kmeans
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.numerics.partitions import squared_distances
from mslbm_jax.numerics.types import Numbers

Score = Callable[[Points, Partition], Array]


@jitted("capacity")
def _score_each(score: Score, points: Points, counts: Array, key: Array | None, capacity: int) -> Array:
    def attempt(count: Array) -> Array:
        return score(
            points, kmeans(points.directions, capacity, weights=points.weights, key=key, active=count)
        )

    return lax.map(attempt, counts)  # in the memory of one search


def _highest_score(
    score: Partial, fit: Fit | DirectedFit, candidates: Sequence[int], key: Array | None
) -> Choice:
    """The candidates in order, with the score of k-means at each. One compilation serves them all."""
    counts = sorted({whole_number(count, "each candidate") for count in candidates})
    n = node_count(fit)
    if not counts or max(counts) > n:
        raise ValueError(f"candidates must be one or more numbers of groups, up to {n}")
    return highest(
        jnp.array(counts), _score_each(score, fitted_points(fit), jnp.array(counts), key, max(counts))
    )


def _within_squares(points: Points, partition: Partition) -> Array:
    offsets = points.directions - partition.centres[partition.labels]
    return jnp.sum(points.weights[:, None] * offsets**2) / points.weights.mean()


def groups_by_elbow(fit: Fit | DirectedFit, candidates: Sequence[int], *, key: Array | None = None) -> Choice:
    """Choose K where the logarithm of the within-group sum of squares lies furthest below its chord.

    The scores are those sums, with nodes weighted as in ``ms.cluster``. Give three or more candidates, on
    both sides of the elbow.
    """
    if len(set(candidates)) < 3:
        raise ValueError("an elbow needs at least three different candidates")
    _, counts, squares = _highest_score(Partial(_within_squares), fit, candidates, key)
    heights = jnp.log(squares + jnp.finfo(squares.dtype).eps * squares.max())
    along = (counts - counts[0]) / (counts[-1] - counts[0])
    chord = heights[0] + along * (heights[-1] - heights[0])
    return highest(counts, squares, by=chord - heights)


def _silhouette(points: Points, partition: Partition) -> Array:
    labels = partition.labels
    count = len(partition.centres)
    counted = jnp.sign(points.weights)
    distances = safe_sqrt(squared_distances(points.directions, points.directions))
    distances = jnp.where(jnp.eye(len(labels), dtype=bool), 0, distances)
    sums = segment_sum(counted[:, None] * distances, labels, count).T  # from each node to each group
    sizes = segment_sum(counted, labels, count)

    is_own = labels[:, None] == jnp.arange(count)
    inside = safe_divide(jnp.sum(sums, axis=1, where=is_own), sizes[labels] - 1)
    outside = jnp.min(safe_divide(sums, sizes), axis=1, where=~is_own & (sizes > 0), initial=jnp.inf)
    widths = safe_divide(outside - inside, jnp.maximum(outside, inside))
    is_defined = (sizes[labels] > 1) & jnp.isfinite(outside)
    return jnp.mean(jnp.where(is_defined, widths, 0), where=points.weights > 0)


def groups_by_silhouette(
    fit: Fit | DirectedFit, candidates: Sequence[int], *, key: Array | None = None
) -> Choice:
    """Choose the K with the largest mean silhouette width. It takes all n × n distances between nodes."""
    return _highest_score(Partial(_silhouette), fit, candidates, key)


def _agreement(nodes: Array, known: Array, points: Points, partition: Partition) -> Array:
    found = partition.labels[nodes]
    return jnp.add(nmi(found, known), ari(found, known))


def groups_by_labels(
    fit: Fit | DirectedFit,
    candidates: Sequence[int],
    labels: Labels,
    *,
    nodes: Numbers | None = None,
    key: Array | None = None,
) -> Choice:
    """Choose the K with the largest NMI + ARI against known groups.

    Args:
        fit: The fitted model.
        candidates: The values of K.
        labels: The known group of each node in ``nodes``.
        nodes: The positions of the labelled nodes; all by default.
        key: Seeds k-means.
    """
    n = node_count(fit)
    if nodes is not None and not is_traced(nodes) and not np.isin(np.asarray(nodes), np.arange(n)).all():
        raise ValueError(f"nodes must be positions from 0 to {n - 1}")
    positions = jnp.arange(n) if nodes is None else jnp.asarray(nodes)
    known = labels if is_traced(labels) else np.unique_inverse(np.asarray(labels)).inverse_indices
    return _highest_score(Partial(_agreement, positions, known), fit, candidates, key)


def _share_together(pairs: Array, labels: Array) -> Array:
    first, second = pairs.T
    return jnp.mean(labels[first] == labels[second])


def _sensitivity_and_specificity(
    within: Array, between: Array, points: Points, partition: Partition
) -> Array:
    sensitivity = _share_together(within, partition.labels)
    specificity = 1 - _share_together(between, partition.labels)
    return sensitivity + specificity


def groups_by_pairs(
    fit: Fit | DirectedFit,
    candidates: Sequence[int],
    within: Numbers,
    between: Numbers,
    *,
    key: Array | None = None,
) -> Choice:
    """Choose the K with the largest sensitivity + specificity on labelled pairs; of ties, the middle one.

    Args:
        fit: The fitted model.
        candidates: The values of K.
        within: Pairs of nodes known to share a group, (p, 2).
        between: Pairs known not to, (q, 2).
        key: Seeds k-means.
    """
    n = node_count(fit)
    score = Partial(
        _sensitivity_and_specificity, checked_pairs(within, n, "within"), checked_pairs(between, n, "between")
    )
    return _highest_score(score, fit, candidates, key)
