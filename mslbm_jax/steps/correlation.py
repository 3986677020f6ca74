"""From a matrix to its correlations (Algorithm 4), and from the views' own correlations to one."""

import chex
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.checks import checked_rank
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import (
    eigh,
    eigh_with_gaps,
    gram,
    leading_factor,
    outer,
    row_norms,
    safe_divide,
    safe_sqrt,
    unit_rows,
)
from mslbm_jax.objective.params import Params


@jitted("rank")
def embed_view(view: Array, rank: int) -> Params:
    """Write the nearest positive semi-definite matrix of rank r as ``H U Uᵀ H`` (Algorithm 4, ReC).

    Args:
        view: A symmetric matrix, (n, n). NaN is read as zero.
        rank: r.

    Returns:
        U, (n, r), with unit rows, and the diagonal of H, (n,). Both are zero for a node with no entries.

    >>> import jax.numpy as jnp
    >>> embedding, degrees = embed_view(jnp.array([[4.0, 6.0], [6.0, 9.0]]), 1)
    >>> [round(degree, 3) for degree in degrees.tolist()]
    [2.0, 3.0]
    """
    n = len(view)
    chex.assert_shape(view, (n, n))
    factor = leading_factor(eigh_with_gaps(view), checked_rank(rank, n))
    return Params(embedding=unit_rows(factor), degrees=row_norms(factor))


@jitted()
def merge_embeddings(embeddings: Array, weights: Array, fallback: Array | None = None) -> Array:
    """Apply Algorithm 4 to the weighted mean of the views' own correlations, ``Σ_s q_s U_s U_sᵀ``.

    Args:
        embeddings: Each U_s, (m, n, r). A pair is averaged over the views where neither row is zero.
        weights: α, (m,).
        fallback: An embedding, (n, r), for the pairs that no view has. Without it they count as zero.

    Returns:
        U, (n, r).
    """
    chex.assert_rank(embeddings, 3)
    m, n, rank = embeddings.shape
    chex.assert_shape(weights, (m,))
    checked_rank(rank, n)
    holds = embeddings.any(axis=2)
    side_by_side = jnp.concatenate(safe_sqrt(weights)[:, None, None] * embeddings, axis=1)

    def from_the_mean() -> Array:
        pair_weights = gram(safe_sqrt(weights)[:, None] * holds)
        unknown = 0 if fallback is None else outer(fallback)
        mean = jnp.where(pair_weights > 0, safe_divide(outer(side_by_side), pair_weights), unknown)
        return embed_view(mean, rank).embedding

    def from_the_gram_matrix() -> Array:
        """Without gaps, the mean has the eigenvalues of the smaller matrix, of m r × m r."""
        return unit_rows(side_by_side @ eigh(gram(side_by_side)).vectors[:, :rank])

    if m * rank >= n:
        return from_the_mean()
    return lax.cond(holds.all() & weights.any(), from_the_gram_matrix, from_the_mean)
