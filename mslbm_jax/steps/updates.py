"""Gauss–Newton updates: the objective's gradient over its curvature, so they rest where it is stationary."""

from typing import Any, NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.consensus import theta
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, inverse, total
from mslbm_jax.objective.constraints import feasible, retract
from mslbm_jax.objective.evaluation import LINK_REACH, evaluate, gradient, link_distances
from mslbm_jax.objective.own_terms import current
from mslbm_jax.objective.problem import Params, Problem, canonical, factors

_FLOOR = 0.1  # of the curvature without clipping: a node far from its place has next to no residual inside


class Curvature(NamedTuple):
    """Half the loss's curvature, where one r × r matrix B stands for every ``X_sᵀ X_s`` at trace one.

    Directed views have two sides, and a node feels the other one. Undirected views have one.

    Attributes:
        masses: The weights p for which ``B = Σ_i p_i u_i u_iᵀ`` over each side, but for a ridge, (n,).
        inverses: B⁻¹, (sides, r, r).
        rows: The multiple of B that is each row's curvature, (n,).
        degrees: Each degree's curvature, but for its view's weight, (m, n).
    """

    masses: Array
    inverses: Array
    rows: Array
    degrees: Array

    def by_side(self, rows: Array) -> Array:
        """Rows, (n, r), as (sides, n / sides, r)."""
        return rows.reshape(len(self.inverses), -1, rows.shape[1])

    def solve(self, problem: Problem, slope: Params) -> Params:
        """A gradient over the curvature."""
        turn = (self.by_side(slope.embedding) @ self.inverses[::-1]).reshape(slope.embedding.shape)
        return Params(
            divide(turn, self.rows[:, None]), divide(slope.degrees, problem.weights[:, None] * self.degrees)
        )


def curvature(problem: Problem, params: Params, inside: Any = 1.0) -> Curvature:
    """Huber's loss is curved only where it does not clip, which is in the share ``inside`` of each row."""
    (rows, degrees), views = params, problem.views
    traces = total(problem.node_weights * degrees**2)
    shares = divide(problem.weights * traces, problem.weights @ traces**2)
    masses, sides = shares @ (problem.node_weights * degrees**2), rows.reshape(views.sides, -1, rows.shape[1])
    grams = (masses.reshape(views.sides, -1, 1) * sides).mT @ sides
    grams += (NEGLIGIBLE + jnp.sum(shares * problem.shrinkage)) * np.eye(rows.shape[1], dtype=rows.dtype)
    # Missing entries lower it. The root errs on the safe side, in case they are the row's weakest.
    exposure = traces[:, None] * problem.node_weights * jnp.sqrt(views.coverage) * jnp.maximum(inside, _FLOOR)
    own = exposure * jnp.sum((sides @ grams[::-1]) * sides, 2).ravel()
    precision = problem.weights @ (exposure * degrees**2)
    if problem.links is not None:  # twice what they add, since both ends move at once
        each = views.sides * problem.links.strength / (LINK_REACH + link_distances(problem, rows))
        precision = precision.at[problem.links.pairs].add(each[:, None] * jnp.count_nonzero(rows.any(0)))
    if problem.tied is None:  # through `retract`, a constraint's penalty is at most as curved as T_s
        strongest = jnp.maximum(problem.pooling, problem.anchoring)
        own = jnp.maximum(own, (strongest * views.totals)[:, None] * problem.node_weights)
    return Curvature(masses, jnp.stack([inverse(each) for each in grams]), precision, own)


def newton_moves(problem: Problem, params: Params, products: Array, bend: Curvature) -> Params:
    """For each row of U and each degree, the move that would be best if all else stood still."""
    turn, shift = bend.solve(problem, gradient(problem, params, params, products))
    turn, shift = (-problem.views.sides / 2 * each for each in (turn, shift))
    # A view without weight is no part of the objective, and its degrees follow its own loss.
    shift = jnp.where(
        problem.weights[:, None] > 0, shift, divide(jnp.sum(products * params.embedding, 2), bend.degrees)
    )
    return Params(turn, jnp.maximum(shift, -params.degrees))


def _checked_moves(problem: Problem, params: Params, products: Array) -> Params:
    chex.assert_shape(products, (*params.degrees.shape, params.embedding.shape[1]))
    return newton_moves(problem, params, products, curvature(problem, params))


def moved(problem: Problem, params: Params, move: Params) -> Params:
    """Where a move ends, with rows of any length."""
    return retract(
        problem,
        params,
        Params(params.embedding + move.embedding, jnp.maximum(params.degrees + move.degrees, 0)),
    )


_products = jitted()(lambda problem, params: evaluate(problem, feasible(problem, params)).products)


def residual_products(problem: Problem, params: Params) -> Array:
    """``G_s = clip(W_s − X_s X_sᵀ, ±τ_s) X_s`` with ``X_s = H_s U``, shape (m, n, r).

    With another loss, its downward slope takes the place of the clipped residual. This is the only part of a
    step that reads the views. Compute it once to share it between `update_embedding` and `update_degrees`.
    """
    return _products(current(problem, params), params)


@jitted()
def update_embedding(problem: Problem, params: Params, products: Array) -> Params:
    """Move each node to its best place while the others stand still.

    Node i moves along ``B⁻¹ Σ_s α_s h_si G_si``, where B is a weighted mean of the ``X_sᵀ X_s``, as far as
    its quadratic model says. The row's change of length goes to its degrees. When all nodes move at once
    they overshoot by up to a factor of two: damp the update to iterate it. The model is that of a squared
    loss, so a steeper loss or a stiff penalty of your own needs more damping.

    Args:
        problem: The terms of the objective.
        params: U, (n, r), and the degrees, (m, n).
        products: From `residual_products`, (m, n, r).
    """
    turn, shift = _checked_moves(problem, params, products)
    return canonical(moved(problem, params, Params(turn, 0 * shift)))


@jitted()
def update_degrees(problem: Problem, params: Params, products: Array) -> Params:
    """Give each degree its best value while all else stands still.

    That is ``max(0, h_si + u_iᵀ G_si / (‖h_s‖² u_iᵀ B u_i))``, but for pooling and anchoring. B and the
    arguments are as for `update_embedding`.
    """
    turn, shift = _checked_moves(problem, params, products)
    return moved(problem, params, Params(0 * turn, shift))


@jitted()
def update_deviations(problem: Problem, params: Params) -> Array:
    """The best Θ for these parameters, (m, n, n): each residual, moved toward zero by its view's threshold.

    The fast solver never calls this. Clipping the residuals has the same effect without storing Θ.
    """
    stack = factors(params)
    return theta(problem.views.to_dense() - stack @ stack.mT, problem.thresholds[:, None, None], True)
