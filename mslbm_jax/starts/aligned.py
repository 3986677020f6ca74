"""A start for views that overlap only a little: embed each alone, and turn them to agree where they meet.

The mean of such views has whole blocks missing, and its eigenvectors tell the views apart, not the groups.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.model.problem import Params
from mslbm_jax.numerics.linalg import combine, divide, gram, matmul, root, row_norms, svd, unit_rows, whitener
from mslbm_jax.numerics.staging import stage
from mslbm_jax.starts.eigenvectors import Spectrum, spectral_start
from mslbm_jax.views.entries import huber_pulls
from mslbm_jax.views.observed import Views

_ROUNDS, _STEP = 8, 0.7  # a full step overshoots twofold, as rows and columns move together


def _with_links(by_node: Array, links: Any) -> Array:
    """Each node's row, plus those of the nodes that it is linked to."""
    return by_node if links is None else by_node.at[links].add(by_node[links[:, ::-1]])


def join(rows: Array, links: Any) -> Array:
    """Rotate embeddings, (m, n, r), by Procrustes to agree on shared or linked nodes, the best tied first.

    A row is zero where its node is absent, and is as long as it should count.
    """
    sizes = jnp.sum(rows**2, 2)

    def add(turn: int, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turned, total, done = now
        target = _with_links(total, links)
        ties = matmul(sizes, jnp.sum(target**2, 1))
        view = jnp.argmax(jnp.where(done, -1, jnp.where(jnp.any(ties * ~done), ties, sizes.sum(1))))
        # Directions that nothing ties stay as they are.
        cross = matmul(rows[view].T, target)
        left, _, right = svd(
            cross + (1e-4 * jnp.abs(cross).max() + 1e-20) * jnp.eye(len(cross), dtype=cross.dtype)
        )
        own = matmul(rows[view], matmul(left, right))
        return turned.at[view].set(own), total + own, done.at[view].set(True)

    return lax.fori_loop(0, len(rows), add, (rows, jnp.zeros_like(rows[0]), jnp.zeros(len(rows), bool)))[0]


def _refined(views: Views, node_weights: Array, edges: Array, factors: Array) -> Array:
    """Each view's own factor after some steps of Huber regression, which undo the bias of clipped entries."""
    compare = huber_pulls(views.scales.limits)
    ridge = (edges * views.scales.totals)[:, None, None, None] * jnp.eye(
        factors.shape[2], dtype=factors.dtype
    )

    def improve(_: int, now: Array) -> Array:
        grams = gram(views.by_side(root(node_weights)[..., None] * now))[:, ::-1] + ridge
        white = jax.vmap(jax.vmap(whitener))(grams)
        pulls = views.times(views.sweep(now, node_weights, compare)[0], matmul(white, white.mT))
        return now + _STEP * pulls / node_weights[..., None]

    return lax.fori_loop(0, _ROUNDS, improve, factors)


@stage("width")
def aligned_start(
    views: Views, shares: Array, node_weights: Array, key: Array, rank: ArrayLike, width: int, links: Any
) -> tuple[Params, Spectrum]:
    """`spectral_start` on each view, joined, with the mean of their spectra. ``links`` is (k, 2) or None."""

    def alone(chosen: Array) -> tuple[Array, Array, Spectrum]:
        (embedding, degrees), spectrum = spectral_start(views, chosen, node_weights, key, rank, width)
        return embedding, matmul(chosen, degrees), spectrum

    embeddings, degrees, spectra = lax.map(alone, jnp.eye(len(shares), dtype=shares.dtype))
    edges = jnp.maximum(spectra.edge, -spectra.lowest)  # an empty diagonal can take the noise below zero
    own = _refined(*lax.stop_gradient((views, node_weights, edges)), degrees[..., None] * embeddings)
    embeddings, degrees = unit_rows(own), row_norms(own)
    # A weak node's direction says little.
    usual = divide(degrees.sum(1, keepdims=True), views.present.sum(1, keepdims=True))
    trust = (shares[:, None] > 0) * jnp.minimum(divide(degrees, usual), 1)
    embedding = unit_rows(combine(shares[:, None] * trust, join(trust[..., None] * embeddings, links)))
    return Params(embedding, degrees), jax.tree.map(lambda each: matmul(shares, each), spectra)
