"""Coordinates around a minimum, in which its stationarity is differentiated."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from mslbm_jax.numerics.control import zeros_like
from mslbm_jax.numerics.linalg import gram, inverse, unit_rows
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.constraints import feasible, retract
from mslbm_jax.objective.evaluation import evaluate, gradient, objective_value
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.problem import Problem
from mslbm_jax.steps.degrees import degree_step
from mslbm_jax.steps.gauss_newton import by_side, degrees_over_curvature, quadratic_model, rows_over_curvature

_VANISHED = 8  # times the precision, of the mean curvature of a row: shrinkage has taken such a node away
_SAME_PENALTY = 1e-3  # a relative difference


class Chart(NamedTuple):
    """Moves away from a minimum, as flat vectors. The problem is an argument, so that it can move too.

    Attributes:
        no_move: The zero vector.
        gradient: Maps (problem, move) to the objective's gradient after the move.
        params: Maps (problem, move) to the parameters after the move.
        precondition: Roughly the inverse of the Hessian.
    """

    no_move: Array
    gradient: Callable[[Problem, Array], Array]
    params: Callable[[Problem, Array], PyTree]
    precondition: Callable[[Array], Array]


def _flat(tree: PyTree) -> Array:
    vector, _ = ravel_pytree(tree)
    return vector


def _own_model_chart(minimum: PyTree) -> Chart:
    vector, unflatten = ravel_pytree(minimum)

    def params_after(problem: Problem, move: Array) -> PyTree:
        return unflatten(vector + move)

    def value_after(problem: Problem, move: Array) -> Array:
        return objective_value(problem, params_after(problem, move))

    return Chart(
        no_move=jnp.zeros_like(vector),
        gradient=jax.grad(value_after, argnums=1),
        params=params_after,
        precondition=lambda move: move,
    )


def _rotation(problem: Problem, params: Params, move: Array) -> Array:
    """The part of a move of U that leaves the objective as it is, unless a user's penalty tells it apart.

    That is ``U ↦ U A`` with A skew; for directed views, ``(U, V) ↦ (U A, −V Aᵀ)`` with any A.
    """
    rows = by_side(params.embedding, problem.views.sides)
    within_span = jax.vmap(inverse)(gram(rows)) @ (rows.mT @ by_side(move, problem.views.sides))
    skew = (within_span - within_span[::-1].mT) / 2
    rotation = (rows @ skew).reshape(move.shape)
    if problem.penalty is None:
        return rotation

    # A penalty that a reflection in an arbitrary axis does not change is taken to be blind to all rotations.
    axis = unit_rows(jnp.cos(jnp.arange(move.shape[1], dtype=move.dtype)))
    reflected = params._replace(embedding=params.embedding - 2 * jnp.outer(params.embedding @ axis, axis))
    before = problem.penalty(params, problem.args)
    after = problem.penalty(reflected, problem.args)
    return rotation * jnp.isclose(before, after, rtol=_SAME_PENALTY, atol=0)


def _mslbm_chart(problem: Problem, minimum: Params) -> Chart:
    """The moves keep to the constraints, and leave alone what lies on a boundary."""
    fixed_problem, fixed_minimum = lax.stop_gradient((problem, minimum))
    found = evaluate(fixed_problem, fixed_minimum)
    model = quadratic_model(fixed_problem, fixed_minimum, found.products, found.inside)
    is_alive = (
        model.curvature.rows > _VANISHED * jnp.finfo(problem.views.dtype).eps * model.curvature.rows.mean()
    )
    # A degree stays at zero if the objective pushes it below.
    is_interior = degree_step(fixed_problem, fixed_minimum, model) > -fixed_minimum.degrees
    is_free = Params(
        embedding=jnp.broadcast_to(is_alive[:, None], minimum.embedding.shape),
        degrees=is_alive & is_interior & (problem.weights[:, None] > 0),
    )
    mask = _flat(is_free)
    no_move, unflatten = ravel_pytree(zeros_like(minimum))

    def gradient_after(moved_problem: Problem, move: Array) -> Array:
        origin = feasible(moved_problem, minimum)  # a hard constraint moves with the problem
        target = jax.tree.map(jnp.add, origin, unflatten(mask * move))
        products = evaluate(moved_problem, retract(moved_problem, origin, target)).products
        return mask * _flat(gradient(moved_problem, origin, target, products))

    def params_after(moved_problem: Problem, move: Array) -> Params:
        origin = feasible(moved_problem, minimum)
        step = unflatten(mask * move)
        step = step._replace(embedding=step.embedding - _rotation(problem, minimum, step.embedding))
        return canonical(retract(moved_problem, origin, jax.tree.map(jnp.add, origin, step)))

    def precondition(vector: Array) -> Array:
        slope = unflatten(vector)
        step = Params(
            embedding=rows_over_curvature(model.curvature, slope.embedding),
            degrees=degrees_over_curvature(fixed_problem, model.curvature, slope.degrees),
        )
        return mask * _flat(step)

    return Chart(no_move=no_move, gradient=gradient_after, params=params_after, precondition=precondition)


def chart_around(problem: Problem, minimum: PyTree) -> Chart:
    """The chart for msLBM, or for a user's model."""
    return _mslbm_chart(problem, minimum) if problem.model is None else _own_model_chart(minimum)
