"""The paper's rules for the number of groups."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ops import segment_sum
from jax.typing import ArrayLike

from mslbm_jax.fitting.points import fitted_points
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.metrics import ari, nmi
from mslbm_jax.numerics.checks import checked_pairs, is_traced, whole_number
from mslbm_jax.numerics.choice import Choice, highest
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.kmeans import kmeans
from mslbm_jax.numerics.linalg import divide, root
from mslbm_jax.steps.algorithms import outer


@jitted("score", "most")
def _score_groups(
    score: Callable[..., Array],
    most: int,
    points: Array,
    weights: Array,
    counts: Array,
    key: Array | None,
    *known: Array,
) -> Array:
    def attempt(count: Array) -> Array:
        labels, centres = kmeans(points, most, weights=weights, key=key, active=count)
        return score(points, weights, labels, centres, *known)

    return lax.map(attempt, counts)


def _curve(
    score: Callable[..., Array],
    fitted: Fit | DirectedFit,
    candidates: Sequence[int],
    key: Array | None,
    *known: Array,
) -> tuple[Array, Array]:
    """The candidates in order, and the score of k-means at each. One compilation serves them all."""
    counts = sorted({whole_number(count, "each candidate") for count in candidates})
    points, weights = fitted_points(fitted)[:2]
    if not counts or counts[-1] > len(points):
        raise ValueError(f"candidates must be one or more numbers of groups, up to {len(points)}")
    array = jnp.array(counts)
    return array, _score_groups(score, counts[-1], points, weights, array, key, *known)


def _within_squares(points: Array, weights: Array, labels: Array, centres: Array) -> Array:
    return jnp.sum(weights[:, None] * (points - centres[labels]) ** 2) / weights.mean()


def groups_by_elbow(fit: Fit | DirectedFit, candidates: Sequence[int], *, key: Array | None = None) -> Choice:
    """Choose K where the logarithm of the within-group sum of squares lies furthest below its chord.

    The scores are those sums, with nodes weighted as in ``ms.cluster``. Give three or more candidates, on
    both sides of the elbow.
    """
    if len(set(candidates)) < 3:
        raise ValueError("an elbow needs at least three different candidates")
    counts, squares = _curve(_within_squares, fit, candidates, key)
    height = jnp.log(squares + jnp.finfo(squares.dtype).eps * squares.max())
    chord = height[0] + (height[-1] - height[0]) * (counts - counts[0]) / (counts[-1] - counts[0])
    return highest(counts, squares, by=chord - height)


def _silhouette(points: Array, weights: Array, labels: Array, centres: Array) -> Array:
    present = (weights > 0).astype(points.dtype)
    lengths = jnp.sum(points**2, axis=1)
    distances = jnp.where(
        jnp.eye(len(points), dtype=bool), 0, root(lengths[:, None] + lengths - 2 * outer(points))
    )
    sums = segment_sum(present[:, None] * distances, labels, len(centres)).T
    sizes = segment_sum(present, labels, len(centres))
    own = labels[:, None] == jnp.arange(len(centres))
    inside = divide(jnp.sum(sums, axis=1, where=own), sizes[labels] - 1)
    outside = jnp.min(divide(sums, sizes), axis=1, where=~own & (sizes > 0), initial=jnp.inf)
    widths = divide(outside - inside, jnp.maximum(outside, inside))
    return jnp.mean(jnp.where((sizes[labels] > 1) & jnp.isfinite(outside), widths, 0), where=weights > 0)


def groups_by_silhouette(
    fit: Fit | DirectedFit, candidates: Sequence[int], *, key: Array | None = None
) -> Choice:
    """Choose the K with the largest mean silhouette width. It takes all n × n distances between nodes."""
    return highest(*_curve(_silhouette, fit, candidates, key))


def _agreement(
    points: Array, weights: Array, labels: Array, centres: Array, nodes: Array, known: Array
) -> Array:
    return nmi(labels[nodes], known) + ari(labels[nodes], known)


def groups_by_labels(
    fit: Fit | DirectedFit,
    candidates: Sequence[int],
    labels: Any,
    *,
    nodes: ArrayLike | None = None,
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
    n = len(fit[0])
    positions = jnp.arange(n) if nodes is None else jnp.asarray(nodes)
    if nodes is not None and not is_traced(nodes) and not np.isin(nodes, np.arange(n)).all():
        raise ValueError(f"nodes must be positions from 0 to {n - 1}")
    known = labels if is_traced(labels) else jnp.asarray(np.unique(labels, return_inverse=True)[1])
    return highest(*_curve(_agreement, fit, candidates, key, positions, known))


def _pair_score(
    points: Array, weights: Array, labels: Array, centres: Array, within: Array, between: Array
) -> Array:
    together = [jnp.mean(labels[pairs[:, 0]] == labels[pairs[:, 1]]) for pairs in (within, between)]
    return together[0] + 1 - together[1]


def groups_by_pairs(
    fit: Fit | DirectedFit,
    candidates: Sequence[int],
    within: ArrayLike,
    between: ArrayLike,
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
    n = len(fit[0])
    known = checked_pairs(within, n, "within"), checked_pairs(between, n, "between")
    return highest(*_curve(_pair_score, fit, candidates, key, *known))
