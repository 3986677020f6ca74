"""Gauss–Newton updates that need only the products ``G_s = clip(W_s − X_s X_sᵀ, ±τ_s) X_s``."""

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.model.objective import Params, Problem, evaluate, factors, weighted_factors
from mslbm_jax.numerics.linalg import (
    combine,
    divide,
    gram,
    matmul,
    root,
    row_norms,
    soft_threshold,
    unit_rows,
    whitener,
)

_DAMPING = 0.2


def view_grams(problem: Problem, params: Params, products: Array) -> Array:
    """``B_s = X_sᵀ X_s`` over the nodes that each side is joined to, (m, sides, r, r), with a ridge.

    The ridge is the shrinkage and a part of the residual's size, which keeps weak directions stable.
    """
    grams = gram(problem.views.by_side(weighted_factors(problem, params)))[:, ::-1]
    ridge = _DAMPING * root(divide(jnp.sum(products**2, axis=(1, 2)), jnp.sum(params.degrees**2, axis=1)))
    ridge += problem.shrinkage
    return ridge[:, None, None, None] * jnp.eye(grams.shape[-1], dtype=grams.dtype) + grams


def common_whitener(problem: Problem, params: Params, grams: Array) -> Array:
    """M for each side, (sides, r, r), where ``M Mᵀ`` inverts an average node's ``Σ_s α_s h_s² B_s``."""
    shares = problem.weights * jnp.mean(params.degrees**2, axis=1)
    return jax.vmap(whitener)(jnp.tensordot(shares, grams, 1, precision="highest"))


def curvatures(problem: Problem, grams: Array, directions: Array) -> Array:
    """The curvature of each view's squared loss as each node moves along its direction, (m, n)."""
    full = jnp.sum(problem.views.times(directions, grams) * directions, axis=-1)
    # Missing entries lower it. The root errs on the safe side, in case they are the row's weakest.
    return full * problem.node_weights * root(problem.views.coverage)


@jax.jit
def residual_products(problem: Problem, params: Params) -> Array:
    """``G_s = clip(W_s − X_s X_sᵀ, ±τ_s) X_s`` with ``X_s = H_s U``, shape (m, n, r).

    This is the only part of a step that reads the views. Compute it once to share it between
    `update_embedding` and `update_degrees`.
    """
    return evaluate(problem, params)[1]


@jax.jit
def update_embedding(problem: Problem, params: Params, products: Array) -> Params:
    """Move each node to its best place while the others stand still.

    Node i moves along ``B⁻¹ Σ_s α_s h_si G_si``, where B is a weighted sum of ``B_s = X_sᵀ X_s``, as far as
    its quadratic model says. The views' gradients are added before they are preconditioned, so the update
    rests exactly where the objective is stationary. The row's change of length goes to its degrees.

    When all nodes move at once they overshoot by up to a factor of two: damp the update to iterate it.

    Args:
        problem: The views and their weights.
        params: U, (n, r), and the degrees, (m, n).
        products: From `residual_products`, (m, n, r).
    """
    embedding, degrees = params
    chex.assert_shape(products, (*degrees.shape, embedding.shape[1]))
    pulls = problem.weights[:, None] * degrees
    grams = view_grams(problem, params, products)
    gradient = combine(pulls, products)
    white = common_whitener(problem, params, grams)
    direction = problem.views.times(gradient, matmul(white, white.mT))
    heading = unit_rows(direction)
    curvature = jnp.sum(pulls * degrees * curvatures(problem, grams, heading), axis=0)
    length = divide(jnp.sum(gradient * heading, axis=1), curvature * row_norms(direction))
    moved = embedding + lax.stop_gradient(length)[:, None] * direction
    return Params(unit_rows(moved), degrees * row_norms(moved))


def best_degrees(problem: Problem, params: Params, products: Array) -> tuple[Array, Array, Array]:
    """Each degree's best value, the weighted fit ``a_s b_i`` to those, and their curvatures, all (m, n)."""
    weights, units = problem.weights, jnp.sqrt(problem.node_weights)
    curvature = curvatures(problem, view_grams(problem, params, products), params.embedding)
    free = params.degrees + divide(jnp.sum(products * params.embedding, axis=-1), curvature)
    # Balanced rows are pooled as balanced, which leaves a part of a busy node's degree to its own view.
    degrees, bend = free * units, curvature / problem.node_weights

    def alternate(_: int, fit: tuple[Array, Array]) -> tuple[Array, Array]:
        profile = fit[1]
        scale = divide(jnp.sum(bend * degrees * profile, 1), jnp.sum(bend * profile**2, 1))[:, None]
        pulls = weights[:, None] * bend * scale
        return scale, divide(jnp.sum(pulls * degrees, 0), jnp.sum(pulls * scale, 0))

    scale, profile = lax.fori_loop(0, 4, alternate, (degrees[:, :1], jnp.ones_like(degrees[0])))
    return free, scale * profile / units, curvature


def _anchored(problem: Problem, degrees: Array) -> Array:
    """Pull the views' overall sizes toward their anchors, so that none can win the embedding for itself."""
    sizes = divide(jnp.sum(problem.node_weights * degrees**2, axis=1), problem.views.present.sum(1))
    pulls = problem.weights * problem.anchoring * problem.anchors
    wanted = problem.anchors * divide(pulls @ sizes, pulls @ problem.anchors)
    return degrees * root(1 + problem.anchoring * (divide(wanted, sizes) - 1))[:, None]


@jax.jit
def update_degrees(problem: Problem, params: Params, products: Array) -> Params:
    """Give each degree its best value while all else stands still, then pool.

    The free value is ``max(0, h_si + u_iᵀ G_si / u_iᵀ B_s u_i)``. Pooling ρ mixes it with the nearest
    degrees of the form ``a_s b_i``, in the proportion 1 − ρ to ρ. Arguments are as for `update_embedding`.
    """
    embedding, degrees = params
    chex.assert_shape(products, (*degrees.shape, embedding.shape[1]))
    free, pooled, _ = best_degrees(problem, params, products)
    mixed = free + problem.pooling * (pooled - free)
    return Params(embedding, _anchored(problem, jnp.where(problem.views.present & (mixed > 0), mixed, 0)))


@jax.jit
def update_deviations(problem: Problem, params: Params) -> Array:
    """The best Θ for these parameters, (m, n, n): each residual, moved toward zero by its view's threshold.

    The fast solver never calls this. Clipping the residuals has the same effect without storing Θ.
    """
    stack = factors(params)
    residuals = problem.views.to_dense() - matmul(stack, stack.mT)
    return soft_threshold(jnp.where(jnp.isnan(residuals), 0, residuals), problem.thresholds[:, None, None])
