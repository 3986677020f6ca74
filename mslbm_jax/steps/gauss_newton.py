"""The quadratic model of the objective, from which the default solver's steps in U and the degrees come.

A step is the gradient over the curvature. So the curvature affects how soon the minimum is reached, but not
where it lies.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import full_precision, jitted
from mslbm_jax.numerics.linalg import inverse, safe_divide
from mslbm_jax.objective.constraints import feasible, retract
from mslbm_jax.objective.evaluation import evaluate, gradient
from mslbm_jax.objective.own_terms import with_current_terms
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.penalties import LINK_REACH, link_distances
from mslbm_jax.objective.pooling import has_strengths, strengths
from mslbm_jax.objective.problem import Problem

_RIDGE = 1e-3  # on B, whose trace is one
_LEAST_INSIDE = 0.1  # a node far from its place has next to no residual inside, but must not leap


class Curvature(NamedTuple):
    """Half the loss's curvature, where one r × r matrix B stands for every ``X_sᵀ X_s`` at trace one.

    Directed views have two sides, each with its B, and a node feels that of the other side. Undirected views
    have one.

    Attributes:
        masses: The weights p for which ``B = Σ_i p_i u_i u_iᵀ`` over each side, but for a ridge, (n,).
        inverses: B⁻¹, (sides, r, r).
        rows: The multiple of B that is each row's curvature, (n,).
        degrees: Each degree's curvature, but for its view's weight α_s, (m, n).
    """

    masses: Array
    inverses: Array
    rows: Array
    degrees: Array


class QuadraticModel(NamedTuple):
    """The objective near some parameters.

    Attributes:
        downhill: Minus half its gradient.
        curvature: Half its curvature, for each node and degree alone.
        products: The residual products G_s that the gradient came from, (m, n, r).
    """

    downhill: Params
    curvature: Curvature
    products: Array


def by_side(rows: Array, sides: int) -> Array:
    """Rows, (n, k), as (sides, n / sides, k)."""
    return rows.reshape(sides, -1, rows.shape[1])


def curvature(problem: Problem, params: Params, inside: ArrayLike = 1.0) -> Curvature:
    """The `Curvature` of the loss and of the library's own penalties.

    With ``t_s = Σ_j v_sj h_sj²``, and c_si the share of a row in which the loss is curved, row i has the
    curvature ``Σ_s α_s t_s v_si c_si h_si² B``, and a degree has ``α_s t_s v_si c_si u_iᵀ B u_i``. Huber's
    loss is curved only where it does not clip, which is in the share ``inside``.
    """
    embedding, degrees = params
    views = problem.views
    rank = embedding.shape[1]

    # B is the mean of the X_sᵀ V_s X_s, each weighted by α_s and by its own trace.
    weighted_squares = problem.node_weights * degrees**2
    traces = weighted_squares.sum(axis=1)
    view_shares = safe_divide(problem.weights * traces, problem.weights @ traces**2)
    masses = view_shares @ weighted_squares
    rows = by_side(embedding, views.sides)
    ridge = _RIDGE + jnp.sum(view_shares * problem.shrinkage)
    grams = by_side(masses[:, None] * embedding, views.sides).mT @ rows + ridge * np.eye(
        rank, dtype=rows.dtype
    )

    # Missing entries lower the curvature. The root errs on the safe side, in case they are a row's weakest.
    curved_share = jnp.sqrt(views.coverage) * jnp.maximum(inside, _LEAST_INSIDE)
    multiples = traces[:, None] * problem.node_weights * curved_share  # of B, for a row of X_s
    of_rows = problem.weights @ (multiples * degrees**2)
    of_other_side = grams[::-1]
    of_degrees = multiples * jnp.sum((rows @ of_other_side) * rows, axis=2).ravel()
    of_loss = Curvature(masses=masses, inverses=jax.vmap(inverse)(grams), rows=of_rows, degrees=of_degrees)
    return _with_penalties(problem, embedding, of_loss)


def _with_penalties(problem: Problem, embedding: Array, of_loss: Curvature) -> Curvature:
    views = problem.views
    of_rows = of_loss.rows
    of_degrees = of_loss.degrees
    if problem.links is not None:  # twice what they add, since both ends move at once
        of_links = (
            views.sides * problem.links.strength / (LINK_REACH + link_distances(problem.links, embedding))
        )
        directions = jnp.count_nonzero(embedding.any(axis=0))  # B has about 1 / r in each
        of_rows = of_rows.at[problem.links.pairs].add(of_links[:, None] * directions)
    if has_strengths(problem):  # through `retract`, their penalty is at most as curved as T_s
        pooling, anchoring = strengths(problem)
        of_penalty = (jnp.maximum(pooling, anchoring) * views.totals)[:, None] * problem.node_weights
        of_degrees = jnp.maximum(of_degrees, of_penalty)
    elif problem.tied is not None:
        strength = jnp.where((problem.weights > 0) & (problem.tied.strength < 1), problem.tied.strength, 0)
        of_penalty = views.totals[:, None] * problem.node_weights * views.present
        of_degrees += strength[:, None] * (of_penalty - of_degrees)
    return of_loss._replace(rows=of_rows, degrees=of_degrees)


def rows_over_curvature(curvature: Curvature, rows: Array) -> Array:
    """Each row of a gradient in U, (n, r), times the inverse of that row's curvature."""
    preconditioned = by_side(rows, len(curvature.inverses)) @ curvature.inverses[::-1]
    return safe_divide(preconditioned.reshape(rows.shape), curvature.rows[:, None])


