"""The groups of a fit, and Ω."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.model.fits import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.checks import require_memory, whole_number
from mslbm_jax.numerics.kmeans import group_means, kmeans
from mslbm_jax.numerics.linalg import divide, gram, matmul, root, unit_rows, whitener

_EDGES = 3.0  # a direction counts half when its eigenvalue is this many times the largest of the noise


def _damp_noisy_directions(rows: Array, precision: Array, edge: Array) -> Array:
    """Scale a direction of eigenvalue g by ``√(g / (g + edge))``: U errs most where g is small."""
    white = whitener(gram(root(precision)[:, None] * rows))
    identity = jnp.eye(len(white), dtype=white.dtype)
    return unit_rows(matmul(rows, whitener(identity + edge * gram(white.T))))


def weighted_points(fit: Fit | DirectedFit) -> tuple[Array, Array]:
    """What `cluster` groups: a point for each node, and its weight."""
    strengths = (fit.sending**2 + fit.receiving**2) / 2 if isinstance(fit, DirectedFit) else fit.degrees**2
    # The factor for a view's size keeps the precision the same when a view is rescaled.
    shares = fit.weights * strengths.mean(1)
    shares = divide(shares, shares @ strengths.mean(1))
    precision = shares @ strengths
    edge = 2 * _EDGES * root(len(precision) * jnp.sum((shares * fit.noise) ** 2))
    if isinstance(fit, Fit):
        edge *= 1 - fit.filtering  # a filtered embedding is damped already
    points = jnp.hstack([_damp_noisy_directions(side, precision, edge) for side in sides(fit)])
    # Where rows were balanced, a node's noise grows with its degree, which halves the exponent.
    return points, precision ** (1 - fit.balance.mean() / 2)


@partial(jax.jit, static_argnames="count")
def _cluster(fit: Fit | DirectedFit, count: int, key: Array | None) -> Groups:
    points, weights = weighted_points(jax.lax.stop_gradient(fit))
    labels = kmeans(points, count, weights=weights, key=key)[0]
    # The model's centres have unit length. Noise shortens the means, and this undoes that.
    centres = [unit_rows(group_means(side, weights, labels, count)[0]) for side in sides(fit)]
    return Groups(labels, jnp.hstack(centres), matmul(centres[0], centres[-1].T))


def cluster(fit: Fit | DirectedFit, num_groups: int, *, key: Array | None = None) -> Groups:
    """Group the nodes by k-means on the embedding, with each node weighted by its precision.

    The precision is ``Σ_s α_s h_si² mean(h_s²)``. Directions that barely rise above the noise
    count less. Ω is the paper's block mean of C, with those weights and rescaled to a unit diagonal. A group
    stays empty only if there are fewer distinct nodes than groups.

    Args:
        fit: From `fit` or `fit_directed`.
        num_groups: K, from 1 to n.
        key: Draws the first centres. The default is fixed.
    """
    if not isinstance(fit, Fit | DirectedFit) or fit[0].ndim != 2:
        raise ValueError("cluster takes one result of ms.fit or ms.fit_directed; use jax.vmap for a batch")
    num_groups, n = whole_number(num_groups, "num_groups"), len(fit[0])
    if num_groups > n:
        raise ValueError(f"num_groups must be at most the number of nodes, {n}, but is {num_groups}")
    require_memory(16 * n * num_groups, f"{num_groups:,} groups of {n:,} nodes", "Ask for fewer groups.")
    return _cluster(fit, num_groups, key)
