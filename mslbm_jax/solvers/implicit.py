"""The derivatives of a minimum with respect to its problem, from the objective's stationarity.

With g the gradient and H the Hessian, ``g(problem, minimum) = 0`` gives ``d minimum = −H⁻¹ ∂g / ∂problem``.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial

from mslbm_jax.numerics.compilation import own_rules
from mslbm_jax.numerics.conjugate_gradients import solve
from mslbm_jax.numerics.control import FEW_ROUNDS, MANY_STEPS, MOST_ROUNDS, push, zeros_like
from mslbm_jax.numerics.linalg import NEGLIGIBLE, gram, inverse, unit_rows
from mslbm_jax.objective.constraints import feasible, retract
from mslbm_jax.objective.evaluation import evaluate, gradient, value_of
from mslbm_jax.objective.problem import Params, Problem, canonical, is_standard
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.loop import Run, Solver, advance, begin, distance
from mslbm_jax.steps.updates import curvature, newton_moves


def _settle(solver: Solver | None, problem: Problem, params: Params) -> tuple[Params, Array]:
    """The minimum to nearly full precision, and whether the solver, unless it is ours, would rest there."""
    eps = jnp.finfo(problem.views.dtype).eps

    def run_on(solver: Solver, params: Params, tol: Any, patience: Any = None) -> Run:
        posed = problem._replace(tol=tol)
        return advance(solver, posed, begin(solver, posed, params, MANY_STEPS, patience), MANY_STEPS)

    own = None if solver is None else run_on(solver, params, NEGLIGIBLE / 100)
    patience = None if is_standard(problem) else FEW_ROUNDS
    end = run_on(Solver(*map(Partial, fast())), params if own is None else own.params, eps**0.75, patience)
    settled = end.converged | (end.steps == MANY_STEPS) & (end.change < eps**0.5)
    if own is not None:  # a slow one may be many of its steps short
        gap = distance(problem, own.params if problem.model else feasible(problem, own.params), end.params)
        settled &= gap < jnp.maximum(MOST_ROUNDS * own.change, NEGLIGIBLE)
    return end.params, settled


def _rotation(problem: Problem, params: Params, move: Array) -> Array:
    """The part of a move of U that leaves the objective as it is, unless a user's penalty tells it apart.

    That is ``U ↦ U A`` with A skew; for directed views, ``(U, V) ↦ (U A, −V Aᵀ)`` with any A.
    """
    rows, moves = (each.reshape(problem.views.sides, -1, move.shape[1]) for each in (params.embedding, move))
    mixing = jnp.stack([inverse(gram(side)) for side in rows]) @ (rows.mT @ moves)
    part = (rows @ (mixing - mixing[::-1].mT) / 2).reshape(move.shape)
    if problem.penalty is None:
        return part
    axis = unit_rows(jnp.cos(jnp.arange(move.shape[1], dtype=move.dtype)))
    mirrored = params._replace(embedding=params.embedding - 2 * jnp.outer(params.embedding @ axis, axis))
    before, after = (problem.penalty(each, problem.args) for each in (params, mirrored))
    return part * jnp.isclose(before, after, NEGLIGIBLE, 0)


@jax.custom_jvp
def _stationary(problem: Problem, minimum: Params) -> Params:
    return minimum


def _own_chart(problem: Problem, minimum: Any) -> Any:
    """Around a minimum: no move, as a vector; the gradient and the parameters after one; and roughly H⁻¹."""
    flat, unravel = ravel_pytree(minimum)
    slope = jax.grad(lambda problem, move: value_of(problem, unravel(flat + move)), 1)
    return (jnp.zeros_like(flat), slope, lambda _, move: unravel(flat + move), lambda same: same)


def _chart(posed: Problem, minimum: Params) -> Any:
    """`_own_chart` for msLBM, whose moves keep to its constraints."""
    fixed = lax.stop_gradient((posed, minimum))
    found = evaluate(*fixed)
    bend = curvature(*fixed, found.inside)
    # Shrinkage takes some nodes to nothing, and a degree stays at zero if the objective pushes it below.
    alive = bend.rows > NEGLIGIBLE**2 * bend.rows.mean()
    inner = newton_moves(*fixed, found.products, bend).degrees > -fixed[1].degrees
    free = Params(
        alive[:, None] & jnp.ones_like(minimum.embedding, bool),
        alive & inner & (posed.weights[:, None] > 0),
    )
    (zero, unravel), mask = ravel_pytree(zeros_like(minimum)), ravel_pytree(free)[0]

    def slope(problem: Problem, move: Array) -> Array:
        origin = feasible(problem, minimum)  # a constraint that holds wholly moves with the problem
        params = jax.tree.map(jnp.add, origin, unravel(mask * move))
        products = evaluate(problem, retract(problem, origin, params)).products
        return mask * ravel_pytree(gradient(problem, origin, params, products))[0]

    def place(problem: Problem, move: Array) -> Params:
        origin, (rows, degrees) = feasible(problem, minimum), unravel(mask * move)
        rows -= _rotation(posed, minimum, rows)
        return canonical(retract(problem, origin, jax.tree.map(jnp.add, origin, Params(rows, degrees))))

    return (zero, slope, place, lambda flat: ravel_pytree(bend.solve(fixed[0], unravel(flat)))[0] * mask)


@own_rules
def _follow(primals: tuple[Problem, Any], tangents: tuple[Problem, Any]) -> tuple[Any, Any]:
    # A higher derivative differentiates this rule, and must see the minimum move in it.
    problem, minimum = primals[0], _stationary(*primals)
    zero, slope, place, precondition = (_chart if problem.model is None else _own_chart)(problem, minimum)
    tilt = push(lambda problem: slope(problem, zero), (problem,), (tangents[0],))[1]
    hessian = jax.linearize(lambda move: slope(problem, move), zero)[1]
    move = lax.custom_linear_solve(
        hessian, -tilt, lambda operator, side: solve(operator, precondition, side), symmetric=True
    )
    return minimum, push(place, (problem, zero), (tangents[0], move))[1]


_stationary.defjvp(_follow, symbolic_zeros=True)


@jax.custom_jvp
def attach_derivatives(solver: Solver | None, problem: Problem, solution: Params) -> Params:
    """Return the solution. Differentiated, return the minimum beside it, with derivatives of every order.

    No steps are stored or retraced: a derivative costs some more steps and one linear solve. It is NaN if
    either fails, or if the solver would come to rest anywhere but at the minimum.
    """
    return solution


@own_rules
def _derive(primals: tuple[Any, Problem, Params], tangents: tuple[Any, Problem, Params]) -> Any:
    problem, (minimum, settled) = primals[1], _settle(*lax.stop_gradient(primals))
    minimum, move = push(lambda problem: _stationary(problem, minimum), (problem,), (tangents[1],))
    return minimum, jax.tree.map(lambda part: jnp.where(settled, 1, jnp.nan).astype(part.dtype) * part, move)


attach_derivatives.defjvp(_derive, symbolic_zeros=True)