def degrees_over_curvature(problem: Problem, curvature: Curvature, degrees: Array) -> Array:
    """Each entry of a gradient in the degrees, (m, n), over that degree's curvature."""
    return safe_divide(degrees, problem.weights[:, None] * curvature.degrees)


@full_precision
def quadratic_model(
    problem: Problem, params: Params, products: Array, inside: ArrayLike = 1.0
) -> QuadraticModel:
    """The objective's gradient and curvature, for `embedding_step` and `degree_step`. It reads no view.

    Args:
        problem: The terms of the objective.
        params: U, (n, r), and the degrees, (m, n).
        products: From `evaluate` or `residual_products`, (m, n, r).
        inside: From `evaluate`, (m, n). The default takes the loss for a squared one.
    """
    chex.assert_shape(products, (*params.degrees.shape, params.embedding.shape[1]))
    slope = gradient(problem, params, params, products)
    # A directed objective is halved, as it holds each pair twice, and the curvature is that of the whole.
    downhill = jax.tree.map(lambda part: -problem.views.sides / 2 * part, slope)
    return QuadraticModel(downhill=downhill, curvature=curvature(problem, params, inside), products=products)


@full_precision
def take_step(problem: Problem, params: Params, step: Params) -> Params:
    """Add a step to the parameters, within the problem's constraints.

    A row's change of length goes to its degrees. So a weak node can pass through zero, and come out in
    another direction.
    """
    chex.assert_trees_all_equal_shapes(params, step)
    target = Params(
        embedding=params.embedding + step.embedding, degrees=jnp.maximum(params.degrees + step.degrees, 0)
    )
    return canonical(retract(problem, params, target))


@jitted()
def _residual_products(problem: Problem, params: Params) -> Array:
    return evaluate(problem, feasible(problem, params)).products


def residual_products(problem: Problem, params: Params) -> Array:
    """``G_s = clip(W_s − X_s X_sᵀ, ±τ_s) X_s`` with ``X_s = H_s U``, shape (m, n, r), by `evaluate`.

    With another loss, its downward slope takes the place of the clipped residual. Node weights and shrinkage
    enter too, so that ``−2 α_s G_s`` is the gradient in X_s. `update_embedding` and `update_degrees` read no
    view, so compute this once to share it between them.
    """
    return _residual_products(with_current_terms(problem, params), params)
