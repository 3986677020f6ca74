"""The rank and the number of groups, from the views alone."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.agreement import compare
from mslbm_jax.fitting.clustering import weighted_points
from mslbm_jax.fitting.defaults import choose_defaults, node_weights
from mslbm_jax.model.fits import DirectedFit, Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.kmeans import group_means, kmeans, squared_distances
from mslbm_jax.numerics.linalg import divide, gram, matmul, root, whitener
from mslbm_jax.starts.eigenvectors import measure
from mslbm_jax.tuning.choice import Choice
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.observed import Views
from mslbm_jax.views.placement import call_placed

_FIRST_RANK = 48
_MARGIN = 1.15  # how far above the edge of the noise an eigenvalue must be
_DROPS = ((1.35, 2.0), (4.0, 5.0))  # a drop by this factor ends the count, if it lands below this
_MOST_POINTS, _MOST_GROUPS = 6000, 1500


def _strengths(rank: int, views: Views, key: Array) -> Array:
    """The eigenvalues of the merged fit, as multiples of the largest that the merged noise would give."""
    scales = measure(views)
    found = choose_defaults(views, scales, compare(views, scales), key, rank)
    energies = node_weights(views, scales, found.balance) * found.params.degrees**2
    shares = found.weights * energies.mean(1)
    shares = divide(shares, shares @ energies.mean(1))
    grams = gram(views.by_side((root(shares @ energies)[:, None] * found.params.embedding)[None])[0])
    # The singular values of X Yᵀ, where X = Y unless the views are directed.
    lower = matmul(grams[0], whitener(grams[0]))
    values = root(jnp.linalg.eigvalsh(matmul(lower.T, matmul(grams[-1], lower))))
    edge = 2 * root(jnp.sum(views.observed.max(1) * (shares * found.noise) ** 2))
    return divide(values[::-1], edge)


@partial(jax.jit, static_argnames="rank")
def _placed_strengths(views: Views, key: Array, rank: int) -> Array:
    return call_placed(partial(_strengths, rank), views, key)


def choose_rank(views: Any, *, most: int = 256, directed: bool = False, key: Array | None = None) -> Choice:
    """Count the eigenvalues of a generous fit that rise above the noise.

    Where the noise is not independent, its own eigenvalues pass that edge a little. So if the values drop
    sharply to near the edge, the count stops at the drop. Not jittable, as the result sets a shape.

    Args:
        views: As for `fit`.
        most: The highest rank to consider. It is never above a third of the nodes.
        directed: Whether the views are for `fit_directed`.
        key: Draws the start.

    Returns:
        The rank, and for each rank tried its eigenvalue as a multiple of the noise's largest.
    """
    checked = as_views(views, rank=_FIRST_RANK, directed=directed)
    n = checked.entries.shape[1] // checked.sides
    # A rank that is high next to n overfits, which makes the noise look smaller than it is.
    first, most = min(max(n // 10, 8), _FIRST_RANK), min(whole_number(most, "most"), max(n // 3, 1))
    key = jax.random.key(0) if key is None else key
    for rank in sorted({min(rank, most) for rank in (first, 3 * first, most)}):
        strengths = np.asarray(_placed_strengths(checked, key, rank))
        best = max(int(np.sum(strengths > _MARGIN)), 1)
        for factor, level in _DROPS:
            drops = 1 + np.flatnonzero((strengths[:-1] > factor * strengths[1:]) & (strengths[1:] < level))
            best = int(drops[(drops > 1) & (drops <= best)].max(initial=0)) or best
        if best < 0.9 * rank:
            break
    return Choice(jnp.asarray(best), jnp.asarray(np.arange(1, len(strengths) + 1)), jnp.asarray(strengths))


@partial(jax.jit, static_argnames="most")
def _silhouette(points: Array, weights: Array, count: Array, key: Array | None, most: int) -> Array:
    """The weighted mean silhouette of k-means, with distances to centres in place of those to all nodes."""
    labels = kmeans(points, most, weights=weights, key=key, active=count)[0]
    centres, mass = group_means(points, weights, labels, most)
    distances, own = root(squared_distances(points, centres)), labels[:, None] == jnp.arange(most)
    # The distance to the centre of the rest of the group, so that small groups have no advantage.
    rest = mass[labels] - weights
    inside = divide(jnp.sum(distances, 1, where=own) * mass[labels], rest)
    outside = jnp.min(distances, 1, where=~own & (mass > 0), initial=jnp.inf)
    widths = divide(outside - inside, jnp.maximum(outside, inside))
    widths = jnp.where((rest > 1e-4 * weights) & jnp.isfinite(outside), widths, 0)
    return divide(weights @ widths, weights.sum())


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

    Nodes count by their precision, and of more than 6,000 a random sample stands for all. Not jittable, as
    the result sets a shape.

    Returns:
        K, and the silhouette of each K tried.
    """
    points, weights = jax.jit(weighted_points)(fit)
    if len(points) > _MOST_POINTS:
        sample = jax.random.permutation(jax.random.key(0) if key is None else key, len(points))[:_MOST_POINTS]
        points, weights = points[sample], weights[sample]
    coarse, scores = group_candidates(len(points)), {}

    def best_of(counts: list[int]) -> int:
        for count in counts:
            if count not in scores:
                scores[count] = float(_silhouette(points, weights, count, key, coarse[-1]))
        return max(sorted(scores), key=scores.__getitem__)

    best = best_of(coarse)
    for spread in (1.33, 1.06):
        near = np.geomspace(best / spread, best * spread, 9).round().clip(coarse[0], coarse[-1])
        best = best_of(near.astype(int).tolist())
    counts, widths = zip(*sorted(scores.items()), strict=True)
    return Choice(jnp.asarray(best), jnp.asarray(np.array(counts)), jnp.asarray(np.array(widths)))
