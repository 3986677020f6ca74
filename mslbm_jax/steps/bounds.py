"""The paper's sets F and D, in which the condition numbers of U and of H_s are bounded by way of κ₁."""

import chex
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import gram, safe_divide, svd, unit_rows
from mslbm_jax.steps.correlation import embed_view

LOOSE_CONDITION = 1e12
"""The default κ₁. It lets degrees span six orders of magnitude, and the singular values of U three."""

_MOST_PROJECTIONS = 300
_MARGIN = 1.02  # projections aim a little inside the bound, or it would be met only in the limit


@jitted()
def bound_degrees(degrees: Array, condition: ArrayLike, present: Array | None = None) -> Array:
    """Add to the degrees, (n,), the least δ ≥ 0 for which ``max h ≤ κ₁^½ min h``.

    Args:
        degrees: The diagonal of H.
        condition: κ₁, above one.
        present: Which nodes count, (n,); all by default. The others get zero.
    """
    chex.assert_rank(degrees, 1)
    present = jnp.ones(len(degrees), bool) if present is None else present
    least_ratio = lax.rsqrt(jnp.asarray(condition, degrees.dtype))
    largest = degrees.max(where=present, initial=0)
    smallest = degrees.min(where=present, initial=largest)
    delta = jnp.maximum(safe_divide(least_ratio * largest - smallest, 1 - least_ratio), 0)
    return jnp.where(present, degrees + delta, 0)


@jitted()
def bound_embedding(embedding: Array, condition: ArrayLike) -> Array:
    """Bring U, (n, r), to ``σ₁(U) ≤ κ₁^¼ σ_r(U)``, where κ₁ is ``condition``.

    It raises the small singular values and restores unit rows, in turn, until the bound holds or 300
    rounds have passed. An embedding that meets the bound is returned as it is. Zero rows stay zero.
    """
    chex.assert_rank(embedding, 2)
    least_ratio = jnp.asarray(condition, embedding.dtype) ** -0.25
    present = embedding.any(axis=1, keepdims=True)

    def breaks_bound(rows: Array) -> Array:
        ascending_squares = jnp.linalg.eigvalsh(gram(rows))
        return jnp.abs(ascending_squares[0]) < least_ratio**2 * ascending_squares[-1]

    def project(rows: Array) -> Array:
        left, values, right = svd(rows)
        raised = jnp.maximum(values, jnp.minimum(_MARGIN * least_ratio, 1) * values.max())
        return unit_rows(present * ((left * raised) @ right))

    return repeat_while(breaks_bound, project, embedding, at_most=_MOST_PROJECTIONS)


@jitted("rank")
def estimate_condition(views: Array, rank: int) -> Array:
    """The paper's estimate of κ₀: the largest ``λ₁/λ_r`` of the views' own rank-r correlation matrices.

    ``views`` has shape (m, n, n). The result is infinite if a view has fewer than r positive eigenvalues.
    """
    chex.assert_rank(views, 3)

    def condition(view: Array) -> Array:
        values = jnp.linalg.eigvalsh(gram(embed_view(view, rank).embedding))
        return jnp.where(values.min() > 0, safe_divide(values.max(), values.min()), jnp.inf)

    return lax.map(condition, views).max()  # one large decomposition at a time
