"""The number of groups, from a fit alone."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.clustering import fitted_points
from mslbm_jax.model.fits import DirectedFit, Fit
from mslbm_jax.numerics.kmeans import group_means, kmeans, squared_distances
from mslbm_jax.numerics.linalg import divide, or_default, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.tuning.choice import Choice

_MOST_POINTS, _MOST_GROUPS = 6000, 1500


@stage("most")
def _silhouette(points: Array, weights: Array, labels: Array, most: int) -> Array:
    """The weighted mean silhouette, with distances to centres in place of those to all nodes."""
    centres, mass = group_means(points, weights, labels, most)
    distances, own = root(squared_distances(points, centres)), labels[:, None] == jnp.arange(most)
    # The distance to the centre of the rest of the group, so that small groups have no advantage.
    rest = mass[labels] - weights
    inside = divide(jnp.sum(distances, 1, where=own) * mass[labels], rest)
    outside = jnp.min(distances, 1, where=~own & (mass > 0), initial=jnp.inf)
    widths = divide(outside - inside, jnp.maximum(outside, inside))
    widths = jnp.where((rest > 1e-4 * weights) & jnp.isfinite(outside), widths, 0)
    return divide(weights @ widths, weights.sum())


def room_for(count: int, n: int) -> int:
    """The number of groups, from a few sizes, for which to compile a search for ``count`` among n points."""
    return min(next(size for size in (64, 256, _MOST_GROUPS, count) if size >= count), n)


def group_candidates(n: int) -> list[int]:
    """Numbers of groups for n nodes, each about a third above the last."""
    most = max(min(n // 3, _MOST_GROUPS), min(n, 2))
    return (
        np.unique(np.geomspace(min(n, 2), most, 1 + round(np.log(most) / np.log(1.33))).round())
        .astype(int)
        .tolist()
    )


def choose_groups(fit: Fit | DirectedFit, *, key: Array | None = None) -> Choice:
    """Choose the K with the widest mean silhouette: on a coarse grid up to n/3 or 1,500, then a fine one.

    Two halves, or groups of twins, have wide silhouettes and yet say little, so each is discounted by
    ``√((1 − 1/K) (1 − K/n))``. Two nodes are as close as their rows of C are. Nodes have the weights that
    `cluster` gives them, and of more than 6,000 a random sample stands for all. Not jittable, as the result
    sets a shape.

    Returns:
        K, and the discounted silhouette of each K tried.
    """
    (points, weights), key = jax.device_get(fitted_points(fit)[:2]), or_default(key)
    if len(points) > _MOST_POINTS:
        sample = np.random.default_rng(0).choice(len(points), _MOST_POINTS, replace=False)
        points, weights = points[sample], weights[sample]
    nodes = max(int(np.count_nonzero(weights)), 1)
    coarse, scores = group_candidates(nodes), {}
    # Spare directions form small clumps, which are tight among the points but not among whole rows of C.
    values, vectors = np.linalg.eigh((weights * points.T) @ points)
    rows = points @ vectors * np.sqrt(values.clip(0))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30)
    points, rows, weights = jax.device_put((points, rows, weights))

    def best_of(counts: list[int]) -> int:
        for count in counts:
            if count not in scores:
                most = room_for(count, len(points))
                labels = kmeans(points, most, weights=weights, key=key, active=np.int32(count), effort=20)[0]
                telling = (1 - 1 / count) * (1 - count / nodes)
                scores[count] = telling**0.5 * float(_silhouette(rows, weights, labels, most))
        return max(sorted(scores), key=scores.__getitem__)

    best = best_of(coarse)
    for spread in (1.33, 1.06):
        near = np.geomspace(best / spread, best * spread, 9).round().clip(coarse[0], coarse[-1])
        best = best_of(near.astype(int).tolist())
    counts, widths = zip(*sorted(scores.items()), strict=True)
    return Choice(*jax.device_put((np.int32(best), np.array(counts), np.array(widths))))
