"""Gauss–Newton updates: the objective's gradient over its curvature, so they rest where it is stationary."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.model.holding import hold, retract, retraction, stiffness
from mslbm_jax.model.objective import LINK_REACH, evaluate, factors, gradient, link_distances
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.linalg import (
    divide,
    gram,
    matmul,
    root,
    row_norms,
    soft_threshold,
    unit_rows,
    whitener,
)
from mslbm_jax.numerics.staging import stage

_DAMPING = 0.2


class Curvature(NamedTuple):
    """Half the curvature of each view's squared loss, for one node at a time.

    Attributes:
        grams: ``B_s = X_sᵀ X_s`` over the nodes that each side is joined to, (m, sides, r, r), with a ridge.
        white: M for each side, (sides, r, r), where ``M Mᵀ`` inverts an average node's ``Σ_s α_s h_s² B_s``.
        exposure: How much of that a node feels in each view, (m, n).
    """

    grams: Array
    white: Array
    exposure: Array

    def along(self, problem: Problem, directions: Array) -> Array:
        """As each node's factors move in its direction, (m, n)."""

        def one(grams: Array) -> Array:
            return jnp.sum(problem.views.times(directions, grams) * directions, axis=-1)

        return self.exposure * jax.lax.map(one, self.grams)  # all at once is several times as slow on a CPU

    def turn(self, problem: Problem, rows: Array) -> Array:
        """Rows times the inverse of an average node's curvature."""
        return problem.views.times(rows, matmul(self.white, self.white.mT))


def curvature(problem: Problem, params: Params, products: Array) -> Curvature:
    """The ridge is the shrinkage and a part of the residual's size, which keeps weak directions stable."""
    weighted = factors(params._replace(degrees=jnp.sqrt(problem.node_weights) * params.degrees))
    grams, squares = gram(problem.views.by_side(weighted))[:, ::-1], jnp.sum(params.degrees**2, axis=1)
    ridge = problem.shrinkage + _DAMPING * root(divide(jnp.sum(products**2, axis=(1, 2)), squares))
    grams += ridge[:, None, None, None] * jnp.eye(grams.shape[-1], dtype=grams.dtype)
    common = jnp.tensordot(problem.weights * squares / params.degrees.shape[1], grams, 1)
    # Missing entries lower it. The root errs on the safe side, in case they are the row's weakest.
    return Curvature(grams, jax.vmap(whitener)(common), problem.node_weights * root(problem.views.coverage))


def degree_metric(
    problem: Problem, params: Params, bend: Curvature
) -> tuple[Array, Callable[[Array], Array]]:
    """Each degree's own curvature, (m, n), and the map of a gradient, both through the `retraction`."""
    own = bend.along(problem, params.embedding)
    if problem.pooling is None:
        return own, lambda pull: pull
    firmest = jnp.maximum(problem.pooling, problem.anchoring)[:, None]
    gather = jax.vjp(retraction(problem, params.degrees), params.degrees)[1]
    return own + firmest * jnp.maximum(stiffness(problem, params) - own, 0), lambda pull: gather(pull)[0]


def _link_curvature(problem: Problem, embedding: Array) -> Array | float:
    """Twice what the links add to each node's, since both ends move at once."""
    if problem.links is None:
        return 0.0
    each = (
        2 * problem.views.sides * problem.links.strength / (LINK_REACH + link_distances(problem, embedding))
    )
    return jnp.zeros_like(embedding[:, 0]).at[problem.links.pairs].add(each[:, None] / 2)


def updates(problem: Problem, params: Params, products: Array) -> tuple[Params, Params]:
    """What `update_embedding` and `update_degrees` return, before `retract`."""
    (embedding, degrees), weights = params, problem.weights[:, None]
    chex.assert_shape(products, (*degrees.shape, embedding.shape[1]))
    pulls = Params(*(-problem.views.sides / 2 * part for part in gradient(problem, params, products)))
    bend = curvature(problem, params, products)
    own, gather = degree_metric(problem, params, bend)
    gathered = gather(jnp.where((degrees > 0) | (pulls.degrees > 0), pulls.degrees, 0))
    step = divide(gathered, weights * own)
    if problem.pooling is None:  # see `lean`
        step *= 1 - problem.anchoring[:, None]
    # A view without weight is no part of the objective, and its degrees follow its own loss.
    step = jnp.where(weights > 0, step, divide(jnp.sum(products * embedding, -1), own))
    moved = jnp.where(problem.views.present & (degrees + step > 0), degrees + step, 0)

    # The pull along a row is that on its degrees.
    outward = jnp.sum(degrees * gathered, 0) - jnp.sum(pulls.embedding * embedding, 1)
    pull = pulls.embedding + outward[:, None] * embedding
    direction = bend.turn(problem, pull)
    heading = unit_rows(direction)
    stiff = jnp.sum(weights * degrees**2 * bend.along(problem, heading), 0) + _link_curvature(
        problem, embedding
    )
    if problem.pooling is not None:
        stiff += jnp.sum(weights * stiffness(problem, params) * hold(problem, degrees)[1], 0)
    rows = embedding + divide(jnp.sum(pull * heading, 1), stiff)[:, None] * heading
    return Params(unit_rows(rows), degrees * row_norms(rows)), Params(embedding, moved)


@stage()
def residual_products(problem: Problem, params: Params) -> Array:
    """``G_s = clip(W_s − X_s X_sᵀ, ±τ_s) X_s`` with ``X_s = H_s U``, shape (m, n, r).

    With another loss, its downward slope takes the place of the clipped residual. This is the only part of a
    step that reads the views. Compute it once to share it between `update_embedding` and `update_degrees`.
    """
    return evaluate(problem, params).products


@stage()
def update_embedding(problem: Problem, params: Params, products: Array) -> Params:
    """Move each node to its best place while the others stand still.

    Node i moves along ``B⁻¹ Σ_s α_s h_si G_si``, where B is a weighted sum of ``B_s = X_sᵀ X_s``, as far as
    its quadratic model says. The row's change of length goes to its degrees. When all nodes move at once
    they overshoot by up to a factor of two: damp the update to iterate it. The model is that of a squared
    loss, so a steeper loss or a stiff penalty of your own needs more damping.

    Args:
        problem: The terms of the objective.
        params: U, (n, r), and the degrees, (m, n).
        products: From `residual_products`, (m, n, r).
    """
    return retract(problem, params, updates(problem, params, products)[0])


@stage()
def update_degrees(problem: Problem, params: Params, products: Array) -> Params:
    """Give each degree its best value while all else stands still.

    That is ``max(0, h_si + u_iᵀ G_si / u_iᵀ B_s u_i)``, but for pooling and anchoring. Arguments are as for
    `update_embedding`.
    """
    return retract(problem, params, updates(problem, params, products)[1])


@stage()
def update_deviations(problem: Problem, params: Params) -> Array:
    """The best Θ for these parameters, (m, n, n): each residual, moved toward zero by its view's threshold.

    The fast solver never calls this. Clipping the residuals has the same effect without storing Θ.
    """
    stack = factors(params)
    residuals = problem.views.to_dense() - matmul(stack, stack.mT)
    return soft_threshold(jnp.where(jnp.isnan(residuals), 0, residuals), problem.thresholds[:, None, None])
