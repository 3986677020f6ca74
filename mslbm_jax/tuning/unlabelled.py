"""The rank and the number of groups, from the views alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.clustering import fitted_points
from mslbm_jax.fitting.defaults import Choices
from mslbm_jax.fitting.fit import MAX_STEPS, fit_views
from mslbm_jax.model.fits import DirectedFit, Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.kmeans import group_means, kmeans, squared_distances
from mslbm_jax.numerics.linalg import divide, or_default, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.tuning.choice import Choice
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.observed import Views

MOST_RANK = 256
UNFILTERED = Choices(None, None, None, None, 0.0)
_FIRST_RANK = 48
_MARGIN = 1.15  # how far above the edge of the noise an eigenvalue must be
_DROPS = ((1.35, 1.4), (4.0, 5.0))  # a drop by this factor ends the count, if it lands below this
_MOST_POINTS, _MOST_GROUPS = 6000, 1500


def _strengths(views: Views, fit: Fit) -> np.ndarray:
    """The eigenvalues of the merged fit, as multiples of the largest that the merged noise would give."""
    fit, present, observed = jax.device_get((fit, views.present, views.observed))
    energies = fit.node_weights * np.square(fit.degrees, dtype=float)
    shares = fit.weights * energies.sum(1)
    rows = np.sqrt(shares @ energies)[:, None] * fit.unfiltered
    # The singular values of X Yᵀ, where X = Y unless the views are directed.
    factors: Any = [np.linalg.qr(side, mode="r") for side in np.split(rows, views.sides)]
    noise = fit.noise * np.sum(fit.node_weights * present, 1) / np.maximum(present.sum(1), 1)
    edge = 2 * np.sqrt(np.sum(observed.max(1) * (shares * noise) ** 2))
    return (np.linalg.svd(factors[0] @ factors[-1].T, compute_uv=False) / (edge or np.inf)).astype(
        fit.noise.dtype
    )


def first_rank(n: int) -> int:
    """The rank to try first. One that is high next to n overfits, and makes the noise look small."""
    return min(max(n // 10, 8), _FIRST_RANK, max(n // 3, 1))


def count_directions(views: Views, sketch: Callable[[int], Fit], n: int, most: int = MOST_RANK) -> Choice:
    """`choose_rank` for n nodes, where ``sketch(rank)`` is one step of an `UNFILTERED` fit."""
    most = min(most, max(n // 3, 1))
    for rank in sorted({min(rank, most) for rank in (first_rank(n), 3 * first_rank(n), most)}):
        strengths = _strengths(views, sketch(rank))[:rank]
        best = max(int(np.sum(strengths > _MARGIN)), 1)
        for factor, level in _DROPS:
            drops = 1 + np.flatnonzero((strengths[:-1] > factor * strengths[1:]) & (strengths[1:] < level))
            best = int(drops[(drops > 1) & (drops <= best)].max(initial=0)) or best
        if best < 0.9 * rank:
            break
    return Choice(*jax.device_put((np.int32(best), np.arange(1, rank + 1), strengths)))


def choose_rank(
    views: Any, *, most: int = MOST_RANK, directed: bool = False, key: Array | None = None
) -> Choice:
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
    sketch = partial(
        fit_views,
        checked,
        solver=None,
        choices=UNFILTERED,
        init=None,
        key=key,
        max_steps=MAX_STEPS,
        tol=np.inf,
    )
    return count_directions(
        checked, sketch, checked.entries.shape[1] // checked.sides, whole_number(most, "most")
    )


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
